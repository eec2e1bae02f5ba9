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
from itertools import combinations_with_replacement, product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coeffit.diagrams.canonical import (
    Bytes,
    as_strings,
    canonical_forms,
    from_triangles,
    upper_triangles,
    vertex_pairs,
)
from coeffit.diagrams.family import Family
from coeffit.diagrams.tasks import (
    EarlierPieces,
    bundles,
    from_hexadecimal,
    pack_stacks,
    unpack_stacks,
)
from coeffit.runtime.batch import Batch

Line = tuple[int, int]
Move = tuple[list[Line], list[Line]]  # the lines taken away, and the lines added
Catalogue = dict[tuple[int, int], Bytes]

_PARENTS_PER_TASK = 3000
_PARENTS_PER_OLD_PIECE = 500


def grow(
    family: Family,
    most_lines: int,
    most_vertices: int | None = None,
    batch: Batch | None = None,
    *,
    compiled: bool | None = None,
) -> Catalogue:
    """Return the canonical upper triangles, descending, under the key ``(lines, vertices)``.

    Compiled code is used for a long list, or as ``compiled`` says.
    """
    batch, kind = batch or Batch(jobs=1), (family.magnetization, family.basis)
    most = most_vertices or most_lines
    if compiled is None:
        compiled = family.worth_compiling(most_lines - 1)
    earlier = EarlierPieces(batch, "children", _PARENTS_PER_OLD_PIECE)
    catalogue: Catalogue = {(0, 1): np.zeros((1, 0), np.uint8)}
    for lines in range(2, most_lines + 1):
        sizes = range(2, min(most, family.most_vertices(lines)) + 1)
        found: dict[int, list[Bytes]] = {vertices: [] for vertices in sizes}
        stacks = []
        for vertices, ((fewer, size), parents) in product(sizes, catalogue.items()):
            if any(_listed_moves(family, size, vertices, fewer, lines)):
                old, left = earlier.look_up((*kind, lines, size, vertices), parents)
                found[vertices] += [from_hexadecimal(text, vertices) for _, text in old]
                stacks.append((((size, vertices), left), _PARENTS_PER_TASK))
        tasks = [(*kind, lines, compiled, pack_stacks(bundle)) for bundle in bundles(stacks)]
        label = f"diagrams of {lines} lines"
        for result in batch.map(grown, tasks, label, light=not compiled, threads=True):
            for (vertices,), triangles in unpack_stacks(result):
                found[vertices].append(triangles)
        for vertices in sizes:
            if any(map(len, found[vertices])):
                catalogue[lines, vertices] = _distinct(found.pop(vertices))
    del catalogue[0, 1]
    return catalogue


def grown(
    magnetization: str, basis: str, lines: int, compiled: bool, packed: list[list[Any]]
) -> list[list[Any]]:
    """Return the distinct children of some parents, sorted for each size: one task."""
    family = Family(magnetization, basis)
    found: dict[int, list[Bytes]] = {}
    for (size, vertices), parents in unpack_stacks(packed):
        if len(children := _children(family, lines, vertices, size, parents, compiled)):
            named = canonical_forms(children, None, compiled)[0]
            found.setdefault(vertices, []).append(upper_triangles(named))
    return pack_stacks([((vertices,), _distinct(parts)) for vertices, parts in found.items()])


def _distinct(parts: list[Bytes]) -> Bytes:
    """Return the distinct rows, descending. Parts that already descend are only merged."""
    rows = np.concatenate(parts)
    keys = as_strings(np.invert(rows, out=rows))
    keys.sort(kind="stable")
    rows = rows.compress(np.append(True, keys[1:] != keys[:-1]), axis=0)
    return np.invert(rows, out=rows)


def _children(
    family: Family, lines: int, vertices: int, size: int, triangles: Bytes, compiled: bool
) -> Bytes:
    """Return the matrices of the children with these lines and vertices, of parents of one size."""
    changes, places = _moves(family, size, vertices, int(triangles[0].sum()), lines)
    parents = np.zeros((len(triangles), vertices, vertices), np.int8)
    parents[:, :size, :size] = from_triangles(triangles, size)
    flat, chosen = parents.reshape(len(triangles), -1), compiled and not family.general
    if chosen:
        from coeffit.diagrams.growth_kernel import choose_moves

        made = np.zeros((len(flat), len(changes)), bool)
        choose_moves(flat, changes, places, vertices, made)
    else:
        left = flat[:, places] + np.take_along_axis(changes, places, axis=1)
        made = left.min(axis=2, initial=0) >= 0
    parent, move = np.nonzero(made)
    children: Bytes = (flat.take(parent, axis=0) + changes.take(move, axis=0)).view(np.uint8)
    children = children.reshape(-1, vertices, vertices)
    return children if chosen or family.general else children[_new_vertex_is_first(children)]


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
    moves = list(_listed_moves(family, size, vertices, fewer, lines))
    changes = np.zeros((len(moves), vertices, vertices), np.int8)
    places = np.zeros((len(moves), max((len(taken) for taken, _ in moves), default=0)), np.intp)
    for n, (taken, added) in enumerate(moves):
        for place, (i, j) in enumerate(taken):
            changes[n, i, j] -= 1
            places[n, place] = i * vertices + j
        for i, j in added:
            changes[n, i, j] += 1
    return (changes + changes.transpose(0, 2, 1)).reshape(len(moves), vertices**2), places


def _listed_moves(
    family: Family, size: int, vertices: int, fewer: int, lines: int
) -> Iterator[Move]:
    gain, listed = lines - fewer, _general_moves if family.general else _even_moves
    moves = listed(family, size, vertices, gain, lines)
    return ((taken, added) for taken, added in moves if len(added) - len(taken) == gain)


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
    added = vertices - size  # a loop that is pinched adds one line more
    if not 0 <= gain - added - (family.irreducible or not added) <= added <= 2:
        return
    pinchable = list(combinations_with_replacement(range(size), 2))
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
