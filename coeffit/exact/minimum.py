"""The tuned Ising minimizer: gmpy2 numbers, one fast transform, and no linear solve in the loop.

With ``x_i = (1 + σ_i)/2``, a state's weight is ``Π a_i^(x_i) Π b_ij^(x_i x_j)``. The iteration
keeps a and b themselves, so it takes no exponentials. It measures the misfit of the moments in the
standardized spins ``y_i = (σ_i − m_i)/√L_i``, where the Hessian is the identity at independence.
Close to it, the Hessian's first-order part corrects each step. Further away, a float64
Newton search gives the start and the inverse Hessian.
"""

from collections.abc import Sequence
from functools import reduce
from itertools import combinations
from operator import add, mul
from typing import Any

import gmpy2
import numpy as np
from gmpy2 import mpfr

from coeffit.errors import CheckFailed, whole_number
from coeffit.exact.start import NOT_CONVERGED, first_order_hessian, float_minimum

MAX_SPINS = 16
MAX_DIGITS = 1_000_000
_GUARD_BITS = 64
_NEARLY_INDEPENDENT = 1e-13

Numbers = list[Any]


def checked_digits(digits: object) -> int:
    """Return a number of decimal digits as an integer, or refuse it."""
    return whole_number(digits, "digits", 1, MAX_DIGITS)


def minimize(
    m: Numbers, c: Sequence[Numbers], bits: int, *, entropy_only: bool = False
) -> tuple[Any, Numbers, list[Numbers]]:
    """Return S, h and J to ``bits`` binary places, for m and c given as exact gmpy2 rationals.

    S is stationary in h and J, so with ``entropy_only`` they are found to half as many places.
    """
    guard = _GUARD_BITS + 2 * int(1 / min(1 - x * x for x in m)).bit_length()
    with gmpy2.context(precision=bits + 2 * guard):
        if len(m) > 1 and not any(m) and max(map(abs, c[0][1:])) < 0.5:
            return _with_first_spin_up(c, bits, entropy_only)
        search = _Search(m, c)
        search.converge((bits // 2 if entropy_only else bits) + search.lost_bits + 8, guard)
        return search.result()


def _with_first_spin_up(
    c: Sequence[Numbers], bits: int, entropy_only: bool
) -> tuple[Any, Numbers, list[Numbers]]:
    """At m = 0, half of the states are enough. Spin 0's couplings become the others' fields."""
    m, zero = list(c[0][1:]), mpfr(0)
    rest = [
        [x - a * b for x, b in zip(row[1:], m, strict=True)]
        for row, a in zip(c[1:], m, strict=True)
    ]
    entropy, h, J = minimize(m, rest, bits, entropy_only=entropy_only)
    rows = [[zero, *h], *([x, *row] for x, row in zip(h, J, strict=True))]
    return entropy + gmpy2.const_log2(), [zero] * len(c), rows


class _Search:
    """Vectors hold one entry a spin, then one a pair."""

    def __init__(self, m: Numbers, c: Sequence[Numbers]) -> None:
        self.pairs = list(combinations(range(len(m)), 2))
        self.up = [mpfr((1 + x) / 2) for x in m]
        self.targets = self.up + [self.up[i] * self.up[j] + c[i][j] / 4 for i, j in self.pairs]
        inverse = [1 / gmpy2.sqrt(1 - x * x) for x in m]
        self.standard = [2 * x for x in inverse]
        self.standard += [self.standard[i] * self.standard[j] for i, j in self.pairs]
        self.factors = [mpfr((1 + x) / (1 - x)) for x in m] + [mpfr(1)] * len(self.pairs)
        r = [c[i][j] * inverse[i] * inverse[j] for i, j in self.pairs]
        if 4 * sum(map(abs, r)) * max(inverse) ** 2 > _NEARLY_INDEPENDENT:
            start, inverse_hessian = float_minimum(np.array(m, float), np.array(r, float))
            changes = self._log_changes(start.tolist())
            self.factors = list(map(mul, self.factors, map(gmpy2.exp, changes)))
            self.correction = inverse_hessian - np.eye(len(start))
            self.lost_bits = int(np.abs(inverse_hessian).sum(axis=1).max()).bit_length()
        else:
            s = [-2 * x * y for x, y in zip(m, inverse, strict=True)]
            self.correction = -first_order_hessian(np.array(s, float), np.array(r, float))
            self.lost_bits = 0
            self._step([0] * len(m) + r)

    def converge(self, goal: int, guard: int) -> None:
        """Iterate, at a precision that grows, until the misfit is below ``2^−goal``."""
        reached, gain, stalls = 0, guard, 0
        while stalls < 4:
            precision = min(goal, reached + 3 * gain + guard) + guard
            with gmpy2.context(precision=precision):
                misfit = self._misfit()
                worst = max(map(abs, misfit))
                if not all(map(gmpy2.is_finite, misfit)):
                    break
                places = min(-gmpy2.get_exp(worst) if worst else precision, precision - guard)
                if places >= goal:
                    return
                gain, stalls = (places - reached, 0) if places > reached else (gain, stalls + 1)
                reached = max(reached, places)
                if worst:
                    size = mpfr(worst, 53)
                    extra = self.correction @ np.array([float(x / size) for x in misfit])
                    self._step([x + size * y for x, y in zip(misfit, extra.tolist(), strict=True)])
        raise CheckFailed(NOT_CONVERGED)

    def result(self) -> tuple[Any, Numbers, list[Numbers]]:
        """Return S, h and J from the factors."""
        size, logs = len(self.up), list(map(_log, self.factors))
        entropy = gmpy2.log(sum(weights(self.factors, size))) - sum(map(mul, logs, self.targets))
        couplings = [[mpfr(0)] * size for _ in range(size)]
        for (i, j), log in zip(self.pairs, logs[size:], strict=True):
            couplings[i][j] = couplings[j][i] = log / 4
        return entropy, [logs[i] / 2 + sum(row) for i, row in enumerate(couplings)], couplings

    def _misfit(self) -> Numbers:
        up, size = self.up, len(self.up)
        total, *sums = low_moments(weights(self.factors, size))
        norm = 1 / total
        misfit = [target - x * norm for target, x in zip(self.targets, sums, strict=True)]
        for n, (i, j) in enumerate(self.pairs, size):
            misfit[n] -= up[i] * misfit[j] + up[j] * misfit[i]
        return list(map(mul, misfit, self.standard))

    def _step(self, step: Numbers) -> None:
        changes = self._log_changes(step)
        self.factors = list(map(add, self.factors, map(mul, self.factors, changes)))

    def _log_changes(self, step: Numbers) -> Numbers:
        """Turn coefficients of ``y_i`` and ``y_i y_j`` into those of ``x_i`` and ``x_i x_j``."""
        up, changes = self.up, list(map(mul, step, self.standard))
        for n, (i, j) in enumerate(self.pairs, len(up)):
            changes[i] -= changes[n] * up[j]
            changes[j] -= changes[n] * up[i]
        return changes


def _log(x: Any) -> Any:
    """Next to 1, a few terms of ``2 artanh((x − 1)/(x + 1))`` beat the general logarithm."""
    z = (x - 1) / (x + 1)
    terms = (
        gmpy2.get_context().precision // (-2 * gmpy2.get_exp(z)) + 1 if 0 < abs(z) < 2**-20 else 0
    )
    if not 0 < terms < 20:
        return gmpy2.log(x)
    square, series = z * z, mpfr(0)
    for n in range(terms, -1, -1):
        series = series * square + mpfr(2) / (2 * n + 1)
    return z * series


def weights(factors: Numbers, size: int) -> Numbers:
    """Return the weight of every state, with two products a state. Spin 0 is the highest bit."""
    pair = dict(zip(combinations(range(size), 2), factors[size:], strict=True))
    states = [mpfr(1)]
    for i in reversed(range(size)):
        gains = [factors[i]]
        for j in reversed(range(i + 1, size)):
            factor = pair[i, j]
            gains += [gain * factor for gain in gains]
        states += list(map(mul, states, gains))
    return states


def low_moments(states: Numbers) -> Numbers:
    """Return the total weight, then that with each spin up, then that with each pair up.

    A spin is summed out by adding the upper half of the states to the lower.
    """
    singles, doubles = [], []
    while half := len(states) // 2:
        up = states[half:]
        states = list(map(add, states, up))
        while half := half // 2:
            both = up[half:]
            doubles.append(reduce(add, both))
            up = list(map(add, up, both))
        singles.append(up[0])
    return states + singles + doubles
