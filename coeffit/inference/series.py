"""The loop sum plus the irreducible diagrams of a shipped table, cut at an order or Padé-summed."""

import numpy as np
from numpy.typing import ArrayLike

from coeffit.errors import whole_number
from coeffit.expansion import Expansion, load
from coeffit.expansion.evaluation import estimated_seconds, partial_sums
from coeffit.inference.approximants import pade_sums
from coeffit.inference.cost import check_cost
from coeffit.inference.degeneracy import check_covariance
from coeffit.inference.moments import Floats, Parameters, as_moments
from coeffit.inference.vectors import flatten, unflatten

# Magnetizations this small are zeros that were summed in floats.
_ROUNDING = 1e-14
_QUICK_SECONDS = 3
# The paper's order, which takes a few matrix products at any size.
_LEAST_DEFAULT = 3
# Longer tables take seconds just to read, even where few of their diagrams fit on the spins.
_QUICK_TERMS = 1500


def series(
    m: ArrayLike, c: ArrayLike | None = None, *, order: int | None = None, force: bool = False
) -> Parameters:
    """Return h and J from the loop sum and all other diagrams through c^order in J.

    Order 3 is the paper's ``resum1``, and order 7 at m = 0 its ``exp_numer`` without the two-spin
    terms past c⁷. The default is the highest order that takes a few seconds. Pass m and c, or
    samples alone.

    >>> h, J = series([0, 0], [[1, 0.1], [0.1, 1]], order=7)
    >>> round(float(np.tanh(J[0, 1])), 8)
    0.1
    """
    return series_steps(m, c, order, pade=False, force=force)[1]


def pade(
    m: ArrayLike, c: ArrayLike | None = None, *, order: int | None = None, force: bool = False
) -> Parameters:
    """Return h and J from the loop sum and a Padé sum of the other diagrams of ``series``.

    It goes on improving with the order well past the correlations at which ``series`` diverges.

    >>> h, J = pade([0, 0], [[1, 0.5], [0.5, 1]], order=11)
    >>> round(float(np.tanh(J[0, 1])), 4)
    0.5
    """
    return series_steps(m, c, order, pade=True, force=force)[1]


def series_steps(
    m: ArrayLike, c: ArrayLike | None, order: int | None, *, pade: bool, force: bool = False
) -> tuple[int, Parameters, Parameters]:
    """Return the order used, its h and J, and those before the last order that has any terms.

    A Padé sum goes back two such orders where that is the larger step. If the loop sum is all
    there is, independent spins come before it.
    """
    m, c = as_moments(m, c)
    if np.abs(m).max() < _ROUNDING:
        m = np.zeros_like(m)
    table = _table("general-irreducible" if m.any() else "zero-irreducible", len(m), order, force)
    check_covariance(m, c)
    h, J = partial_sums(table, m, c)
    changes = np.flatnonzero(np.diff(J, axis=0).any(axis=(1, 2)))
    if not len(changes):
        return table.order, (h[-1], J[-1]), (np.arctanh(m), np.zeros_like(c))
    if pade:
        return table.order, *pade_models(m, h, J)
    return table.order, (h[-1], J[-1]), (h[changes[-1]], J[changes[-1]])


def pade_models(m: Floats, h: Floats, J: Floats) -> tuple[Parameters, Parameters]:
    """Apply ``pade_sums`` to stacks of partial sums of h and J.

    It sums λ = h + J m in place of h, so that an error in J leaves the magnetizations alone.
    """
    rows = np.array([flatten(*model) for model in zip(h + J @ m, J, strict=True)])
    last, before = ((fields - J @ m, J) for fields, J in map(unflatten, pade_sums(rows)))
    return last, before


def _table(name: str, spins: int, order: int | None, force: bool) -> Expansion:
    if order is None:
        return _quick_table(name, spins)
    order = whole_number(order, "--order", 1)
    table = load(name, order)
    nanoseconds = int(1e9 * estimated_seconds(table, spins)[-1])
    check_cost(f"the series to order {order} on {spins} spins", nanoseconds, "lower --order", force)
    return table


def _quick_table(name: str, spins: int) -> Expansion:
    table = load(name, _LEAST_DEFAULT)
    while len(table.terms) <= _QUICK_TERMS:
        longer = load(name, table.order + 1)
        if estimated_seconds(longer, spins)[-1] > _QUICK_SECONDS:
            break
        table = longer
    # At m = 0 order 4 has no diagrams, and is no higher than order 3.
    return table.truncated(max(diagram.lines for diagram in table.terms) - 1)
