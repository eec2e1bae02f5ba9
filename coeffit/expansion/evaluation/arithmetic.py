"""The few operations that differ between floats and numbers of many digits."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from coeffit.runtime.numbers import Array, exact_array, float_array, mpmath_number, precision_of

# Free sums cancel one another, so the work carries more bits than the result.
_GUARD_BITS = 32


class Floats:
    """Double precision, in NumPy's own arrays."""

    def read(self, values: Array, name: str) -> Array:
        """Check a user's numbers. ``array`` takes the result."""
        return float_array(values, name)

    def array(self, numbers: Any) -> Array:
        return np.array(numbers, dtype=float)

    def result(self, numbers: Any) -> Any:
        return numbers if np.ndim(numbers) else float(numbers)

    def finite(self, numbers: Any) -> bool:
        return bool(np.isfinite(numbers).all())

    def sqrt(self, numbers: Array) -> Array:
        return np.asarray(np.sqrt(numbers))

    def log(self, numbers: Array) -> Array:
        return np.asarray(np.log(numbers))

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

    def __init__(self, context: Any, bits: int) -> None:
        import gmpy2

        self._gmpy2, self._context, self._bits = gmpy2, context, bits

    def read(self, values: Array, name: str) -> Array:
        return exact_array(values, name)

    def array(self, numbers: Any) -> Array:
        return _each(lambda x: self._gmpy2.mpfr(x, 0), numbers)

    def result(self, numbers: Any) -> Any:
        return _each(lambda x: mpmath_number(x, self._bits, self._context), numbers)[()]

    def finite(self, numbers: Any) -> bool:
        return bool(_each(self._gmpy2.is_finite, numbers).all())

    def sqrt(self, numbers: Array) -> Array:
        return _each(self._gmpy2.sqrt, numbers)

    def log(self, numbers: Array) -> Array:
        return _each(self._gmpy2.log, numbers)

    def log1p(self, numbers: Array) -> Array:
        return _each(self._gmpy2.log1p, numbers)

    def loop_sum(self, r: Array) -> tuple[Any, Array] | None:
        """Eliminate by Gauss and Jordan: all pivots are positive just if the matrix is."""
        spins = len(r)
        rows = self.array(np.eye(spins, 2 * spins) + np.eye(spins, 2 * spins, spins))
        rows[:, :spins] += r
        value = self._gmpy2.mpfr(0)
        for spin in range(spins):
            pivot = rows[spin, spin]
            if pivot <= 4 * spins * self._gmpy2.exp2(-self._bits):
                return None
            value += self._gmpy2.log(pivot) / 2
            row = rows[spin] / pivot
            rows -= np.outer(rows[:, spin], row)
            rows[spin] = row
        return value, rows[:, spins:]


@contextmanager
def arithmetic_of(*arrays: Array) -> Iterator[Floats]:
    """Work in floats, unless some entry asks for more digits."""
    precision = precision_of(arrays)
    with np.errstate(over="ignore", invalid="ignore"):  # inputs and results are checked instead
        if precision is None:
            yield Floats()
        else:
            import gmpy2

            with gmpy2.context(precision=precision[1] + _GUARD_BITS):
                yield ManyDigits(*precision)


def _each(function: Any, numbers: Any) -> Array:
    return np.asarray(np.frompyfunc(function, 1, 1)(np.asarray(numbers, object)), object)
