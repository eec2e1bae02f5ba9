"""Rewrite terms in the variables of Sessak and Monasson: K, L and m in place of r and s.

With ``r_ij = K_ij √(L_i L_j)`` and ``s = −2m/√L``, a vertex with d lines and the power p gives
``(−2m)^p L^((d−p)/2)``, and an open end is divided by the √L of the equation's left side. The terms
on one multigraph then keep their common powers of L, and the rest is multiplied out with
``L = 1 − m²``. So each multigraph carries a polynomial in m, as in the paper.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from itertools import groupby, islice, product
from math import comb, prod

from coeffit.diagrams.diagram import Edge
from coeffit.diagrams.marked import Term
from coeffit.errors import Refused

Row = tuple[int, ...]

_MOST_AUTOMORPHISMS = 100_000
_MOST_MONOMIALS = 100_000


def in_paper_variables(terms: Iterable[Term]) -> Iterator[Term]:
    """Rewrite terms, of which those on one multigraph come together.

    >>> (term,) = in_paper_variables([Term.of(Fraction(-1, 2), [(0, 1, 2)], [1, 1], ends=2)])
    >>> term.coefficient, term.powers, term.variances
    (Fraction(-2, 1), (1, 1), (0, 0))
    """
    for _, group in groupby(terms, lambda term: term.multigraph):
        alike = list(group)
        found = _automorphisms(alike[0].edges, len(alike[0].powers))
        moves = list(islice(found, _MOST_AUTOMORPHISMS + 1))
        if len(moves) > _MOST_AUTOMORPHISMS:
            raise Refused(f"{alike[0].name} is too symmetric for --variables K; leave it out")
        by_ends = defaultdict(list)
        for term in alike:
            ends, move = min((tuple(map(move.index, term.ends)), move) for move in moves)
            by_ends[ends].append(term._replace(ends=ends, powers=_moved(term.powers, move)))
        for ends in sorted(by_ends):
            yield from _rewritten(by_ends[ends], [x for x in moves if all(x[v] == v for v in ends)])


def _rewritten(terms: list[Term], moves: list[Row]) -> Iterator[Term]:
    """Rewrite the terms on one multigraph with the same open ends, which ``moves`` keep."""
    variances = [_powers_of_variance(term) for term in terms]
    least = [min(column) for column in zip(*variances, strict=True)]
    common = tuple([min([least[move[v]] for move in moves]) for v in range(len(least))])
    weights: dict[Row, Fraction] = defaultdict(Fraction)
    for term, row in zip(terms, variances, strict=True):
        weight = term.coefficient / term.symmetry * (-2) ** sum(term.powers)
        spare = [has - kept for has, kept in zip(row, common, strict=True)]
        if prod([n + 1 for n in spare]) > _MOST_MONOMIALS:
            raise Refused(f"{term.name} has too long a polynomial for --variables K; leave it out")
        for taken in product(*[range(n + 1) for n in spare]):
            powers = tuple([p + 2 * k for p, k in zip(term.powers, taken, strict=True)])
            weights[powers] += weight * ((-1) ** sum(taken) * prod(map(comb, spare, taken)))
    orbits = []
    while weights:
        some = next(iter(weights))
        orbit = {_moved(some, move) for move in moves}
        total = Fraction(sum([weights.pop(powers, 0) for powers in orbit]))
        orbits.append((max(orbit), total, len(moves) // len(orbit)))
    for powers, total, symmetry in sorted(orbits, key=lambda x: (sum(x[0]), x[0][::-1])):
        if total:
            yield terms[0]._replace(
                coefficient=total * symmetry, symmetry=symmetry, powers=powers, variances=common
            )


def _powers_of_variance(term: Term) -> list[int]:
    twice = [-power - len(term.ends) * (v in term.ends) for v, power in enumerate(term.powers)]
    for i, j, count in term.edges:
        twice[i] += count
        twice[j] += count
    if any(power % 2 for power in twice):
        raise Refused(f"--variables K cannot write {term.name} without a square root; leave it out")
    return [power // 2 for power in twice]


def _moved(row: Sequence[int], move: Row) -> Row:
    return tuple([row[v] for v in move])


def _automorphisms(edges: Sequence[Edge], size: int) -> Iterator[Row]:
    lines = [[0] * size for _ in range(size)]
    for i, j, count in edges:
        lines[i][j] = lines[j][i] = count
    kinds = list(map(sorted, lines))

    def extended(images: Row) -> Iterator[Row]:
        vertex = len(images)
        if vertex == size:
            yield images
            return
        for image in range(size):
            is_free = image not in images and kinds[image] == kinds[vertex]
            if is_free and [lines[image][v] for v in images] == lines[vertex][:vertex]:
                yield from extended((*images, image))

    return extended(())
