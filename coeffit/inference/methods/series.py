"""The loop sum plus the irreducible diagrams of a shipped table, cut at an order or Padé-summed."""

import numpy as np

from coeffit.expansion import Expansion, load
from coeffit.expansion.evaluation import estimated_seconds, partial_sums
from coeffit.inference.methods.kernels.approximants import pade_sums
from coeffit.inference.methods.request import Fit, Request, check_cost
from coeffit.inference.moments.arrays import Floats, Parameters, flatten, unflatten
from coeffit.inference.moments.degeneracy import check_pairs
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
    if moments.sizes is None:
        m = moments.m * (np.abs(moments.m).max() >= _ROUNDING)
        table = _table("general-irreducible" if m.any() else "zero-irreducible", moments, request)
        h, J = partial_sums(table, m, moments.c)
    else:
        m, table = moments.m, _table("potts", moments, request)
        h, J = _potts_sums(table, moments)
    changes = np.flatnonzero(np.diff(J, axis=0).any(axis=(1, 2)))
    if not len(changes):
        last, before = (h[-1], J[-1]), moments.independent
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


def _potts_sums(table: Expansion, moments: Moments) -> Parameters:
    """Return the partial sums without the padding that gives all spins as many states."""
    check_pairs(moments)
    m, sizes = moments.m, np.array(moments.sizes)
    h, J = partial_sums(table, np.split(m, sizes.cumsum()[:-1]), moments.c + np.outer(m, m))
    real = (np.arange(sizes.max()) < sizes[:, None]).ravel()
    return h.reshape(len(h), -1)[:, real], J.reshape(len(J), len(real), -1)[:, real][:, :, real]


def _table(name: str, moments: Moments, request: Request) -> Expansion:
    """Return the table of the order asked for, or else the longest that is quick."""

    def seconds(table: Expansion) -> float:
        return float(estimated_seconds(table, moments.spins, states=max(moments.sizes or [2]))[-1])

    table = load(name, _LEAST_DEFAULT if request.order is None else int(request.order))
    task = f"the series to order {table.order} on {moments.spins} spins"
    check_cost(task, int(1e9 * seconds(table)), "lower --order", request.force)
    if request.order is not None:
        return table
    while len(table.terms) <= _QUICK_TERMS:
        longer = load(name, table.order + 1)
        if seconds(longer) > _QUICK_SECONDS:
            break
        table = longer
    # At m = 0 order 4 has no diagrams, and is no higher than order 3.
    return table.truncated(max(diagram.lines for diagram in table.terms) - 1)
