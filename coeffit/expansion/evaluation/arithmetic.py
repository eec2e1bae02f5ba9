"""The few operations that differ between floats and numbers of many digits."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from fractions import Fraction
from numbers import Rational
from typing import Any

import numpy as np

from coeffit.expansion.evaluation.contraction import Array

# Free sums cancel one another, so the work carries more bits than the result.
_GUARD_BITS = 32


class Floats:
    """Double precision, in NumPy's own arrays."""

    def array(self, numbers: Any) -> Array:
        return np.array(numbers, dtype=float)

    def result(self, numbers: Any) -> Any:
        return numbers if np.ndim(numbers) else float(numbers)

    def finite(self, numbers: Any) -> bool:
        return bool(np.isfinite(numbers).all())

    def sqrt(self, numbers: Array) -> Array:
        return np.asarray(np.sqrt(numbers))

    def log1p(self, numbers: Array) -> Array:
        return np.asarray(np.log1p(numbers))

    def loop_sum(self, r: Array) -> tuple[Any, Array] | None:
        """Return ½ log det(1 + r) and (1 + r)⁻¹, or None unless 1 + r is positive definite."""
        try:
            factor = np.linalg.cholesky(np.eye(len(r)) + r)
        except np.linalg.LinAlgError:
            return None
        if (factor.diagonal() ** 2 <= 4 * len(r) * np.finfo(float).eps).any():
            return None
        inverse = np.linalg.inv(factor)
        return np.log(factor.diagonal()).sum(), inverse.T @ inverse


class ManyDigits(Floats):
    """mpmath numbers outside. Inside, arrays of gmpy2 numbers, which are several times faster."""

    def __init__(self, context: Any) -> None:
        import gmpy2

        self._gmpy2, self._context = gmpy2, context

    def array(self, numbers: Any) -> Array:
        return _each(self._number, numbers)

    def result(self, numbers: Any) -> Any:
        def rounded(number: Any) -> Any:
            mantissa, exponent = self._gmpy2.mpfr(number).as_mantissa_exp()
            return self._context.mpf((int(mantissa), int(exponent)))

        return _each(rounded, numbers)[()]

    def finite(self, numbers: Any) -> bool:
        return bool(_each(self._gmpy2.is_finite, numbers).all())

    def sqrt(self, numbers: Array) -> Array:
        return _each(self._gmpy2.sqrt, numbers)

    def log1p(self, numbers: Array) -> Array:
        return _each(self._gmpy2.log1p, numbers)

    def loop_sum(self, r: Array) -> tuple[Any, Array] | None:
        """Eliminate by Gauss and Jordan: all pivots are positive just if the matrix is."""
        spins = len(r)
        rows = self.array(np.eye(spins, 2 * spins) + np.eye(spins, 2 * spins, spins))
        rows[:, :spins] += r
        value = self._number(0)
        for spin in range(spins):
            pivot = rows[spin, spin]
            if pivot <= 4 * spins * self._gmpy2.exp2(-self._context.prec):
                return None
            value += self._gmpy2.log(pivot) / 2
            row = rows[spin] / pivot
            rows -= np.outer(rows[:, spin], row)
            rows[spin] = row
        return value, rows[:, spins:]

    def _number(self, number: Any) -> Any:
        if hasattr(number, "_mpf_"):
            if not self._context.isfinite(number):
                return self._gmpy2.mpfr(math.nan)
            negative, mantissa, exponent, _ = number._mpf_
            size = self._gmpy2.mul_2exp(self._gmpy2.mpfr(mantissa), exponent)
            return -size if negative else size
        if isinstance(number, Rational):
            return self._gmpy2.mpfr(Fraction(int(number.numerator), int(number.denominator)))
        return self._gmpy2.mpfr(float(number))


@contextmanager
def arithmetic_of(*arrays: Array) -> Iterator[Floats]:
    """Work at mpmath's present precision if any entry is an mpmath number, else in floats."""
    entries = (entry for array in arrays if array.dtype == object for entry in array.flat)
    context = next((entry.context for entry in entries if hasattr(entry, "_mpf_")), None)
    with np.errstate(over="ignore", invalid="ignore"):  # inputs and results are checked instead
        if context is None:
            yield Floats()
        else:
            import gmpy2

            with gmpy2.context(precision=context.prec + _GUARD_BITS):
                yield ManyDigits(context)


def _each(function: Any, numbers: Any) -> Array:
    return np.asarray(np.frompyfunc(function, 1, 1)(np.asarray(numbers, object)), object)
