"""The compiled choice of the moves to make at m = 0, for ``growth.py``."""

import numpy as np
from numpy.typing import NDArray

from coeffit.runtime.compiled import compiled


@compiled
def choose_moves(
    parents: NDArray[np.int8],
    changes: NDArray[np.int8],
    places: NDArray[np.intp],
    size: int,
    chosen: NDArray[np.bool_],
) -> None:
    """Mark ``[parent, move]`` if the move can be made, and no vertex then comes before the new one.

    Vertices are ranked by least degree, then by most multiple lines. Ties go by a number that
    mixes the ranks of the neighbours with the triangles. All this ignores the numbering.
    """
    child, rank = np.empty(size * size, np.int64), np.empty(size, np.int64)
    for parent in range(len(parents)):
        for move in range(len(changes)):
            possible = True
            for n in range(places.shape[1]):
                place = np.uint64(places[move, n])
                possible &= parents[parent, place] + changes[move, place] >= 0
            if not possible:
                continue
            for n in range(size * size):
                child[n] = parents[parent, n] + changes[move, n]
            for i in range(size - 1, -1, -1):
                total = 0
                for j in range(size):
                    lines = child[np.uint64(i * size + j)]
                    total += lines * ((1 << 13) - lines)
                rank[i] = total
                if total < rank[size - 1]:
                    possible = False
                    break
            if not possible:
                continue
            of_new = 0
            for i in range(size - 1, -1, -1):
                if rank[i] == rank[size - 1]:
                    total = 0
                    for j in range(size):
                        lines = child[i * size + j]
                        if lines:
                            closing = 0
                            for k in range(size):
                                closing += (
                                    child[np.uint64(i * size + k)] * child[np.uint64(j * size + k)]
                                )
                            total += lines * (rank[j] + 97 * closing + 1009 * lines) ** 2
                    of_new = total if i == size - 1 else of_new
                    possible &= total >= of_new
            chosen[parent, move] = possible
