"""The public solver: numbers of any kind in, mpmath numbers out."""

import math
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from numbers import Integral, Rational
from typing import Any

import mpmath
from gmpy2 import mpq

from coeffit.errors import Refused
from coeffit.exact.minimum import MAX_SPINS, checked_digits, minimize

_MAX_EXPONENT = 1_000_000


@dataclass(frozen=True)
class Solution:
    """The entropy S, the fields h and the symmetric couplings J, as mpmath numbers."""

    entropy: Any
    fields: tuple[Any, ...]
    couplings: tuple[tuple[Any, ...], ...]


def solve(m: Any, c: Any, *, digits: int = 400) -> Solution:
    """Find the Ising model with magnetizations ``m`` and connected correlations ``c``.

    It minimizes ``log Z − Σ J_ij (c_ij + m_i m_j) − Σ h_i m_i``, to ``digits`` decimal places.
    ``c`` is a symmetric matrix whose diagonal is ignored. Entries may be integers, fractions,
    floats, decimal strings or mpmath numbers, and are taken exactly. Moments that no distribution
    has are ``Refused``, and a search that does not converge raises ``CheckFailed``.

    >>> solution = solve([0, 0], [[0, "0.5"], ["0.5", 0]], digits=30)
    >>> mpmath.nstr(solution.couplings[0][1], 25)  # artanh(1/2)
    '0.5493061443340548456976226'
    """
    bits = math.ceil(checked_digits(digits) * math.log2(10))
    entropy, fields, couplings = minimize(*_checked_moments(m, c), bits)

    def converted(value: Any) -> Any:
        mantissa, exponent = value.as_mantissa_exp()
        return mpmath.mpf((int(mantissa), int(exponent)))

    with mpmath.workprec(bits + 32):
        rows = tuple(tuple(map(converted, row)) for row in couplings)
        return Solution(converted(entropy), tuple(map(converted, fields)), rows)


def _checked_moments(m: Any, c: Any) -> tuple[list[Any], list[list[Any]]]:
    try:
        means = list(m)
        rows = [list(row) for row in (c.tolist() if hasattr(c, "tolist") else c)]
    except TypeError:
        raise Refused("m must be a sequence of numbers, and c a matrix") from None
    size = len(means)
    if not 1 <= size <= MAX_SPINS:
        raise Refused(f"the exact solver takes from 1 to {MAX_SPINS} spins, not {size}")
    if len(rows) != size or any(len(row) != size for row in rows):
        raise Refused(f"c must be a {size} × {size} matrix, to match m")
    means = [_exact(value, f"m[{i}]") for i, value in enumerate(means)]
    for i in range(size):
        if abs(means[i]) >= 1:
            raise Refused(f"m[{i}] must lie strictly between -1 and 1")
        rows[i][i] = mpq(0)
        for j in range(i):
            upper, lower = _exact(rows[j][i], f"c[{j}][{i}]"), _exact(rows[i][j], f"c[{i}][{j}]")
            if abs(upper - lower) > 1e-9 * abs(upper):  # more than rounding can explain
                raise Refused(f"c must be symmetric, and c[{j}][{i}] differs from c[{i}][{j}]")
            rows[i][j] = rows[j][i] = upper
    return means, rows


def _exact(value: Any, place: str) -> Any:
    try:
        if isinstance(value, Integral):
            return mpq(int(value))
        if isinstance(value, Rational):
            return mpq(value.numerator, value.denominator)
        if isinstance(value, mpmath.mpf):
            if mpmath.isfinite(value) and abs(value.exp) < 4 * _MAX_EXPONENT:
                return mpq(value.man if value > 0 else -abs(value.man)) * mpq(2) ** int(value.exp)
        elif not isinstance(value, str):
            return mpq(*value.as_integer_ratio())
        elif "/" in value or abs(Decimal(value).adjusted()) < _MAX_EXPONENT:
            return mpq(Fraction(value))
    except (ArithmeticError, AttributeError, ValueError):
        pass
    raise Refused(f"{place} must be a finite real number, not {value!r:.40}")
