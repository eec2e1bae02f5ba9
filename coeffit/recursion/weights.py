"""The exact weights of irreducible multigraphs: one task of ``derive``.

A *weight* is a coefficient times ``Π k!`` over the edges' multiplicities, and is an integer.
"""

from collections.abc import Iterator
from functools import cache
from itertools import islice, product
from math import comb, factorial, prod

import numpy as np

from coeffit.diagrams.canonical import from_triangles, pack, unpack
from coeffit.diagrams.diagram import Diagram
from coeffit.diagrams.family import Family
from coeffit.diagrams.growth import grow
from coeffit.expansion.loops import loop_coefficient
from coeffit.recursion.pieces import Pieces, Term, spin_moments, tabulate_pieces
from coeffit.recursion.plain import plain_coefficients

_MODULUS = 1 << 64


def weights(magnetization: str, vertices: int, packed: str) -> list[list[int]]:
    """Return the weights of multigraphs with the same numbers of lines and vertices.

    Each graph gets a list, over its powers of ``s`` in the order of ``power_choices``.
    """
    from coeffit.recursion.kernel import placement_sums

    family, codes = Family(magnetization, "irreducible"), unpack(packed)
    lines, matrices = sum(codes[0]), from_triangles(codes, vertices)
    degrees = matrices.sum(axis=2, dtype=np.int64)
    widths = degrees // 2 if family.general else np.ones_like(degrees)
    pieces = _pieces(family, lines // 2, min(vertices, family.most_vertices(lines // 2 + 1)))
    binomials = np.array([[comb(n, k) for k in range(lines + 1)] for n in range(lines + 1)])
    sums = placement_sums(matrices, widths, pieces, *spin_moments(lines, family.general), binomials)
    values = map(exact_integer, *(part.tolist() for part in sums))
    results = []
    for matrix, size in zip(matrices, widths.prod(axis=1).tolist(), strict=True):
        known = [value for value in islice(values, size) if value is not None]
        results.append(known if len(known) == size else plain_weights(family, matrix.tolist()))
    return results


def exact_integer(residue: int, estimate: float, error: float) -> int | None:
    """Return the integer with this residue modulo 2^64 that is within ``error`` of ``estimate``.

    Return None if the error is too large to single one out, or if there is none.

    >>> exact_integer(10**20 % 2**64, 1.0001e20, 1e17), exact_integer(5, 1e30, 1e19)
    (100000000000000000000, None)
    """
    if not error < _MODULUS / 4:
        return None
    offset = (residue - round(estimate) + _MODULUS // 2) % _MODULUS - _MODULUS // 2
    return round(estimate) + offset if abs(offset) <= error + 0.5 else None


def plain_weights(family: Family, matrix: list[list[int]]) -> list[int]:
    """Return one multigraph's weights from the plain recursion, which cannot overflow."""
    edges = [(i, j, k) for i, row in enumerate(matrix) for j, k in enumerate(row) if i < j and k]
    degrees = [sum(row) for row in matrix]
    full = plain_coefficients(edges, family.general)
    scale = prod(factorial(k) for _, _, k in edges)
    return [
        int(
            scale * (full.get(powers, 0) - (0 if any(powers) else loop_coefficient(Diagram(edges))))
        )
        for powers in power_choices(family, degrees)
    ]


def power_choices(family: Family, degrees: list[int]) -> Iterator[tuple[int, ...]]:
    """Yield the powers of ``s`` that a multigraph can carry, the last vertex varying fastest."""
    return product(*family.allowed_powers(degrees))


def nonzero_terms(
    family: Family, vertices: int, codes: list[bytes], values: list[list[int]]
) -> list[Term]:
    """Pair each non-zero weight with its multigraph and its powers."""
    degrees = from_triangles(codes, vertices).sum(axis=2).tolist()
    return [
        (code, powers, value)
        for code, row, polynomial in zip(codes, degrees, values, strict=True)
        for powers, value in zip(power_choices(family, row), polynomial, strict=True)
        if value
    ]


@cache
def _pieces(family: Family, most_lines: int, most_vertices: int) -> Pieces:
    """Derive the lower orders afresh, which takes little time and makes each task stand alone."""
    terms: list[Term] = []
    for (_, vertices), codes in grow(family, most_lines + 1, most_vertices).items():
        values = weights(family.magnetization, vertices, pack(codes))
        terms += nonzero_terms(family, vertices, codes, values)
    return tabulate_pieces(terms, most_lines, family.general)
