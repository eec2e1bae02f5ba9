"""Exact moments and the exact fit, by a sum over all 2^N states.

The states go through the transform in blocks that fit the cache, so memory does not grow with N.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from coeffit.errors import CheckFailed
from coeffit.inference.closed_forms import loop, two_spin_excess
from coeffit.inference.cost import check_cost
from coeffit.inference.degeneracy import ON_BOUNDARY, check_covariance, check_pairs
from coeffit.inference.moments import (
    Floats,
    NoFiniteFit,
    Parameters,
    as_moments,
    vector_and_matrix,
)
from coeffit.inference.vectors import flatten, unflatten
from coeffit.inference.walsh import parameter_masks, transform
from coeffit.runtime.compiled import compiled
from coeffit.runtime.cores import in_threads, job_count
from coeffit.runtime.progress import progress

Masks = NDArray[np.int64]

QUICK_SPINS = 24
_BLOCK_SPINS = 14
_BLOCKS_PER_TASK = 32
_NANOSECONDS_PER_STATE = 10
_USUAL_STEPS = 12
_MAX_STEPS = 200
# The least variance of any combination of moments that is not zero up to rounding.
_FLAT = 1e-11


def exact_moments(
    h: ArrayLike, J: ArrayLike, *, jobs: int | None = None, force: bool = False
) -> tuple[Floats, Floats]:
    """Return the magnetizations and the covariance matrix of a model.

    >>> m, c = exact_moments([0, 0], [[0, 1], [1, 0]])
    >>> bool(np.isclose(c[0, 1], np.tanh(1)))
    True
    """
    h, J = vector_and_matrix(h, J, "h", "J")
    cost = _NANOSECONDS_PER_STATE << len(h)
    check_cost(f"a sum over the states of {len(h)} spins", cost, "sample the model", force)
    masks = parameter_masks(len(h))
    m, products = unflatten(_averages(flatten(h, J), masks, masks, jobs)[1])
    return m, products + np.eye(len(m)) - np.outer(m, m)


def exact(
    m: ArrayLike, c: ArrayLike | None = None, *, jobs: int | None = None, force: bool = False
) -> Parameters:
    """Return the h and J that reproduce the moments, by Newton's method on all 2^N states.

    Pass m and c, or samples alone. Moments that no finite model has are refused.

    >>> h, J = exact([0, 0], [[1, 0.5], [0.5, 1]])
    >>> round(float(np.tanh(J[0, 1])), 12)
    0.5
    """
    m, c = as_moments(m, c)
    check_exact_cost(len(m), force)
    check_covariance(m, c)
    check_pairs(m, c)
    entropy = _Entropy(flatten(m, c + np.outer(m, m)), parameter_masks(len(m)), jobs)
    (h, J), (shifts, excess) = loop(m, c), two_spin_excess(m, c)
    starts = [flatten(np.arctanh(m), 0 * J), flatten(h + shifts.sum(axis=1), J + excess)]
    with progress("Newton steps", None) as advance:
        return unflatten(_minimize(entropy, starts, advance))


def check_exact_cost(spins: int, force: bool) -> None:
    """Refuse an exact fit that would take too long."""
    cost = _USUAL_STEPS * _NANOSECONDS_PER_STATE << spins
    check_cost(f"the exact fit of {spins} spins", cost, "use --method auto", force)


class _Entropy:
    """log Z − parameters · target, with its gradient and Hessian."""

    def __init__(self, target: Floats, masks: Masks, jobs: int | None) -> None:
        self.target, self.masks, self.jobs = target, masks, jobs
        products = np.append(masks, masks[:, None] ^ masks)
        self.wanted, self.places = np.unique(products, return_inverse=True)

    def __call__(self, parameters: Floats) -> tuple[float, Floats, Floats]:
        log_z, averages = _averages(parameters, self.masks, self.wanted, self.jobs)
        size = len(parameters)
        means, products = averages[self.places[:size]], averages[self.places[size:]]
        hessian = products.reshape(size, size) - np.outer(means, means)
        return log_z - float(parameters @ self.target), means - self.target, hessian


def _minimize(entropy: _Entropy, starts: list[Floats], advance: Callable[[int], object]) -> Floats:
    """Take Newton steps from the best start, damped where a step would raise the entropy."""
    tried = [(start, entropy(start)) for start in starts]
    parameters, (value, gradient, hessian) = min(tried, key=lambda pair: pair[1][0])
    origin, reach = parameters, 1.0
    for _ in range(_MAX_STEPS):
        curvatures, directions = np.linalg.eigh(hessian)
        slopes = directions.T @ gradient
        if np.abs(gradient).max() < 1e-13 and curvatures[0] < _FLAT:
            raise _boundary(np.abs(directions[:, curvatures < _FLAT]).max(axis=1), entropy.masks)
        if value < -1e-9:
            raise _boundary(np.abs(parameters - origin), entropy.masks, impossible=True)
        step = -directions @ _within(reach, slopes, np.maximum(curvatures, 1e-15))
        if curvatures[0] >= _FLAT and np.abs(slopes / curvatures).max() < max(
            1e-8, 1e-14 / curvatures[0]
        ):
            return np.asarray(parameters + step)
        trial = entropy(parameters + step)
        advance(1)
        if trial[0] <= value + 0.1 * (gradient @ step) + 1e-12:
            parameters, (value, gradient, hessian) = parameters + step, trial
            reach = min(2 * reach, 4.0)
        else:
            reach = float(np.linalg.norm(step)) / 4
    raise CheckFailed(f"the exact fit did not settle in {_MAX_STEPS} steps; raise --pseudocount")


def _within(reach: float, slopes: Floats, curvatures: Floats) -> Floats:
    """Return Newton's step, with just enough added curvature to keep it shorter than reach."""
    damping = 0.0
    while np.linalg.norm(step := slopes / (curvatures + damping)) > reach:
        damping = max(1.5 * damping, curvatures[0] / 4)
    return step


def _boundary(weights: Floats, masks: Masks, impossible: bool = False) -> NoFiniteFit:
    """Blame the spins of the parameters that run away."""
    union = int(np.bitwise_or.reduce(masks[weights > 0.2 * weights.max()]))
    spins = [i for i in range(union.bit_length()) if union >> i & 1]
    return NoFiniteFit(spins, "have moments that no data can have" if impossible else ON_BOUNDARY)


def _averages(
    parameters: Floats, masks: Masks, wanted: Masks, jobs: int | None
) -> tuple[float, Floats]:
    """Return log Z and the average product of the spins in each wanted set."""
    spins = int(masks.max()).bit_length()
    low = min(spins, _BLOCK_SPINS)
    blocks = 1 << (spins - low)
    stride = min(blocks, max(_BLOCKS_PER_TASK, min(blocks // 16, 1024)))
    sets = np.append(0, wanted)

    def task(first: int) -> tuple[float, Floats]:
        return _sum_blocks(parameters, masks, sets, low, first, first + stride)

    firsts = range(0, blocks, stride)
    parallel = job_count(jobs) > 1 and len(firsts) > 1
    top, sums = -np.inf, np.zeros(len(sets))
    for shift, part in in_threads(task, firsts, jobs) if parallel else map(task, firsts):
        highest = max(top, shift)
        top, sums = highest, sums * np.exp(top - highest) + part * np.exp(shift - highest)
    return float(top + np.log(sums[0])), sums[1:] / sums[0]


@compiled
def _sum_blocks(
    parameters: Floats, masks: Masks, sets: Masks, low: int, first: int, stop: int
) -> tuple[float, Floats]:
    """Sum exp(energy − top) times each product of spins, over blocks that fix the high spins."""
    values, sums, top = np.empty(1 << low), np.zeros(len(sets)), -np.inf
    inside = (1 << low) - 1
    for block in range(first, stop):
        values[:] = 0
        for a in range(len(masks)):
            values[masks[a] & inside] += _sign(masks[a] >> low & block) * parameters[a]
        transform(values)
        highest = top
        for value in values:
            highest = max(highest, value)
        for state in range(len(values)):
            values[state] = np.exp(values[state] - highest)
        transform(values)
        rescale, top = np.exp(top - highest), highest
        for a in range(len(sets)):
            sums[a] = rescale * sums[a] + _sign(sets[a] >> low & block) * values[sets[a] & inside]
    return top, sums


@compiled
def _sign(bits: int) -> int:
    """Return −1 to the number of set bits."""
    for shift in (32, 16, 8, 4, 2, 1):
        bits ^= bits >> shift
    return 1 - 2 * (bits & 1)
