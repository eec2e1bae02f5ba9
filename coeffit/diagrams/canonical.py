"""Stacks of multigraphs as arrays: their canonical forms, and their text form for a worker."""

import sys
from functools import cache

import numpy as np
from numpy.typing import NDArray

from coeffit.diagrams.nickel import MAX_TIES, nickel_numbering

Bytes = NDArray[np.uint8]

# Plain Python numbers this many graphs in less time than Numba takes to load.
_WORTH_COMPILING = 600


def canonical_forms(
    matrices: Bytes, powers: Bytes | None = None
) -> tuple[Bytes, Bytes, NDArray[np.int64]]:
    """Renumber connected multigraphs canonically, and count their automorphisms.

    ``matrices[n, i, j]`` is the number of lines between two vertices of graph n, and
    ``powers[n, i]`` the power of ``s`` at a vertex.
    """
    matrices = np.array(matrices, np.uint8, order="C")
    if powers is None:
        powers = np.zeros(matrices.shape[:2], np.uint8)
    powers = np.array(powers, np.uint8, order="C")
    symmetries = np.zeros(len(matrices), np.int64)
    if len(matrices) >= _WORTH_COMPILING or "coeffit.diagrams.nickel_kernel" in sys.modules:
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


def triangles(matrices: Bytes) -> list[bytes]:
    """Return each matrix's upper triangle, row by row."""
    i, j = np.triu_indices(matrices.shape[1], 1)
    flat, width = matrices[:, i, j].tobytes(), len(i)
    return [flat[n * width : (n + 1) * width] for n in range(len(matrices))]


def from_triangles(codes: list[bytes], vertices: int) -> Bytes:
    """Undo ``triangles``."""
    i, j = np.triu_indices(vertices, 1)
    matrices = np.zeros((len(codes), vertices, vertices), np.uint8)
    rows = np.frombuffer(b"".join(codes), np.uint8).reshape(len(codes), len(i))
    matrices[:, i, j] = matrices[:, j, i] = rows
    return matrices


def pack(codes: list[bytes]) -> str:
    """Write upper triangles as one string, each in hexadecimal and ended by a space."""
    return "".join([code.hex() + " " for code in codes])


def unpack(text: str) -> list[bytes]:
    """Undo ``pack``."""
    return [bytes.fromhex(word) for word in text.split(" ")[:-1]]
