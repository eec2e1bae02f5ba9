"""Evaluate a table's terms on an integer sample, modulo a prime."""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import islice

import numpy as np

from coeffit.diagrams.diagram import Diagram
from coeffit.diagrams.placements import (
    Letter,
    Word,
    placement_block,
    shared_prefixes,
    spin_orders,
    word,
)
from coeffit.exact.samples import Sample
from coeffit.runtime.cores import in_threads

PRIME_BITS = 26
_LANES = 720
_PRODUCTS_PER_CALL = 2 * 10**8  # a fraction of a second, so that Ctrl-C is noticed


def modular_value(
    terms: Sequence[tuple[Diagram, Fraction]], sample: Sample, prime: int, jobs: int
) -> int:
    """Return the value of terms that all have the same number of vertices."""
    from coeffit.certification.kernel import placement_total

    def centred(value: int) -> int:
        return (value + prime // 2) % prime - prime // 2

    spins, words = len(sample), [word(diagram) for diagram, _ in terms]
    letters = {x: n for n, x in enumerate(sorted({x for letters in words for x in letters}))}
    factors = [centred(x.numerator * pow(x.denominator * d.symmetry, -1, prime)) for d, x in terms]
    nodes = list(_horner_steps(words, factors))
    steps = np.array([(depth, letters[x], *flags) for depth, x, _, *flags in nodes], np.int64)
    constants = np.array([node[2] for node in nodes], float)

    exponents = sorted({k for _, _, k in letters})
    powers = [[[centred(pow(x, k, prime)) for x in row] for row in sample] for k in exponents]
    fixed, table = placement_block(spins, terms[0][0].vertices, _LANES)
    places = [(exponents.index(k) * spins + table[i]) * spins + table[j] for i, j, k in letters]
    residues, indices = np.array(powers, float), np.array(places, np.uint32)

    def total(orders: list[list[int]]) -> float:
        return placement_total(residues, np.array(orders), indices, steps, constants, float(prime))

    orders, size = spin_orders(spins, fixed), 1 + _PRODUCTS_PER_CALL // (_LANES * len(steps))
    parts = iter(lambda: list(islice(orders, size)), [])
    return sum(map(int, in_threads(total, parts, jobs if fixed else 1))) % prime


def _horner_steps(
    words: list[Word], factors: list[int]
) -> Iterator[tuple[int, Letter, int, bool, bool]]:
    """Yield the nodes of the tree of words, children first.

    A node is its depth, its letter, the factor of the word that ends there, whether it has
    children, and whether it has an elder sibling.
    """
    path: list[tuple[Letter, int]] = []
    has_children = [False]
    for number, shared in [*shared_prefixes(words), (None, 0)]:
        while len(path) > shared:
            letter, factor = path.pop()
            yield len(path), letter, factor, has_children.pop(), has_children[-1]
            has_children[-1] = True
        if number is not None:
            *leading, last = words[number][shared:]
            path += [*((letter, 0) for letter in leading), (last, factors[number])]
            has_children += [False] * (len(leading) + 1)
