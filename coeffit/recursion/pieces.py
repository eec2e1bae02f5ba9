"""The two inputs of the compiled recursion: the pieces of D, and the moments of one spin.

docs/method.md derives both. D is what remains of ``Q = log P`` once the loop sum is taken out. Its
terms, the *pieces*, are derivatives of the irreducible terms of lower order.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from functools import cache
from itertools import permutations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from coeffit.diagrams.canonical import Bytes, from_triangles, triangles, vertex_pairs

Powers = tuple[int, ...]
Term = tuple[bytes, Powers, int]  # upper triangle, powers of s, coefficient × Π k!
_Piece = tuple[bytes, Powers, tuple[int, ...]]  # lines, powers of s, the spins with a factor y


class Pieces(NamedTuple):
    """Every piece in every numbering of its vertices. Pieces with the same lines share a shape."""

    first_shape: NDArray[np.int64]  # [v]: where the shapes with v vertices start
    shapes: Bytes  # [shape, pair]: the upper triangle
    lines: NDArray[np.int64]  # [shape]: its number of lines, which rises for each v
    supports: NDArray[np.int64]  # [shape]: the joined pairs, as a bit mask
    first_piece: NDArray[np.int64]  # [shape]: where its pieces start
    s_powers: Bytes  # [piece, vertex]
    y_powers: Bytes  # [piece, vertex]
    residues: NDArray[np.uint64]  # [piece]: the value modulo 2^64
    floats: NDArray[np.float64]  # [piece]: the value, rounded


def tabulate_pieces(terms: Iterable[Term], most_lines: int, general: bool) -> Pieces:
    """Return the pieces of up to ``most_lines`` lines, from the terms of up to one line more."""
    values: Counter[_Piece] = Counter()
    for term in _renumbered(terms):
        for piece, value in _derivatives(*term, general):
            if sum(piece[0]) <= most_lines:
                values[piece] += value
    pieces = sorted((p for p in values if values[p]), key=lambda p: (len(p[1]), sum(p[0]), p))
    width = max((len(powers) for _, powers, _ in pieces), default=1)
    starts = [n for n, piece in enumerate(pieces) if n == 0 or piece[0] != pieces[n - 1][0]]
    shapes = np.zeros((len(starts), width * (width - 1) // 2), np.uint8)
    for shape, n in zip(shapes, starts, strict=True):
        shape[: len(pieces[n][0])] = list(pieces[n][0])
    s_powers, y_powers = np.zeros((2, len(pieces), width), np.uint8)
    for n, (_, powers, spins) in enumerate(pieces):
        s_powers[n, : len(powers)] = powers
        y_powers[n, list(spins)] = 1
    return Pieces(
        np.searchsorted([len(pieces[n][1]) for n in starts], range(width + 2)).astype(np.int64),
        shapes,
        shapes.sum(axis=1, dtype=np.int64),
        (shapes > 0) @ (1 << np.arange(shapes.shape[1], dtype=np.int64)),
        np.array([*starts, len(pieces)], np.int64),
        s_powers,
        y_powers,
        *_both_forms(np.array([values[piece] for piece in pieces], object)),
    )


def _renumbered(terms: Iterable[Term]) -> set[Term]:
    found: set[Term] = set()
    for triangle, powers, value in terms:
        orders = np.array(list(permutations(range(len(powers)))))
        matrices = from_triangles([triangle], len(powers))[0][orders[:, :, None], orders[:, None]]
        moved = map(tuple, np.array(powers)[orders].tolist())
        found.update((*both, value) for both in zip(triangles(matrices), moved, strict=True))
    return found


def _derivatives(
    triangle: bytes, powers: Powers, value: int, general: bool
) -> Iterator[tuple[_Piece, int]]:
    """Yield what one monomial of the entropy adds to the constant, couplings and fields of D."""
    yield (triangle, powers, ()), (sum(triangle) - 1) * value
    degrees = [0] * len(powers)
    for n, (i, j) in enumerate(vertex_pairs(len(powers))):
        if k := triangle[n]:
            degrees[i] += k
            degrees[j] += k
            yield (triangle[:n] + bytes([k - 1]) + triangle[n + 1 :], powers, (i, j)), -value
    for i, power in enumerate(powers if general else ()):
        for moved, factor in ((power - 1, 2 * power), (power + 1, (power + degrees[i]) // 2)):
            if factor:
                yield (triangle, (*powers[:i], moved, *powers[i + 1 :]), (i,)), factor * value


@cache
def spin_moments(most: int, general: bool) -> tuple[NDArray[np.uint64], NDArray[np.float64]]:
    """Return ``⟨y^n He_d(y)⟩`` for one free spin, where ``n + d ≤ most``.

    Entry ``[n, d, a]`` is the coefficient of ``s^a``. It follows from ``y² = 1 + s y`` and the
    Hermite recurrence ``He_d = y He_(d−1) − (d − 1) He_(d−2)``.
    """
    moments = np.zeros((most + 1, most + 1, most + 1 if general else 1), object)
    moments[0, 0, 0] = 1
    for n in range(2, most + 1):
        moments[n, 0] = moments[n - 2, 0]
        moments[n, 0, 1:] += moments[n - 1, 0, :-1]
    for d in range(1, most + 1):
        for n in range(most + 1 - d):
            moments[n, d] = moments[n + 1, d - 1] - (d - 1) * moments[n, d - 2]
    return _both_forms(moments)


def _both_forms(integers: NDArray[np.object_]) -> tuple[NDArray[np.uint64], NDArray[np.float64]]:
    return (integers % (1 << 64)).astype(np.uint64), integers.astype(np.float64)
