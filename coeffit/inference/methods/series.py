"""The loop sum plus the irreducible diagrams of a shipped table, cut at an order or Padé-summed."""

import numpy as np

from coeffit.expansion import Expansion, load
from coeffit.expansion.evaluation import estimated_seconds, partial_sums
from coeffit.inference.methods.kernels.approximants import pade_sums
from coeffit.inference.methods.request import Fit, Request, check_cost
from coeffit.inference.moments.arrays import Floats, Parameters, flatten, unflatten
from coeffit.inference.moments.value import Moments

# Magnetizations this small are zeros that were summed in floats.
_ROUNDING = 1e-14
_QUICK_SECONDS = 3
# The paper's order, which takes a few matrix products at any size.
_LEAST_DEFAULT = 3
# Longer tables take seconds just to read, even where few of their diagrams fit on the spins.
_QUICK_TERMS = 1500


def fit(moments: Moments, request: Request) -> Fit:
    """Sum the series. The earlier sum is that before the last order that has any terms.

    A Padé sum goes back two such orders where that is the larger step. If the loop sum is all
    there is, independent spins come before it.
    """
    m, c = moments.m * (np.abs(moments.m).max() >= _ROUNDING), moments.c
    name = "general-irreducible" if m.any() else "zero-irreducible"
    table = _table(name, len(m), request.order, request.force)
    h, J = partial_sums(table, m, c)
    changes = np.flatnonzero(np.diff(J, axis=0).any(axis=(1, 2)))
    if not len(changes):
        last, before = (h[-1], J[-1]), (np.arctanh(m), np.zeros_like(c))
    elif request.method == "pade":
        last, before = pade_models(m, h, J)
    else:
        last, before = (h[-1], J[-1]), (h[changes[-1]], J[changes[-1]])
    return Fit(request.method, last, (before,), order=table.order)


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
    table = load(name, int(order))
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
