"""Least squares to sixty digits: a float64 QR factorization, refined with exact residuals."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

_BITS = 256
MAX_CONDITION = 1e12
_MAX_REFINEMENTS = 40

# With several threads, rounding would depend on the number of cores.
_in_one_thread = ThreadpoolController().wrap(limits=1)


@dataclass(frozen=True)
class LeastSquares:
    """A solution, or none if the columns are dependent."""

    values: list[Fraction] | None
    condition: float
    """The condition number, after rows and columns are scaled to unit length."""
    misfit: float
    """The largest residual, as a fraction of its row's length."""


@_in_one_thread  # type: ignore[untyped-decorator]
def least_squares(design: Any, targets: list[Any]) -> LeastSquares:
    """Fit rational ``targets`` with the columns of ``design``, an array of Python integers."""
    scaled, row_sizes, column_sizes = _balanced(design)
    q, r = np.linalg.qr(scaled)
    singular = np.linalg.svdvals(r)
    if len(targets) < design.shape[1] or singular[-1] * MAX_CONDITION <= singular[0]:
        return LeastSquares(None, float("inf"), float("inf"))

    inverse = np.linalg.inv(r)
    residual = np.array([int(target * 2**_BITS) for target in targets], object)
    solution, last = np.zeros(design.shape[1], object), float("inf")
    for _ in range(_MAX_REFINEMENTS):
        balanced = inverse @ (q.T @ (residual.astype(float) / row_sizes))
        step, size = balanced / column_sizes, np.abs(balanced).max()
        if np.abs(step).max() < 2.0**48 or size > last / 2:
            break
        whole = np.array([int(x) for x in step], object)
        solution, residual, last = solution + whole, residual - design @ whole, size
    misfit = np.abs(residual.astype(float) / _lengths(design.astype(float), 1)).max() / 2**_BITS
    values = [Fraction(x, 2**_BITS) for x in solution]
    return LeastSquares(values, float(singular[0] / singular[-1]), float(misfit))


@_in_one_thread  # type: ignore[untyped-decorator]
def condition_number(design: Any) -> float:
    """Return the condition number that ``least_squares`` would find, given enough rows."""
    return float(np.linalg.cond(_balanced(design)[0]))


def _balanced(design: Any) -> tuple[Any, Any, Any]:
    """Scale the rows, then the columns. Return the matrix, and what each was divided by."""
    scaled = design.astype(float)
    row_sizes = _lengths(scaled / _lengths(scaled, 0), 1)
    scaled /= row_sizes[:, None]
    column_sizes = _lengths(scaled, 0)
    return scaled / column_sizes, row_sizes, column_sizes


def _lengths(matrix: Any, axis: int) -> Any:
    lengths = np.linalg.norm(matrix, axis=axis)
    return np.where(lengths > 0, lengths, 1.0)
