"""The Bethe approximation, in closed form."""

import numpy as np

from coeffit.errors import Refused
from coeffit.inference.methods.kernels.pairs import two_spin
from coeffit.inference.methods.loop import symmetric_inverse
from coeffit.inference.methods.request import Fit, Request
from coeffit.inference.moments.degeneracy import NoFiniteFit, check_pairs, pair_probabilities
from coeffit.inference.moments.value import Moments


def fit(moments: Moments, request: Request) -> Fit:
    if moments.sizes is not None:
        raise Refused("--method bethe is for Ising spins; for Potts spins use auto or cluster")
    check_pairs(moments)
    m, c = moments.m, moments.c
    inverse, variances = symmetric_inverse(c), np.outer(np.diag(c), np.diag(c))
    direct = -2 * inverse * variances / (1 + np.sqrt(1 + 4 * variances * inverse**2))
    np.fill_diagonal(direct, 0)
    impossible = np.argwhere(pair_probabilities(m, direct).min(axis=0) <= 0)
    if len(impossible):
        reason = "leave the Bethe equations without a real solution"
        raise NoFiniteFit(impossible[0], reason, "use --method auto, or a large --pseudocount")
    shifts, J = two_spin(m, direct)
    return Fit("bethe", (np.arctanh(m) + shifts.sum(axis=1), J))
