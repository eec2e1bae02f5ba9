"""The tuned minimizer: gmpy2 numbers, Walsh–Hadamard moments, and no linear solve in the loop.

With ``x_i = (1 + σ_i)/2``, a state's weight is ``Π a_i^(x_i) Π b_ij^(x_i x_j)``. The iteration
keeps a and b themselves, so it takes no exponentials. It measures the misfit of the moments in the
standardized spins ``y_i = (σ_i − m_i)/√L_i``, where the Hessian is the identity at independence.
Further from independence, a float64 Newton search gives the start and the inverse Hessian.
"""

from collections.abc import Sequence
from itertools import combinations
from operator import add, mul, sub
from typing import Any

import gmpy2
import numpy as np
from gmpy2 import mpfr

from coeffit.errors import CheckFailed, whole_number
from coeffit.exact.start import NOT_CONVERGED, float_minimum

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
        search = _Search(m, c)
        goal = (bits // 2 if entropy_only else bits) + search.lost_bits + 8
        return search.result(search.converge(goal, bits + 2 * guard, guard))


class _Search:
    """Vectors hold one entry a spin, then one a pair."""

    def __init__(self, m: Numbers, c: Sequence[Numbers]) -> None:
        self.pairs = list(combinations(range(len(m)), 2))
        self.m = [mpfr(x) for x in m]
        self.raw = [mpfr(c[i][j] + m[i] * m[j]) for i, j in self.pairs]
        inverse = [1 / gmpy2.sqrt(1 - x * x) for x in m]
        self.standard = inverse + [inverse[i] * inverse[j] for i, j in self.pairs]
        self.factors = [mpfr((1 + x) / (1 - x)) for x in m] + [mpfr(1)] * len(self.pairs)
        self.correction: Any = None
        self.lost_bits = 0
        r = [c[i][j] * inverse[i] * inverse[j] for i, j in self.pairs]
        if 4 * sum(map(abs, r)) * max(inverse) ** 2 > _NEARLY_INDEPENDENT:
            start, inverse_hessian = float_minimum(np.array(m, float), np.array(r, float))
            changes = self._log_changes(start.tolist())
            self.factors = list(map(mul, self.factors, map(gmpy2.exp, changes)))
            self.correction = inverse_hessian - np.eye(len(start))
            self.lost_bits = int(np.abs(inverse_hessian).sum(axis=1).max()).bit_length()

    def converge(self, goal: int, precision: int, guard: int) -> Any:
        """Iterate until the misfit is below ``2^−goal``, and return the partition function."""
        context, reached, stalls = gmpy2.get_context(), 0, 0
        while stalls < 4:
            context.precision = min(precision, 2 * reached + 2 * guard)
            total, misfit = self._misfit()
            worst = max(map(abs, misfit))
            if not all(map(gmpy2.is_finite, misfit)):
                break
            places = min(-gmpy2.get_exp(worst), precision) if worst else precision
            if places >= goal and context.precision == precision:
                return total
            trusted = min(places, context.precision - guard)
            stalls, reached = (0, trusted) if trusted > reached else (stalls + 1, reached)
            if self.correction is not None and worst:
                extra = self.correction @ np.array([float(x / worst) for x in misfit])
                misfit = [x + worst * y for x, y in zip(misfit, extra.tolist(), strict=True)]
            changes = self._log_changes(misfit)
            self.factors = [x + x * change for x, change in zip(self.factors, changes, strict=True)]
        raise CheckFailed(NOT_CONVERGED)

    def result(self, total: Any) -> tuple[Any, Numbers, list[Numbers]]:
        """Return S, h and J from the factors and their partition function."""
        m, size = self.m, len(self.m)
        logs = list(map(_log, self.factors))
        fields = [x / 2 for x in logs[:size]]
        couplings = [[mpfr(0)] * size for _ in m]
        entropy = gmpy2.log(total) - sum(x * (1 + mean) for x, mean in zip(fields, m, strict=True))
        for (i, j), log, raw in zip(self.pairs, logs[size:], self.raw, strict=True):
            couplings[i][j] = couplings[j][i] = log / 4
            entropy -= log / 4 * (1 + m[i] + m[j] + raw)
        return entropy, [h + sum(row) for h, row in zip(fields, couplings, strict=True)], couplings

    def _misfit(self) -> tuple[Any, Numbers]:
        m, size = self.m, len(self.m)
        sums = low_moments(weights(self.factors, size))
        norm = 1 / sums[()]
        single = [m[i] - sums[(i,)] * norm for i in range(size)]
        double = [
            raw - sums[i, j] * norm - m[i] * single[j] - m[j] * single[i]
            for (i, j), raw in zip(self.pairs, self.raw, strict=True)
        ]
        return sums[()], list(map(mul, single + double, self.standard))

    def _log_changes(self, step: Numbers) -> Numbers:
        """Turn coefficients of ``y_i`` and ``y_i y_j`` into those of ``x_i`` and ``x_i x_j``."""
        changes = [2 * x * y for x, y in zip(step, self.standard, strict=True)]
        for n, (i, j) in enumerate(self.pairs, len(self.m)):
            changes[i] -= changes[n] * (1 + self.m[j])
            changes[j] -= changes[n] * (1 + self.m[i])
            changes[n] *= 2
        return changes


def _log(x: Any) -> Any:
    """Next to 1, a few terms of ``2 artanh((x − 1)/(x + 1))`` beat the general logarithm."""
    z = (x - 1) / (x + 1)
    terms = x.precision // (-2 * gmpy2.get_exp(z)) + 1 if 0 < abs(z) < 2**-20 else 0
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


def low_moments(states: Numbers) -> dict[tuple[int, ...], Any]:
    """Return the Walsh–Hadamard transform at the sets of at most two spins, and skip the rest."""
    parts: dict[tuple[int, ...], Numbers] = {(): states}
    for spin in range(len(states).bit_length() - 1):
        for spins, part in list(parts.items()):
            down, up = part[: len(part) // 2], part[len(part) // 2 :]
            parts[spins] = list(map(add, up, down))
            if len(spins) < 2:
                parts[(*spins, spin)] = list(map(sub, up, down))
    return {spins: part[0] for spins, part in parts.items()}
