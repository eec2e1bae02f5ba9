"""The Nickel numbering of one connected multigraph, in plain Python.

For each vertex in turn, list its neighbours of higher number in ascending order. The Nickel
numbering makes that list of lists least. Among such numberings, ours puts the greatest powers of
``s`` first.

The search numbers one vertex a step and keeps every partial numbering that ties for the least
lists. Vertices that the numbered ones cannot yet tell apart share a *cell*. Of several *twins*,
vertices whose exchange changes nothing, only one is tried and the rest are counted.
"""

from collections.abc import Sequence
from itertools import chain

from coeffit.errors import Refused

MAX_TIES = 20_000

Matrix = Sequence[Sequence[int]]
Cells = list[list[int]]


def nickel_numbering(matrix: Matrix, powers: Sequence[int]) -> tuple[tuple[int, ...], int]:
    """Return the vertices in Nickel order, and the number of automorphisms.

    >>> nickel_numbering([[0, 1, 0], [1, 0, 2], [0, 2, 0]], [0, 0, 0])
    ((0, 1, 2), 1)
    """
    twin = _first_twins(matrix, powers)
    ties: list[tuple[tuple[int, ...], Cells, int]] = [((), [list(range(len(matrix)))], 1)]
    for _ in matrix:
        least: list[int] | None = None
        earlier, ties = ties, []
        for numbered, (head, *tail), count in earlier:
            kinds = [twin[u] for u in head]
            for kind in set(kinds):
                vertex = head[kinds.index(kind)]
                row = matrix[vertex]
                cells = _split([[u for u in head if u != vertex], *tail], row)
                neighbours = [n for n, u in enumerate(chain(*cells)) for _ in range(row[u])]
                if least is None or neighbours < least:
                    least, ties = neighbours, []
                if neighbours == least:
                    ties.append(((*numbered, vertex), cells, count * kinds.count(kind)))
            if len(ties) > MAX_TIES:
                raise Refused(f"the diagram is too symmetric to name: over {MAX_TIES:,} ties")
    finished = [([powers[v] for v in numbered], numbered, count) for numbered, _, count in ties]
    greatest, numbering, _ = max(finished)
    return numbering, sum(count for ordered, _, count in finished if ordered == greatest)


def _split(cells: Cells, row: Sequence[int]) -> Cells:
    """Split each cell by the number of lines to the vertex just numbered, most lines first."""
    parts = []
    for cell in cells:
        if len(cell) == 1:
            parts.append(cell)
            continue
        for lines in sorted({row[u] for u in cell}, reverse=True):
            parts.append([u for u in cell if row[u] == lines])
    return parts


def _first_twins(matrix: Matrix, powers: Sequence[int]) -> list[int]:
    """Return, for each vertex, the lowest vertex that it can be exchanged with."""
    rows = [list(row) for row in matrix]
    twin = list(range(len(rows)))
    for v, row in enumerate(rows):
        for u in range(v):
            exchanged = row.copy()
            exchanged[u], exchanged[v] = row[v], row[u]
            if powers[u] == powers[v] and exchanged == rows[u]:
                twin[v] = u
                break
    return twin
