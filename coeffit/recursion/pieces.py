"""The two inputs of the compiled recursion: the pieces of D, and the moments of one spin.

docs/method.md derives both. D is what remains of ``Q = log P`` once the loop sum is taken out. Its
terms, the *pieces*, are derivatives of the irreducible terms of lower order.

The pieces on the same lines make up a *shape*. What ``exp D`` takes from a shape lies on a multiple
of its lines, and each multiple has a polynomial in the ``s`` and ``y`` of its vertices. The
pieces on two vertices are gathered as multiples of one line, unless they take half of a diagram.

Of the d lines that a monomial has at a vertex, some are matched by a factor ``s`` or ``y``, and the
rest come in pairs. So the power of ``s`` is given by its *deficit*, the number of such pairs.
"""

from collections import Counter
from collections.abc import Iterator
from functools import cache
from itertools import permutations
from math import comb, prod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from coeffit.diagrams.canonical import (
    Bytes,
    as_strings,
    from_triangles,
    upper_triangles,
    vertex_pairs,
)

Integers = NDArray[np.int64]
Term = tuple[list[int], tuple[int, ...], int]  # upper triangle, powers of s, coefficient × Π k!
# An integer holds a monomial, with two bytes a vertex: the deficit, and the power of y.
Polynomial = dict[int, int]
Shape = tuple[bytes, list[tuple[int, Polynomial]]]  # upper triangle, and its multiples


class Pieces(NamedTuple):
    """Every shape in every numbering of its vertices, with 64 shapes to a word of bits."""

    first_word: Integers  # [v]: where the shapes with v vertices start
    fitting: NDArray[np.uint64]  # [pair, k, word]: the shapes with at most k lines on the pair
    triangles: Bytes  # [shape, pair]
    first_multiple: Integers  # [shape]
    multiples: Integers  # [multiple]: how many times it takes the shape's lines
    first_monomial: Integers  # [multiple]
    exponents: Bytes  # [monomial, vertex, deficit or power of y]
    residues: NDArray[np.uint64]  # [monomial]: the value modulo 2^64
    floats: NDArray[np.float64]  # [monomial]: the value, rounded


def shapes_of(terms: list[Term], lines: int, general: bool) -> list[Shape]:
    """Return the shapes that diagrams of ``lines`` lines need, from terms of one size."""
    values: Counter[tuple[int, ...]] = Counter()
    for term in terms:
        for row, value in _derivatives(*term, general):
            values[row] += value
    size, width = (len(terms[0][1]), len(terms[0][0])) if terms else (0, 0)
    rows = [row for row in values if values[row] and 2 * sum(row[:width]) <= lines]
    if not rows:
        return []
    table, sources = _in_every_numbering(np.array(rows, np.uint8), size)
    shapes: dict[bytes, Polynomial] = {}
    flat, step = table.tobytes(), table.shape[1]
    numbers = [values[row] for row in rows]
    for at, source in zip(range(0, len(flat), step), sources.tolist(), strict=True):
        monomial = int.from_bytes(flat[at + width : at + step], "little")
        shapes.setdefault(flat[at : at + width], {})[monomial] = numbers[source]
    gathered = {k: shapes.pop(bytes([k])) for k in range((lines + 1) // 2) if bytes([k]) in shapes}
    parts = [(b"\1", gathered)] * bool(gathered) + [(h, {1: p}) for h, p in shapes.items()]
    return [(h, _exponential(h, p, lines)) for h, p in parts]


def _derivatives(
    triangle: list[int], powers: tuple[int, ...], value: int, general: bool
) -> Iterator[tuple[tuple[int, ...], int]]:
    """Yield what one monomial of the entropy adds to the constant, couplings and fields of D.

    A piece is a row: its triangle, then the deficit and the power of y at each vertex. At m = 0
    these two do not matter, and are left at zero.
    """
    pairs, degrees = vertex_pairs(len(powers)), [0] * len(powers)
    for (i, j), k in zip(pairs, triangle, strict=True):
        degrees[i] += k
        degrees[j] += k
    exponents = [
        x * general for d, s in zip(degrees, powers, strict=True) for x in ((d - s) // 2, 0)
    ]
    whole, at = [*triangle, *exponents], len(triangle)

    def piece(*changes: tuple[int, int]) -> tuple[int, ...]:
        row = whole.copy()
        for place, change in changes:
            row[place] += change * (general or place < at)
        return tuple(row)

    yield piece(), (sum(triangle) - 1) * value
    for n, (i, j) in enumerate(pairs):
        if triangle[n]:
            ends = [(at + 2 * v + y, 2 * y - 1) for v in (i, j) for y in (0, 1)]
            yield piece((n, -1), *ends), -value
    for i, power in enumerate(powers if general else ()):
        yield piece((at + 2 * i + 1, 1)), 2 * power * value
        yield piece((at + 2 * i + 1, 1), (at + 2 * i, -1)), (power + degrees[i]) // 2 * value


def _in_every_numbering(rows: Bytes, size: int) -> tuple[Bytes, NDArray[np.intp]]:
    """Return the distinct pieces that renumbering gives, and the row that each came from."""
    width, orders = size * (size - 1) // 2, np.array(list(permutations(range(size))))
    pair = from_triangles(np.arange(width, dtype=np.uint8)[None], size)[0]
    moved = upper_triangles(pair[orders[:, :, None], orders[:, None]])
    exponents = (width + 2 * orders[:, :, None] + [0, 1]).reshape(len(orders), -1)
    every = rows.take(np.hstack([moved, exponents]), axis=1).reshape(-1, rows.shape[1])
    _, first = np.unique(as_strings(every), return_index=True)
    return every[first], first // len(orders)


def _exponential(
    triangle: bytes, pieces: dict[int, Polynomial], lines: int
) -> list[tuple[int, Polynomial]]:
    """Exponentiate the pieces on multiples of a triangle, as far as ``lines`` lines."""
    thickness = bytes(sorted(triangle))
    series: list[Polynomial] = [{0: 1}]
    for n in range(1, lines // sum(triangle) + 1):
        total: Polynomial = {}
        for m in pieces.keys() & range(n + 1):
            ways = _ways(thickness, n, m)
            for a, x in pieces[m].items():
                for b, y in series[n - m].items():
                    total[a + b] = total.get(a + b, 0) + ways * x * y
        series.append({monomial: x for monomial, x in total.items() if x})
    return [(n, polynomial) for n, polynomial in enumerate(series) if n and polynomial]


@cache
def _ways(triangle: bytes, n: int, m: int) -> int:
    """Count the choices of m times a triangle's lines from n times, that hold one given line."""
    return prod([comb(n * k, m * k) for k in triangle]) * m // n


def tabulate(shapes_by_size: list[list[Shape]]) -> Pieces:
    """Lay out the shapes on 2, 3, … vertices as arrays."""
    size = len(shapes_by_size) + 1
    width = size * (size - 1) // 2
    never: Shape = (b"\xff", [])
    padded = [shapes + [never] * (-len(shapes) % 64) for shapes in shapes_by_size]
    shapes = [shape for group in padded for shape in group]
    joined = b"".join([triangle.ljust(width, b"\0") for triangle, _ in shapes])
    triangles = np.frombuffer(joined, np.uint8).reshape(len(shapes), width).copy()
    most = triangles[triangles != 0xFF].max(initial=0)
    fits = np.ascontiguousarray(triangles.T)[:, None] <= np.arange(most + 1)[:, None]
    multiples = [multiple for _, listed in shapes for multiple in listed]
    monomials = [key.to_bytes(2 * size, "little") for _, p in multiples for key in p]
    return Pieces(
        _starts([0, 0, *(len(group) // 64 for group in padded)]),
        np.packbits(fits, axis=2, bitorder="little").view("<u8").astype(np.uint64),
        triangles,
        _starts([len(listed) for _, listed in shapes]),
        np.array([n for n, _ in multiples], np.int64),
        _starts([len(polynomial) for _, polynomial in multiples]),
        np.frombuffer(b"".join(monomials), np.uint8).reshape(-1, size, 2).copy(),
        *_both_forms(np.array([x for _, p in multiples for x in p.values()], object)),
    )


def _starts(lengths: list[int]) -> Integers:
    return np.cumsum([0, *lengths], dtype=np.int64)


@cache
def spin_moments(most: int, general: bool) -> tuple[NDArray[np.uint64], NDArray[np.float64]]:
    """Return ``⟨y^n He_d(y)⟩`` for one free spin, where ``n + d ≤ most``.

    Entry ``[n, d, t]`` is the coefficient of ``s^(n + d − 2t)``. It follows from ``y² = 1 + s y``
    and the Hermite recurrence ``He_d = y He_(d−1) − (d − 1) He_(d−2)``. At m = 0, n has the parity
    of d, and the one entry ``[0, d, 0]`` is ``He_d(1)``.
    """
    moments = np.zeros((most + 1, most + 1, most // 2 + 1), object)
    moments[0, 0, 0] = 1
    for n in range(2, most + 1):
        moments[n, 0] = moments[n - 1, 0]
        moments[n, 0, 1:] += moments[n - 2, 0, :-1]
    for d in range(1, most + 1):
        for n in range(most + 1 - d):
            moments[n, d] = moments[n + 1, d - 1]
            moments[n, d, 1:] -= (d - 1) * moments[n, d - 2, :-1]
    if not general:
        moments = np.array([[[moments[d % 2, d, (d + 1) // 2]] for d in range(most)]], object)
    return _both_forms(moments)


def _both_forms(integers: NDArray[Any]) -> tuple[NDArray[np.uint64], NDArray[np.float64]]:
    return (integers % (1 << 64)).astype(np.uint64), integers.astype(np.float64)
