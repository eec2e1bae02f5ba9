"""List the diagrams that a table of a given order can hold."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from coeffit.diagrams.canonical import canonical_forms, from_triangles
from coeffit.diagrams.diagram import TIE, Diagram, diagrams_from, sort_key
from coeffit.diagrams.family import Family, checked_order
from coeffit.diagrams.generation import catalogue
from coeffit.errors import one_of
from coeffit.runtime.numbers import Bytes
from coeffit.runtime.resources import check_cost

_SECONDS_PER_DIAGRAM = {"growth": 3e-5, "networkx": 0.1}
_BYTES_PER_DIAGRAM = 600


def list_diagrams(
    order: int = 7,
    *,
    magnetization: str | None = None,
    basis: str = "irreducible",
    model: str = "ising",
    enumerator: str = "growth",
    force: bool = False,
) -> list[Diagram]:
    """Return every diagram with up to ``order + 1`` lines, sorted by lines and vertices.

    ``magnetization`` is ``"zero"`` unless given, and does not apply to ``model="potts"``. The
    ``"networkx"`` enumerator gives the same list by a slow, independent route. ``force`` starts a
    request that is estimated not to finish.

    >>> [diagram.name for diagram in list_diagrams(5)]
    ['1111||', '111111||', '1122|22||']
    """
    asked, order = Family.asked(magnetization, basis, model), checked_order(order)
    family = Family(asked.magnetization, basis)
    one_of(enumerator, "enumerator", _SECONDS_PER_DIAGRAM)
    # The work, counted in diagrams. Each Potts order has about eight times as many splittings.
    size = 4e3 * 8.0 ** (order - 7) if asked.potts else family.estimated_size(order)
    seconds, memory = size * _SECONDS_PER_DIAGRAM[enumerator], size * _BYTES_PER_DIAGRAM
    check_cost(f"listing the diagrams of order {order}", seconds, memory, force)
    if enumerator == "networkx":
        from coeffit.diagrams.skeletons import networkx_multigraphs

        graphs = networkx_multigraphs(family, order + 1)
        stacks = [Diagram.from_networkx(graph).matrix()[None] for graph in graphs]
    else:
        stacks = [from_triangles(x, v) for (_, v), x in catalogue(family, order + 1).items()]
    compiled = family.worth_compiling(order)
    lists = [copy_splittings(x) if asked.potts else family.diagrams_on(x, compiled) for x in stacks]
    return sorted((diagram for diagrams in lists for diagram in diagrams), key=sort_key)


def copy_splittings(matrices: Bytes) -> list[Diagram]:
    """Return every Potts diagram that gives one of these multigraphs when its copies are merged.

    One copy is split at a time, into two of at least two lines each, until none can be.
    """
    diagrams: list[Diagram] = []
    while len(matrices):
        diagrams += diagrams_from(matrices)
        size = matrices.shape[1] + 1
        split = np.array([x for matrix in matrices for x in _splits(matrix)], np.uint8)
        named = canonical_forms(split.reshape(-1, size, size))[0]
        distinct = b"".join({matrix.tobytes() for matrix in named})
        matrices = np.frombuffer(distinct, np.uint8).reshape(-1, size, size)
    return diagrams


def _splits(matrix: Bytes) -> Iterator[Bytes]:
    size = len(matrix)
    for vertex, row in enumerate(matrix.tolist()):
        ends = [other for other, count in enumerate(row) for _ in range(count % TIE)]
        for moved in _parts(ends):
            child = np.zeros((size + 1, size + 1), np.uint8)
            child[:size, :size] = matrix
            lines = np.bincount(moved, minlength=size)
            child[vertex, :size] = child[:size, vertex] = matrix[vertex] - lines
            child[size, :size] = child[:size, size] = (matrix[vertex] & TIE) + lines
            child[vertex, size] = child[size, vertex] = TIE
            yield child


def _parts(ends: Sequence[int]) -> set[tuple[int, ...]]:
    """Return the distinct choices of two lines or more, and at most half of them."""
    return {part for count in range(2, len(ends) // 2 + 1) for part in combinations(ends, count)}
