"""Estimate, before any of the work, how long the diagrams of a table would take.

The estimate counts operations and weighs them with fixed rates, so it is the same on every
machine. It is in seconds of one ordinary core, and good to a factor of about three.
"""

from collections import defaultdict
from collections.abc import Sequence

from coeffit.diagrams import Diagram
from coeffit.expansion.evaluation.contraction import SLICE_ENTRIES
from coeffit.expansion.evaluation.free_sums import Term, graph_of, spin_graph
from coeffit.expansion.evaluation.planning import plan, slice_count

# Diagrams with as many vertices and edges cost about the same, so only a few of each are planned.
_PLANNED = 4

_PER_GRAPH = 1e-3
_PER_DIAGRAM = 2e-4
_PER_PARTITION = 4e-6
_PER_PAIR = 2e-5
_PER_TENSOR = 1e-4
_PER_ENTRY = 1e-8
_PER_MULTIPLICATION = 2e-10
_PER_LONG_MULTIPLICATION = 1e-6


def seconds(terms: Sequence[Term], spins: int, states: int | None, many_digits: bool) -> float:
    """Estimate the time of ``terms`` and their derivatives. Only Potts spins have ``states``."""
    alike, graphs = defaultdict(list), set()
    for diagram, _ in terms:
        graph, grouping = graph_of(diagram), diagram.spins if states else None
        graphs.add((graph, grouping))
        alike[diagram.vertices, len(graph), grouping and max(grouping)].append(diagram)
    total = _PER_GRAPH * len(graphs)
    for diagrams in alike.values():
        planned = diagrams[:: -(-len(diagrams) // _PLANNED)]
        times = [_rewriting(one) + _contracting(one, spins, states, many_digits) for one in planned]
        total += len(diagrams) * sum(times) / len(times)
    return total


def frequency_seconds(spins: int, states: int) -> float:
    """Estimate an order's share of checking Potts frequencies, and of changing the gauge."""
    return _PER_PAIR * spins**2 / 2 + 10 * _PER_ENTRY * (spins * states) ** 2


def _rewriting(diagram: Diagram) -> float:
    """Count a spin's ways into a block as one more than half its earlier non-neighbours."""
    partitions, graph = 1.0, spin_graph(diagram)
    for spin in set(diagram.spins):
        partitions *= 1 + (spin - sum(j == spin for _, j in graph)) / 2
    return _PER_DIAGRAM + _PER_PARTITION * partitions


def _contracting(diagram: Diagram, spins: int, states: int | None, many_digits: bool) -> float:
    steps = plan(graph_of(diagram), *((diagram.spins, states) if states else (None,)))
    full = steps.sizes(1, spins, states or 1)
    sizes = steps.slice_sizes(full, SLICE_ENTRIES)
    entries, multiplications = steps.entries(sizes), steps.multiplications(sizes)
    if many_digits:
        arithmetic = _PER_LONG_MULTIPLICATION * (entries + multiplications)
    else:
        arithmetic = _PER_ENTRY * entries + _PER_MULTIPLICATION * multiplications
    slices = slice_count(sizes, full)
    return slices * arithmetic + (slices - 1) * _PER_TENSOR * len(steps.axes)
