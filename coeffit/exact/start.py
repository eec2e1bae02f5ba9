"""What the Ising minimizer does in float64: a damped Newton search, and the Hessian."""

from functools import cache
from itertools import combinations, product

import numpy as np
from numpy.typing import NDArray

from coeffit.errors import CheckFailed, Refused

Floats = NDArray[np.float64]

NOT_CONVERGED = (
    "the exact solver did not converge: these moments lie at or beyond the edge of what "
    "finite couplings can give; use smaller correlations"
)
IMPOSSIBLE = "no distribution has these moments; use smaller correlations"
_MAX_STEPS = 200
_MAX_CONDITION = 1e13


def first_order_hessian(s: Floats, r: Floats) -> Floats:
    """Return the covariance of all ``y_i`` and ``y_i y_j``, less the identity, to first order in r.

    In a product of two of them, ``y_i² = 1 + s_i y_i``. What counts is the part with two spins.
    """
    factors = np.append(s, [1, 0])
    pair, first, second = _products(len(s))
    return np.asarray(np.append(r, 0)[pair] * factors[first] * factors[second])


@cache
def _products(spins: int) -> NDArray[np.int64]:
    """For each product, index its pair among the r, and two factors among the s, 1 and 0."""
    pairs = list(combinations(range(spins), 2))
    sets = [{i} for i in range(spins)] + [set(pair) for pair in pairs]
    table = np.full((3, len(sets), len(sets)), -1)
    for (a, left), (b, right) in product(enumerate(sets), repeat=2):
        kept = left | right if len(left | right) == 2 else left ^ right
        if len(kept) == 2:
            first, second, *_ = [*(kept & left & right), spins, spins]
            table[:, a, b] = pairs.index((min(kept), max(kept))), first, second
    return table


def float_minimum(m: Floats, r: Floats) -> tuple[Floats, Floats]:
    """Return the log weight's coefficients of ``y_i`` and ``y_i y_j``, and the inverse Hessian.

    Every trial value bounds the entropy from above, so a negative one rules the moments out.
    """
    if np.abs(r).max() > 1:
        raise Refused(IMPOSSIBLE)
    spins = 2.0 * (np.arange(1 << len(m))[:, None] >> np.arange(len(m)) & 1) - 1
    i, j = np.triu_indices(len(m), 1)
    with np.errstate(all="ignore"):
        y, chances = (spins - m) / np.sqrt(1 - m * m), (1 + spins * m) / 2
        misfits = np.hstack([y, y[:, i] * y[:, j] - r])
        independent = np.log(chances).sum(axis=1)
        return _newton(misfits, independent, -np.exp(independent) @ independent)


def _newton(misfits: Floats, independent: Floats, free_entropy: float) -> tuple[Floats, Floats]:
    def bound(point: Floats) -> tuple[float, Floats]:
        logs = independent + misfits @ point
        weights = np.exp(logs - logs.max())
        return free_entropy + logs.max() + np.log(weights.sum()), weights / weights.sum()

    point, last = np.zeros(misfits.shape[1]), np.inf
    entropy, chances = bound(point)
    for _ in range(_MAX_STEPS):
        if entropy < -1e-9:
            raise Refused(IMPOSSIBLE)
        gradient = chances @ misfits
        hessian = (misfits.T * chances) @ misfits - np.outer(gradient, gradient)
        if not np.isfinite(hessian).all():
            break
        values, vectors = np.linalg.eigh(hessian)
        floor = max(values[-1], 1.0) / _MAX_CONDITION
        inverse = (vectors / np.maximum(values, floor)) @ vectors.T
        step = -inverse @ gradient
        size = np.abs(step).max()
        if values[0] > floor and (size < 1e-12 or last / 2 < size < 1e-3):
            return point + step, inverse
        for _ in range(60):
            trial, chances = bound(point + step)
            if trial <= entropy + 1e-12:
                break
            step /= 2
        point, entropy, last = point + step, trial, size
    raise CheckFailed(NOT_CONVERGED)
