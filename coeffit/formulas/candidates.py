"""The diagrams that a formula's series may hold: their skeletons, open ends, lines and powers.

A coupling's diagram counts the open line between i and j as an edge of its skeleton. So the
skeleton is connected even where no correlation joins j to i.
"""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import combinations, combinations_with_replacement, pairwise, product
from typing import Any

import numpy as np

from coeffit.diagrams import list_diagrams
from coeffit.diagrams.canonical import canonical_forms
from coeffit.diagrams.marked import Term
from coeffit.fitting.sparse import Monomials, Pairs, by_skeleton, pairs_of

Ends = tuple[int, ...]


def skeletons(most_edges: int, even: bool) -> list[list[Pairs]]:
    """Return the connected simple graphs with 1, 2, … edges.

    With ``even``, keep those of a diagram with even degrees and at most as many lines.
    """
    levels: list[set[Pairs]] = [{((0, 1),)}, *(set() for _ in range(most_edges - 1))]
    if even and most_edges > 1:
        for monomials, _ in by_skeleton(list_diagrams(most_edges - 1, basis="full", force=True)):
            levels[len(monomials.pairs) - 1].add(monomials.pairs)
        return list(map(sorted, levels))
    for parents, children in pairwise(levels):
        for pairs in parents:
            new = vertices_of(pairs)
            for pair in set(combinations(range(new + 1), 2)) - set(pairs):
                child = matrix_of((*pairs, pair), [1] * (len(pairs) + 1))
                children.add(pairs_of(canonical_forms(child[None])[0][0]))
    return list(map(sorted, levels))


def vertices_of(pairs: Pairs) -> int:
    """Return the number of a skeleton's vertices."""
    return 1 + max(j for _, j in pairs)


def matrix_of(pairs: Pairs, multiplicities: Sequence[int]) -> Any:
    """Return the symmetric matrix with these multiplicities."""
    matrix = np.zeros((vertices_of(pairs),) * 2, np.uint8)
    i, j = np.array(pairs).T
    matrix[i, j] = matrix[j, i] = multiplicities
    return matrix


def term_of(
    pairs: Pairs, ends: Ends, exponents: Sequence[int], coefficient: Fraction = Fraction(1)
) -> Term:
    """Return the term that holds a monomial on a skeleton."""
    powers = exponents[len(pairs) :]
    order = [*ends, *(v for v in range(len(powers)) if v not in ends)]
    lines = [
        (order.index(i), order.index(j), k) for (i, j), k in zip(pairs, exponents, strict=False)
    ]
    return Term.of(coefficient, lines, [powers[v] for v in order], len(ends))


def markings(pairs: Pairs, count: int) -> list[list[Ends]]:
    """Return the ways to choose ``count`` open ends, in groups that automorphisms exchange."""
    vertices = vertices_of(pairs)
    choices: list[list[Ends]] = [
        [()],
        [(v,) for v in range(vertices)],
        [ends for i, j in pairs for ends in ((i, j), (j, i))],
    ]
    orbits: dict[Term, list[Ends]] = {}
    for ends in choices[count]:
        orbits.setdefault(term_of(pairs, ends, [1] * len(pairs) + [0] * vertices), []).append(ends)
    return list(orbits.values())


def candidates(
    pairs: Pairs, ends: Ends, lines: int, powers: Sequence[Sequence[int]] | None, flips: bool
) -> Iterator[list[int]]:
    """Yield the exponents of the monomials with these ``lines`` and ``powers`` at each vertex.

    No ``powers`` stands for those of the exact series. With ``flips``, keep only the monomials that
    change sign as the quantity does when a spin is flipped.
    """
    least = [int(set(pair) != set(ends)) for pair in pairs]
    extra = lines - sum(least)
    for more in combinations_with_replacement(range(len(pairs)), extra) if extra >= 0 else ():
        multiplicities = [k + more.count(n) for n, k in enumerate(least)]
        degrees = matrix_of(pairs, multiplicities).sum(axis=1).tolist()
        choices = []
        for v, degree in enumerate(degrees):
            usual = range(degree + 1 if len(ends) == 1 else degree + (v in ends) - 1)
            allowed = usual if powers is None else powers[v]
            choices.append([p for p in allowed if not flips or (degree + (v in ends) + p) % 2 == 0])
        yield from ([*multiplicities, *row] for row in product(*choices))


def distinct(pairs: Pairs, ends: Ends, exponents: Sequence[list[int]]) -> Monomials:
    """Keep one monomial of each diagram."""
    found = {term_of(pairs, ends, row): row for row in exponents}
    return Monomials(pairs, ends, np.array([*found.values()]), [term.symmetry for term in found])
