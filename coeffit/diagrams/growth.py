"""Grow the multigraphs of a family directly, each from smaller ones of the same family.

To *pinch* a line is to reroute it through a new vertex. A self-loop may be added just to be
pinched, which joins the new vertex to an old one by a double line. From a single vertex:

- Even degrees (m = 0): pinch k lines into one new vertex, with 2k at least the connectivity. By
  Lovász's splitting-off theorem this can be undone at any vertex, so a child is kept only if its
  new vertex comes first by a fixed rule.
- 2-edge-connected: add a line, or pinch one (an ear decomposition).
- 3-edge-connected: add a line; or pinch one and join its new vertex to an old one; or pinch two
  and join their new vertices (Mader's construction).

Every move keeps the connectivity, so no child needs a test.
"""

from collections.abc import Iterator
from functools import cache
from itertools import combinations_with_replacement

import numpy as np
from numpy.typing import NDArray

from coeffit.diagrams.canonical import (
    Bytes,
    canonical_forms,
    from_triangles,
    pack,
    triangles,
    unpack,
    vertex_pairs,
)
from coeffit.diagrams.family import Family
from coeffit.runtime.batch import Batch

Line = tuple[int, int]
Move = tuple[list[Line], list[Line]]  # the lines taken away, and the lines added
Catalogue = dict[tuple[int, int], list[bytes]]

_PARENTS_PER_TASK = 500
_PARENTS_WORTH_WORKERS = 4000


def grow(
    family: Family, most_lines: int, most_vertices: int | None = None, batch: Batch | None = None
) -> Catalogue:
    """Return the canonical upper triangles, sorted, under the key ``(lines, vertices)``."""
    batch = batch or Batch(jobs=1)
    most = most_vertices or most_lines
    catalogue: Catalogue = {(0, 1): [b""]}
    for lines in range(2, most_lines + 1):
        tasks = [
            (family.magnetization, family.basis, lines, size, vertices, pack(chunk))
            for vertices in range(2, min(most, family.most_vertices(lines)) + 1)
            for (fewer, size), parents in catalogue.items()
            if _moves(family, size, vertices, fewer, lines)[0].size
            for chunk in chunks(parents, _PARENTS_PER_TASK)
        ]
        light = sum(map(len, catalogue.values())) < _PARENTS_WORTH_WORKERS
        found: dict[int, set[bytes]] = {}
        results = batch.map(children, tasks, f"diagrams of {lines} lines", light=light)
        for task, packed in zip(tasks, results, strict=True):
            found.setdefault(task[4], set()).update(unpack(packed))
        catalogue |= {
            (lines, v): sorted(codes, reverse=True) for v, codes in found.items() if codes
        }
    del catalogue[0, 1]
    return catalogue


def chunks(codes: list[bytes], size: int) -> Iterator[list[bytes]]:
    """Cut a list of graphs into consecutive parts."""
    return (codes[start : start + size] for start in range(0, len(codes), size))


def children(
    magnetization: str, basis: str, lines: int, size: int, vertices: int, packed: str
) -> str:
    """Return the distinct children with these lines and vertices, of parents of one size."""
    family, codes = Family(magnetization, basis), unpack(packed)
    changes, places = _moves(family, size, vertices, sum(codes[0]), lines)
    parents = np.zeros((len(codes), vertices, vertices), np.int8)
    parents[:, :size, :size] = from_triangles(codes, size)
    flat = parents.reshape(len(codes), -1)
    needed = np.take_along_axis(changes, places, axis=1)
    parent, move = np.nonzero((flat[:, places] + needed >= 0).all(axis=2))
    grown = (flat[parent] + changes[move]).view(np.uint8).reshape(-1, vertices, vertices)
    if not family.general:
        grown = grown[_new_vertex_is_first(grown)]
    return pack(sorted(set(triangles(canonical_forms(grown)[0]))))


def _new_vertex_is_first(graphs: Bytes) -> NDArray[np.bool_]:
    """Rank vertices by least degree, then by most multiple lines."""
    wide = graphs.astype(np.int32)
    rank = np.einsum("nij,nij->ni", wide, (1 << 16) - wide)
    return np.asarray(rank[:, -1] == rank.min(axis=1))


@cache
def _moves(
    family: Family, size: int, vertices: int, fewer: int, lines: int
) -> tuple[NDArray[np.int8], NDArray[np.intp]]:
    """Return each move as a change to the flattened matrix, and the places that it takes from."""
    gain = lines - fewer
    listed = _general_moves if family.general else _even_moves
    moves = [
        (taken, added)
        for taken, added in listed(family, size, vertices, gain, lines)
        if len(added) - len(taken) == gain
    ]
    changes = np.zeros((len(moves), vertices, vertices), np.int8)
    places = np.zeros((len(moves), max((len(taken) for taken, _ in moves), default=0)), np.intp)
    for n, (taken, added) in enumerate(moves):
        for place, (i, j) in enumerate(taken):
            changes[n, i, j] -= 1
            places[n, place] = i * vertices + j
        for i, j in added:
            changes[n, i, j] += 1
    return (changes + changes.transpose(0, 2, 1)).reshape(len(moves), vertices**2), places


def _even_moves(family: Family, size: int, vertices: int, gain: int, lines: int) -> Iterator[Move]:
    if vertices != size + 1:
        return
    # The new vertex has the least degree, 2k, so k is at most lines / vertices.
    for k in range(
        max(family.connectivity // 2, (gain + 1) // 2), min(lines // vertices, gain) + 1
    ):
        for loops in combinations_with_replacement([(v, v) for v in range(size)], gain - k):
            for pairs in combinations_with_replacement(vertex_pairs(size), 2 * k - gain):
                yield _pinch([*loops, *pairs], [size] * k)


def _general_moves(
    family: Family, size: int, vertices: int, gain: int, lines: int
) -> Iterator[Move]:
    pinchable = list(combinations_with_replacement(range(size), 2))
    if gain > 5:
        return
    if vertices == size:
        yield from (([], [pair]) for pair in vertex_pairs(size))
    elif vertices == size + 1 and not family.irreducible:
        yield from (_pinch([line], [size]) for line in pinchable)
    elif vertices == size + 1:
        yield from (_pinch([line], [size], (v, size)) for line in pinchable for v in range(size))
    elif vertices == size + 2 and family.irreducible:
        for two in combinations_with_replacement(pinchable, 2):
            yield _pinch(list(two), [size, size + 1], (size, size + 1))


def _pinch(pinched: list[Line], new_vertices: list[int], *extra: Line) -> Move:
    added = [(end, new) for line, new in zip(pinched, new_vertices, strict=True) for end in line]
    return [(i, j) for i, j in pinched if i != j], [*added, *extra]
