"""The point (m, c) at which an expansion is evaluated, in the variables r and s of its diagrams."""

from numbers import Real
from typing import Any

import numpy as np

from coeffit.errors import Refused
from coeffit.expansion.evaluation.arithmetic import Floats
from coeffit.expansion.evaluation.contraction import Array, Sum

# c_ij and c_ji may differ by rounding: by this much of the scale √(L_i L_j).
_ASYMMETRY = 1e-9


def checked_arrays(m: Any, c: Any) -> tuple[Array, Array]:
    """Return copies of m and c, with zeros on the diagonal, once their shapes and types fit."""
    try:
        m, c = _array(m), _array(c)
    except ValueError:
        raise Refused("m or c has rows of different lengths; give N and N×N numbers") from None
    m = m[:, 0] if m.shape[1:] == (1,) else m  # mpmath's vectors are columns
    if m.ndim != 1 or not m.size or c.shape != (m.size, m.size):
        raise Refused(f"m has shape {m.shape} and c has shape {c.shape}; give N and N×N numbers")
    np.fill_diagonal(c, 0)
    for name, array in (("m", m), ("c", c)):
        if array.dtype.kind not in "iuf" and not all(isinstance(x, Real) for x in array.flat):
            raise Refused(f"{name} must hold real numbers: floats, fractions or mpmath numbers")
    return m, c


def _array(values: Any) -> Array:
    """NumPy would flatten an ``mpmath.matrix``."""
    is_foreign = hasattr(values, "tolist") and not isinstance(values, np.ndarray)
    return np.array(values.tolist() if is_foreign else values)


class Point:
    """L_i = 1 − m_i², r_ij = c_ij / √(L_i L_j) and s_i = −2 m_i / √L_i, and the way back."""

    def __init__(self, m: Array, c: Array, arithmetic: Floats) -> None:
        self.arithmetic = arithmetic
        self.m, c = arithmetic.array(m), arithmetic.array(c)
        if not (arithmetic.finite(self.m) and arithmetic.finite(c)):
            raise Refused("m or c holds NaN or infinity; give finite numbers")
        if (abs(self.m) >= 1).any():
            spin = int(np.argmax(abs(self.m)))
            raise Refused(f"m[{spin}] is {float(self.m[spin]):g}; it must lie between -1 and 1")
        self.variance = (1 - self.m) * (1 + self.m)
        self.spread = arithmetic.sqrt(self.variance)
        r = c / np.outer(self.spread, self.spread)
        if (abs(r - r.T) > _ASYMMETRY).any():
            i, j = np.unravel_index(np.argmax(abs(r - r.T)), r.shape)
            raise Refused(f"c[{i}][{j}] differs from c[{j}][{i}]; give a symmetric matrix")
        self.r = (r + r.T) / 2
        self.s = -2 * self.m / self.spread

    def zero(self) -> Sum:
        """Return the function that is zero everywhere."""
        zeros = self.arithmetic.array(np.zeros(self.r.shape))
        return Sum(zeros[0, 0], zeros, zeros[0].copy())

    def loop_sum(self) -> Sum:
        """Return ½ log det(1 + r)."""
        found = self.arithmetic.loop_sum(self.r)
        if found is None:
            raise Refused(
                "the covariance matrix is not positive definite, so the loop sum does not exist; "
                "drop duplicated spins or add a pseudocount"
            )
        value, inverse = found
        return Sum(value, inverse, self.zero().by_s)

    def independent(self) -> tuple[Any, Array]:
        """Return the entropy and the fields of independent spins."""
        up, down = self.arithmetic.log1p(self.m), self.arithmetic.log1p(-self.m)
        log_two = self.arithmetic.log1p(self.arithmetic.array([1]))
        return (log_two - ((1 + self.m) * up + (1 - self.m) * down) / 2).sum(), (up - down) / 2

    def model(self, part: Sum) -> tuple[Array, Array]:
        """Return h_i = −∂S/∂m_i − Σ_j J_ij m_j and J_ij = −∂S/∂c_ij for a part of the entropy."""
        J = 0 - (part.by_r + part.by_r.T) / np.outer(2 * self.spread, self.spread)
        np.fill_diagonal(J, self.r[0, 0])
        by_m = self.m * (part.by_r * self.r).sum(axis=1) - 2 * part.by_s / self.spread
        return 0 - by_m / self.variance - J @ self.m, J
