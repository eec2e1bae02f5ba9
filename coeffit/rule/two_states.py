"""Reduce a Potts table to two states, which gives the Ising table at general magnetization.

With two states ρ_ij = r_ij y_i y_j, so a copy with d lines averages to ⟨y^d⟩, a polynomial in s.
"""

from collections import Counter, defaultdict
from fractions import Fraction
from functools import cache
from itertools import product
from math import comb, prod

import numpy as np

from coeffit.diagrams.diagram import Diagram, diagrams_from
from coeffit.expansion import Expansion

Degrees = tuple[int, ...]


def two_state_series(potts: Expansion) -> Expansion:
    """Merge the copies of each spin, and collect the terms.

    >>> from coeffit import derive
    >>> two_state_series(derive(3, model="potts"))["1111||"]
    Fraction(1, 6)
    """
    # Each weight multiplies the sum of a monomial over all ordered choices of distinct spins.
    weights: dict[int, dict[tuple[bytes, Degrees], Fraction]] = defaultdict(
        lambda: defaultdict(Fraction)
    )
    for diagram, value in potts.terms.items():
        spins, degrees = diagram.spins, diagram.degrees
        size = max(spins) + 1
        merged = bytearray(size * size)
        for i, j, count in diagram.edges:
            merged[spins[i] * size + spins[j]] += count
            merged[spins[j] * size + spins[i]] += count
        averages = [
            _average(tuple([d for d, of in zip(degrees, spins, strict=True) if of == spin]))
            for spin in range(size)
        ]
        for choice in product(*averages):
            powers, factors = zip(*choice, strict=True)
            weights[size][bytes(merged), powers] += value * prod(factors) / diagram.symmetry
    terms: dict[Diagram, Fraction] = defaultdict(Fraction)
    for size, found in weights.items():
        matrices = np.frombuffer(b"".join([matrix for matrix, _ in found]), np.uint8)
        all_powers = np.array([powers for _, powers in found], np.uint8)
        diagrams = diagrams_from(matrices.reshape(-1, size, size), all_powers)
        for diagram, weight in zip(diagrams, found.values(), strict=True):
            terms[diagram] += weight * diagram.symmetry
    return Expansion("general", "irreducible", potts.order, terms, "two states")


@cache
def _average(degrees: Degrees) -> list[tuple[int, int]]:
    """Return Π ⟨y^d⟩ over a spin's copies, as (power of s, factor)."""
    if not degrees:
        return [(0, 1)]
    total: Counter[int] = Counter()
    top = degrees[0] - 2
    for (power, factor), k in product(_average(degrees[1:]), range(top // 2 + 1)):
        total[power + top - 2 * k] += factor * comb(top - k, k)
    return list(total.items())
