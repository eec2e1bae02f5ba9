"""The tuned minimizers: the entropy of Ising or Potts spins to many digits, in gmpy2 numbers.

Both end in one iteration, ``_refined``. It keeps the factors ``exp(parameter)`` themselves, so it
takes no exponentials, and it corrects them with one fixed inverse Hessian, so it solves no linear
system. The start and that inverse come from one of two places:

- for nearly independent Ising spins, from the independent model and its small departures;
- otherwise, from Newton's method in float64.

Where floats cannot resolve the Hessian, Newton's method itself runs in gmpy2 numbers.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from itertools import combinations
from typing import Any

import gmpy2
import numpy as np
from gmpy2 import mpfr, mpq

from coeffit.errors import CheckFailed, Refused, whole_number
from coeffit.exact.newton import IMPOSSIBLE, NOT_CONVERGED, exp, log, newton, to_mpfr
from coeffit.exact.states import States, states_of
from coeffit.runtime.moment_checks import Blocks
from coeffit.runtime.numbers import Array

MAX_SPINS = 16
MAX_DIGITS = 1_000_000
_MAX_PARAMETERS_AT_THE_EDGE = 300
_GUARD_BITS = 64
# Ising spins are nearly independent if Σ|r_ij| is below this, times the least variance of an x_i.
_NEARLY_INDEPENDENT = 1e-2
_LEAST_VARIANCE = 1e-6  # of such an x_i, so that the guard bits are enough

_pairs = cache(partial(np.triu_indices, k=1))


def checked_digits(digits: object) -> int:
    """Return a number of decimal digits as an integer, or refuse it."""
    return whole_number(digits, "digits", 1, MAX_DIGITS)


def bits_for(digits: int) -> int:
    """Return the binary places that hold this many decimal places."""
    return math.ceil(digits * math.log2(10))


def minimize(
    m: Array, c: Array, bits: int, entropy_only: bool = False, rounded: bool = False
) -> tuple[Array, Array, Array]:
    """Return S, h and J of Ising spins to ``bits`` binary places, for several samples at once.

    m has the shape (spins, samples) and c (spins, spins, samples), and h and J likewise. All hold
    gmpy2 numbers. S is stationary in h and J, so with ``entropy_only`` they are found to half as
    many places. Moments ``rounded`` to floats count as on the edge if they are that close to it.
    """
    with gmpy2.context(precision=bits + 2 * _GUARD_BITS):
        if len(m) > 1 and not m.any() and abs(c[0, 1:]).max() < 0.5:
            # Half of the states are enough: with spin 0 up, its couplings are the others' fields.
            first, J = c[0, 1:], np.zeros_like(c)
            rest = c[1:, 1:] - first * first[:, None]
            entropy, J[0, 1:], J[1:, 1:] = minimize(first, rest, bits, entropy_only, rounded)
            J[1:, 0] = J[0, 1:]
            return entropy + gmpy2.const_log2(), m, J
        if found := _nearly_independent(m, c, bits, entropy_only):
            return found
        signs, pairs = np.array([1, -1], object), list(combinations(range(len(m)), 2))
        entropy, h, J = np.empty_like(m[0]), np.empty_like(m), np.empty_like(c)
        for n in range(len(entropy)):
            p = [(1 + mpq(x) * signs) / 2 for x in m[:, n]]
            blocks = {(i, j): mpq(c[i, j, n]) / 4 * np.outer(signs, signs) for i, j in pairs}
            entropy[n], fields, couplings = minimize_potts(
                p, blocks, bits + 8, entropy_only, rounded
            )
            fields, rows = zero_sum_gauge(fields, couplings)
            h[:, n], J[..., n] = np.array(fields)[:, 0], np.array(rows)[:, :, 0, 0]
        return entropy, h, J


def _nearly_independent(
    m: Array, c: Array, bits: int, entropy_only: bool
) -> tuple[Array, Array, Array] | None:
    """Do what ``minimize`` does, or return None if the spins are not nearly independent.

    The features are ``x_i = (1 + σ_i)/2`` and ``x_i x_j``. A step goes through the standardized
    spins ``y_i = (σ_i − m_i)/√L_i``. In ``y_i`` and ``y_i y_j`` the Hessian is the identity plus a
    small part, and floats are enough for that part.
    """
    spins, (i, j) = len(m), _pairs(len(m))
    up, connected = m * mpfr(0.5) + mpfr(0.5), c[i, j] * mpfr(0.25)
    variances = up * (1 - up)
    if (least := float(variances.min())) < _LEAST_VARIANCE:
        return None
    squares = 1 / variances
    squares = np.concatenate([squares, squares[i] * squares[j]])
    scales = np.sqrt(squares.astype(float)).T  # turn x_i − ⟨x_i⟩, and products of two, into y
    misfit = np.concatenate([np.zeros_like(up), connected])
    r = misfit.astype(float).T * scales
    if not abs(r).sum(axis=1).max() < _NEARLY_INDEPENDENT * least:
        return None
    small = _inverse_less_one(up.astype(float).T, scales, r) * scales[:, None] * scales[..., None]

    def step(misfit: Array, size: Any) -> Array:
        misfit[spins:] -= up[i] * misfit[j] + up[j] * misfit[i]
        extra = small @ (misfit * (1 / size)).astype(float).T[..., None]
        changes: Array = misfit * squares + extra[..., 0].T * size
        np.subtract.at(changes, i, changes[spins:] * up[j])
        np.subtract.at(changes, j, changes[spins:] * up[i])
        return changes

    start = np.concatenate([up / (1 - up), np.ones_like(connected)])
    start += start * step(misfit, mpfr(1))
    targets, states = np.concatenate([up, up[i] * up[j] + connected]), states_of((2,) * spins)
    lost = int((spins / least) ** 2).bit_length()
    entropy, logs = _refined(states, targets, start, step, bits, lost, entropy_only)
    J = np.zeros_like(c)
    J[i, j] = J[j, i] = logs[spins:] / 4
    return entropy, logs[:spins] / 2 + J.sum(axis=1), J


def _inverse_less_one(up: Array, scales: Array, r: Array) -> Array:
    """Return the inverse Hessian in ``y_i`` and ``y_i y_j``, less the identity, in floats.

    ``up`` holds the ``⟨x_i⟩`` and ``r`` the features' means, with a row for each sample. Only the
    probabilities' departures from independence are summed, so 16 digits remain however small r is.
    """
    spins, (i, j) = up.shape[1], _pairs(up.shape[1])
    x = np.arange(1 << spins) >> np.arange(spins)[:, None] & 1
    y = (x - up[..., None]) * scales[:, :spins, None]
    features = np.concatenate([y, y[:, i] * y[:, j]], axis=1)  # (samples, features, states)
    chances = abs(1 - x - up[..., None]).prod(axis=1, keepdims=True)
    parameters = r = r[:, None]
    for _ in range(10):
        changes = chances * np.expm1(parameters @ features)
        total = changes.sum(axis=2, keepdims=True)
        changes = (changes - chances * total) / (1 + total)
        misfit = r - changes @ features.mT
        if abs(misfit).max() <= 1e-15 * abs(r).max():
            break
        parameters = parameters + misfit
    small = (features * changes) @ features.mT - r.mT * r
    return -np.linalg.solve(np.eye(r.shape[2]) + small, small)


def minimize_potts(
    p: list[Array], c: Blocks, bits: int, entropy_only: bool = False, rounded: bool = False
) -> tuple[Any, list[Array], Blocks]:
    """Do what ``minimize`` does for any number of states, with p and c in gmpy2 rationals.

    Each spin's likeliest state has no field and no coupling.
    """
    if rounded:
        try:
            minimize_potts(p, _nudged(c, 1), 8)
        except Refused:
            minimize_potts(p, _nudged(c, -1), 8)
            raise CheckFailed(f"{NOT_CONVERGED}, or more digits than floats have") from None
    h, J = [0 * row for row in p], {pair: 0 * block for pair, block in c.items()}
    if all(len(row) == 1 for row in p):
        return gmpy2.mpfr(0), h, J
    free = [np.delete(np.arange(len(row)), row.argmax()) for row in p]
    pairs = {(i, j): c[i, j] + np.outer(p[i], p[j]) for i, j in sorted(c)}
    if (least := min((block.min() for block in pairs.values()), default=1)) <= 0:
        raise Refused(IMPOSSIBLE) if least else CheckFailed(NOT_CONVERGED)
    joint = [block[np.ix_(free[i], free[j])] for (i, j), block in pairs.items()]
    singles = [row[kept] for row, kept in zip(p, free, strict=True)]
    odds = np.concatenate([row / whole.max() for row, whole in zip(singles, p, strict=True)])
    targets = np.concatenate([*singles, *(block.ravel() for block in joint)])
    start = np.append(log(odds).astype(float), np.zeros(len(targets) - len(odds)))
    states = states_of(tuple(map(len, p)))
    found = _from_floats(states, targets, start, bits, entropy_only)
    entropy, point = found or _near_the_edge(states, targets, start, bits)
    parts = iter(np.split(point, np.cumsum([block.size for block in singles + joint])))
    for row, kept in zip(h, free, strict=True):
        row[kept] = next(parts)
    for i, j in sorted(c):
        J[i, j][np.ix_(free[i], free[j])] = next(parts).reshape(len(free[i]), len(free[j]))
    return entropy, h, J


def _nudged(c: Blocks, sign: int) -> Blocks:
    """Strengthen or weaken each pair's correlations by a few units in the last place of 1."""
    shifts = {pair: 2**51 * abs(block).max() + 1000 for pair, block in c.items()}
    return {pair: c[pair] * (1 + mpq(sign, int(shift))) for pair, shift in shifts.items()}


def zero_sum_gauge(h: list[Array], J: Blocks) -> tuple[list[Array], list[list[Array]]]:
    """Return the same model, with each field, and each row and column of J, adding up to zero.

    The couplings are given for i < j, and returned as ``J[i][j]`` for all i and j.
    """
    h, centred = list(h), [[np.zeros((len(x), len(y)), object) for y in h] for x in h]
    for (i, j), block in J.items():
        rows, columns = block.sum(axis=1) / block.shape[1], block.sum(axis=0) / block.shape[0]
        centred[i][j] = block - rows[:, None] - columns + rows.sum() / len(rows)
        centred[j][i], h[i], h[j] = centred[i][j].T, h[i] + rows, h[j] + columns
    return [row - row.sum() / len(row) for row in h], centred


def _from_floats(
    states: States, targets: Array, start: Array, bits: int, entropy_only: bool
) -> tuple[Any, Array] | None:
    """Return the entropy and the parameters, or None if floats do not lead to them."""
    with suppress(CheckFailed, np.linalg.LinAlgError), np.errstate(all="ignore"):
        floats = targets.astype(float)
        for _ in range(2):  # the second search takes the Hessian at the end of the first
            start, hessian = newton(states, floats, start, goal=1e-5, noise=1e-14, edge=1e-40)
        scale = 1 / np.sqrt(hessian.diagonal())[:, None]
        inverse = np.linalg.inv(hessian * scale * scale.T)
        growth = np.abs(inverse).sum(axis=1).max()

        def step(misfit: Array, size: Any) -> Any:
            return scale * (inverse @ (scale * (misfit * (1 / size)).astype(float))) * size

        if growth < 1e12:
            lost = int(growth * len(scale)).bit_length() + 2 * int(scale.max()).bit_length()
            with gmpy2.context(precision=bits + 2 * lost + 2 * _GUARD_BITS):
                exact, factors = to_mpfr(targets)[:, None], exp(start)[:, None]
                entropy, logs = _refined(states, exact, factors, step, bits, lost, entropy_only)
            return entropy[0], logs[:, 0]
    return None


def _refined(
    states: States,
    targets: Array,
    factors: Array,
    step: Callable[[Array, Any], Array],
    bits: int,
    lost: int,
    entropy_only: bool,
) -> tuple[Array, Array]:
    """Correct the factors until the features have these means. Return S and the parameters.

    Both arrays have the shape (features, samples). ``step`` turns the misfit of the means, and its
    size, into relative changes of the factors, which are at most ``2^lost`` times larger. Each pass
    gains about as many binary places as the one before, and works at the precision that this needs.
    The last works at the caller's precision.
    """
    context, guard = gmpy2.get_context(), _GUARD_BITS // 2 + lost
    goal = ((bits + lost) // 2 if entropy_only else bits + lost) + 12
    full, reached, gain, stalls = context.precision, 0, 3 * _GUARD_BITS, 0
    while stalls < 4:
        last = reached + gain >= goal
        context.precision = full if last else min(full, reached + 2 * gain + guard)
        total, sums = states.feature_sums(states.weights(factors))
        if not all(gmpy2.is_finite(x) and x > 0 for x in total):
            break
        misfit = targets - sums * (1 / total)
        worst = max(misfit.max(), -misfit.min())
        places = min(-gmpy2.get_exp(worst) if worst else full, context.precision - guard)
        if last and places >= goal:
            logs = fast_log(factors)
            return log(total) - (logs * targets).sum(axis=0), logs
        gain, stalls = (places - reached, 0) if places > reached else (gain, stalls + 1)
        reached = max(reached, places)
        if worst > gmpy2.exp2(8 - context.precision):  # a step on rounding noise only does harm
            with gmpy2.context(precision=gain + 2 * guard):
                changes = factors * step(misfit, gmpy2.exp2(-places))
            factors = factors + changes
    raise CheckFailed(NOT_CONVERGED)


def fast_log(x: Array) -> Any:
    """Next to 1, a few terms of ``2 artanh((x − 1)/(x + 1))`` beat the general logarithm."""
    logs, precision = (x - 1) / (x + 1), gmpy2.get_context().precision
    sizes = abs(logs.astype(float))
    near = sizes < 2.0 ** (-precision / 40)
    z, series = logs[near], 0
    square = z * z
    for n in range(int(precision / -math.log2(sizes[near].max(initial=1e-300)) / 2), -1, -1):
        series = series * square + mpfr(2) / (2 * n + 1)
    logs[near], logs[~near] = z * series, log(x[~near])
    return logs


def _near_the_edge(states: States, targets: Array, start: Array, bits: int) -> tuple[Any, Array]:
    """Search ever closer to the edge.

    Fractions are on it, or at least about one part in their common denominator away from it.
    """
    if len(targets) > _MAX_PARAMETERS_AT_THE_EDGE:
        raise CheckFailed(f"{NOT_CONVERGED}, or fewer states")
    deepest = gmpy2.lcm(*(x.denominator for x in targets)).bit_length() + _GUARD_BITS
    depth = 4 * _GUARD_BITS
    while 2 * depth < deepest:
        with suppress(CheckFailed):
            return _within(states, targets, start, bits, depth)
        depth *= 4
    return _within(states, targets, start, bits, deepest)


def _within(
    states: States, targets: Array, start: Array, bits: int, depth: int
) -> tuple[Any, Array]:
    """Search in gmpy2 numbers, and take anything within ``2^−depth`` of the edge to be on it."""
    with gmpy2.context(precision=bits + 3 * depth + _GUARD_BITS):
        goal, noise, edge = (gmpy2.exp2(-x) for x in (bits + 8, 3 * depth, depth))
        targets = to_mpfr(targets)
        point, _ = newton(states, targets, to_mpfr(start), goal=goal, noise=noise, edge=edge)
        return gmpy2.log(states.weights(exp(point)[:, None]).sum()) - point @ targets, point
