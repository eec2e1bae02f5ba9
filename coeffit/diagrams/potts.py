"""The Potts diagrams on a multigraph of spins: every way to share a spin's lines among copies."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from coeffit.diagrams.canonical import Bytes, canonical_forms
from coeffit.diagrams.diagram import TIE, Diagram, diagrams_from


def estimated_splittings(order: int) -> float:
    """Estimate the work of listing the Potts diagrams of one order, in diagrams."""
    return float(4e3 * 8.0 ** (order - 7))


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
