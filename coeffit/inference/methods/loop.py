"""The sum of all loop diagrams, which costs one matrix inverse."""

import numpy as np

from coeffit.inference.methods.kernels import potts
from coeffit.inference.methods.request import Fit, Request
from coeffit.inference.moments.arrays import Floats, off_diagonal
from coeffit.inference.moments.value import Moments


def fit(moments: Moments, request: Request) -> Fit:
    if moments.sizes is not None:
        gauge = moments.gauge
        return Fit("loop", gauge.from_matrix(potts.loop_sum(moments.frequencies, gauge.spins)))
    m, inverse = moments.m, symmetric_inverse(moments.c)
    h = np.arctanh(m) + inverse @ m - m / np.diag(moments.c)
    return Fit("loop", (h, off_diagonal(-inverse)))


def symmetric_inverse(c: Floats) -> Floats:
    inverse = np.linalg.inv(c)
    return np.asarray((inverse + inverse.T) / 2, dtype=float)
