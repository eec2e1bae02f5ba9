"""The design matrix: each diagram's sum of distinct monomials on integer samples, exactly."""

from collections.abc import Sequence
from itertools import groupby
from math import perm
from typing import Any

import numpy as np

from coeffit.diagrams.diagram import Diagram
from coeffit.diagrams.placements import placement_block, shared_prefixes, spin_orders, word
from coeffit.exact.samples import Sample

_PRODUCTS_IN_CACHE = 20_000


def monomial_sums(diagrams: Sequence[Diagram], samples: Sequence[Sample]) -> list[list[int]]:
    """Return, for each diagram, its value on each sample."""
    stack = np.array(samples)
    return [
        sums
        for _, group in groupby(diagrams, key=lambda diagram: diagram.vertices)
        for sums in _sums_of_one_size(list(group), stack)
    ]


def _sums_of_one_size(diagrams: list[Diagram], samples: Any) -> list[list[int]]:
    count, spins, _ = samples.shape
    vertices, words = diagrams[0].vertices, [word(diagram) for diagram in diagrams]
    totals = np.zeros((len(diagrams), count), _exact_type(diagrams, samples))
    if vertices <= spins:
        letters = sorted({letter for letters in words for letter in letters})
        powers = {k: samples.astype(totals.dtype) ** k for k in {k for _, _, k in letters}}
        fixed, table = placement_block(spins, vertices, max(1, _PRODUCTS_IN_CACHE // count))
        places = {(i, j): table[i] * spins + table[j] for i, j, _ in letters}
        plan = list(shared_prefixes([letters[:-1] for letters in words]))
        products = np.ones((max(map(len, words)), count, table.shape[1]), totals.dtype)
        for order in spin_orders(spins, fixed):
            moved = {k: x[:, order][:, :, order].reshape(count, -1) for k, x in powers.items()}
            values = {(i, j, k): moved[k].take(places[i, j], axis=1) for i, j, k in letters}
            for number, shared in plan:
                *leading, last = words[number]
                for depth in range(shared, len(leading)):
                    np.multiply(products[depth], values[leading[depth]], out=products[depth + 1])
                totals[number] += np.einsum("sp,sp->s", products[len(leading)], values[last])
    return [
        [int(total) // diagram.symmetry for total in row]
        for diagram, row in zip(diagrams, totals.tolist(), strict=True)
    ]


def _exact_type(diagrams: list[Diagram], samples: Any) -> type:
    """Use machine integers only if no product or partial sum can overflow them."""
    on_diagonal = np.eye(samples.shape[1], dtype=bool)
    most_r, most_s = (int(abs(samples[:, part]).max()) for part in (~on_diagonal, on_diagonal))
    monomial = max(most_r**d.lines * max(most_s, 1) ** sum(d.powers) for d in diagrams)
    return np.int64 if monomial * perm(samples.shape[1], diagrams[0].vertices) < 2**63 else object
