"""The Potts table: every simple graph goes to a worker, which returns its non-zero groupings."""

from fractions import Fraction
from itertools import groupby

import numpy as np

from coeffit.diagrams.canonical import canonical_forms
from coeffit.diagrams.diagram import TIE, Diagram, diagrams_from, pack_diagrams, unpack_diagrams
from coeffit.errors import Refused
from coeffit.expansion import Expansion
from coeffit.rule.graphs import Graph, distinct, simple_graphs
from coeffit.runtime.batch import Batch
from coeffit.runtime.budget import check_cost

MAX_ORDER = 15  # so that the ties of a grouping fit one machine word
_GRAPHS_PER_TASK = 8
_SECONDS_WORTH_WORKERS = 2


def potts_series(order: int, batch: Batch, force: bool) -> Expansion:
    """Return the expansion for any number of states, to ``c^order``."""
    size = 48_000 * 10.0 ** (order - 10)
    check_cost(f"deriving order {order}", 3e-5 * size, 3e8 + 700 * size, force)
    if order > MAX_ORDER:
        raise Refused(f"the Potts rule stops at order {MAX_ORDER}, with or without --force")
    terms = {
        Diagram([(0, 1, k)]): Fraction((-1) ** (k + 1), k * (k - 1)) for k in range(3, order + 2)
    }
    tasks = []
    for _, group in groupby(simple_graphs(order + 1), lambda pair: pair[0]):
        graphs = [graph for _, graph in group if len(graph) >= 4]
        tasks += [
            (graphs[n : n + _GRAPHS_PER_TASK],) for n in range(0, len(graphs), _GRAPHS_PER_TASK)
        ]
    with batch:
        light = 3e-5 * size < _SECONDS_WORTH_WORKERS
        for packed, values in batch.map(tie_sums, tasks, "graphs", light=light):
            terms.update(zip(unpack_diagrams(packed), map(Fraction, values), strict=True))
    return Expansion("general", "irreducible", order, terms, "derive", model="potts")


def tie_sums(graphs: list[Graph]) -> tuple[str, list[int]]:
    """Return the diagrams with a non-zero coefficient on these graphs, and the coefficients."""
    from coeffit.rule import kernel

    diagrams, values = [], []
    for graph in graphs:
        size, neighbours = len(graph), np.array(graph, np.int64)
        # Removing two copies leaves at most size - 2 components.
        sides = np.empty((size**2 << (size - 4), 2), np.int64)
        sides = sides[: kernel.separations(neighbours, sides)]
        spins = np.empty(
            (kernel.groupings(neighbours, sides, np.empty((0, size), np.uint8)), size), np.uint8
        )
        kernel.groupings(neighbours, sides, spins)
        tied = (spins[:, :, None] == spins[:, None, :]) & ~np.eye(size, dtype=bool)
        lines = (neighbours[:, None] >> np.arange(size) & 1).astype(np.uint8)
        matrices = canonical_forms(tied * np.uint8(TIE) + lines)[0]
        chosen = distinct(matrices)
        sums = np.empty(len(chosen), np.int64)
        kernel.alternating_sums(sides, spins[chosen], sums)
        diagrams += diagrams_from(matrices[chosen[sums != 0]])
        values += sums[sums != 0].tolist()
    return pack_diagrams(diagrams), values
