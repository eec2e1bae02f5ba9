"""Stacks of multigraphs as arrays: their canonical forms, and their upper triangles."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.typing import NDArray

from coeffit.diagrams.nickel import MAX_TIES, nickel_numbering

Bytes = NDArray[np.uint8]

# Plain Python numbers this many graphs in less time than Numba takes to load.
_WORTH_COMPILING = 600


def canonical_forms(
    matrices: Bytes, powers: Bytes | None = None, compiled: bool | None = None
) -> tuple[Bytes, Bytes, NDArray[np.int64]]:
    """Renumber connected multigraphs canonically, and count their automorphisms.

    ``matrices[n, i, j]`` is the number of lines between two vertices of graph n, and
    ``powers[n, i]`` the power of ``s`` at a vertex. The compiled search is used for many graphs, or
    as ``compiled`` says: a caller that will come back with many more asks for it.
    """
    matrices = np.array(matrices, np.uint8, order="C")
    if powers is None:
        powers = np.zeros(matrices.shape[:2], np.uint8)
    powers = np.array(powers, np.uint8, order="C")
    symmetries = np.zeros(len(matrices), np.int64)
    if len(matrices) >= _WORTH_COMPILING if compiled is None else compiled:
        from coeffit.diagrams.nickel_kernel import renumber

        symmetries = renumber(matrices, powers, MAX_TIES)
    for n in np.flatnonzero(symmetries == 0):
        numbering, symmetries[n] = nickel_numbering(matrices[n].tolist(), powers[n].tolist())
        order = list(numbering)
        matrices[n], powers[n] = matrices[n][order][:, order], powers[n][order]
    return matrices, powers, symmetries


@cache
def vertex_pairs(vertices: int) -> tuple[tuple[int, int], ...]:
    """Return the pairs i < j, row by row."""
    return tuple((i, j) for i in range(vertices) for j in range(i + 1, vertices))


def upper_triangles(matrices: Bytes) -> Bytes:
    """Return each matrix's upper triangle, row by row."""
    count, size, _ = matrices.shape
    return matrices.reshape(count, size * size).take(_places(size)[0], axis=1)


def from_triangles(triangles: Bytes | Sequence[bytes], vertices: int) -> Bytes:
    """Undo ``upper_triangles``. The triangles may also be strings of bytes."""
    count, width = len(triangles), vertices * (vertices - 1) // 2
    if not isinstance(triangles, np.ndarray):
        triangles = np.frombuffer(b"".join(triangles), np.uint8).reshape(count, width)
    padded = np.zeros((count, width + 1), np.uint8)
    padded[:, :width] = triangles
    return padded.take(_places(vertices)[1], axis=1)


@cache
def _places(vertices: int) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Return the place of each pair in a flat matrix, and that of each entry in a triangle."""
    i, j = np.triu_indices(vertices, 1)
    pair = np.full((vertices, vertices), len(i))
    pair[i, j] = pair[j, i] = range(len(i))
    return i * vertices + j, pair


def as_strings(rows: Bytes) -> NDArray[np.bytes_]:
    """View each row as one string, which NumPy can sort and compare."""
    return np.ascontiguousarray(rows).view(f"S{rows.shape[1]}")[:, 0]
