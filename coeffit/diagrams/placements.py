"""What a sum over distinct spins needs: the placements, and an order that shares products.

A sample is one matrix, with ``r_ij`` off the diagonal and ``s_i`` on it. A diagram is then a *word*
of *letters* ``(i, j, power)``, and diagrams whose words begin alike share those products.
"""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import permutations
from math import perm

import numpy as np
from numpy.typing import NDArray

from coeffit.diagrams.diagram import Diagram

Letter = tuple[int, int, int]
Word = tuple[Letter, ...]


def word(diagram: Diagram) -> Word:
    """Return the factors of a diagram's monomial."""
    return (*diagram.edges, *[(i, i, power) for i, power in enumerate(diagram.powers) if power])


def shared_prefixes(words: Sequence[Word]) -> Iterator[tuple[int, int]]:
    """Go through the words in order: yield each one's number, and how much it shares with the last."""
    before: Word = ()
    for number in sorted(range(len(words)), key=words.__getitem__):
        now, shared = words[number], 0
        while shared < min(len(now), len(before)) and now[shared] == before[shared]:
            shared += 1
        yield number, shared
        before = now


@cache
def placement_block(spins: int, vertices: int, most: int) -> tuple[int, NDArray[np.intp]]:
    """Return how many vertices a block holds fixed, and its table ``[vertex, placement]`` of spins.

    A block keeps the first vertices on the first spins, and holds at most ``most`` placements.
    """
    fixed = next(n for n in range(vertices + 1) if perm(spins - n, vertices - n) <= most)
    rows = [(*range(fixed), *rest) for rest in permutations(range(fixed, spins), vertices - fixed)]
    return fixed, np.ascontiguousarray(np.array(rows, np.intp).T)


def spin_orders(spins: int, fixed: int) -> Iterator[list[int]]:
    """Yield the orders of the spins under which one block runs through every placement once."""
    for head in permutations(range(spins), fixed):
        yield [*head, *(spin for spin in range(spins) if spin not in head)]
