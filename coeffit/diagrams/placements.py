"""Plan the sum of many diagrams over every placement of their vertices on distinct spins.

A sample is one matrix, with ``r_ij`` off the diagonal and ``s_i`` on it, so each factor of a
monomial is a *letter* ``(i, j, power)`` with i ≤ j. The plan works on arrays with one *lane* a
placement, and saves work in two ways. Diagrams that begin with the same letters share those
products. And once all the letters of vertex i are multiplied in, its spin is summed over, which
*folds* the array to fewer lanes.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import permutations
from math import perm
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from coeffit.diagrams.diagram import Diagram

FOLD = -1
UNFINISHED = -1

Letter = tuple[int, int, int]


class Step(NamedTuple):
    """Make the array at ``depth + 1``, of ``lanes`` lanes, from the array at ``depth``."""

    depth: int
    letter: int
    """The number of the letter to multiply by, or FOLD to add up lanes equal modulo ``lanes``."""
    lanes: int
    finishes: int
    """The number of the diagram whose placements the new lanes add up to, or UNFINISHED."""


@dataclass(frozen=True)
class Plan:
    """The steps for one block of placements. Depth 0 holds ``lanes`` ones."""

    steps: list[Step]
    powers: list[int]
    """The power of each letter."""
    places: list[NDArray[np.uint8]]
    """For each letter, its index into the flattened sample in each lane."""
    lanes: int
    spins: int
    fixed: int

    def spin_orders(self) -> Iterator[list[int]]:
        """Yield the orders of the spins under which the block meets every placement once."""
        for head in permutations(range(self.spins), self.fixed):
            yield [*head, *(spin for spin in range(self.spins) if spin not in head)]


def plan_sums(diagrams: Sequence[Diagram], spins: int, most_lanes: int, few_lanes: int) -> Plan:
    """Plan for distinct diagrams with the same number of vertices, on up to 16 spins.

    A block has at most ``most_lanes`` lanes, and is not folded below ``few_lanes``.
    """
    vertices = diagrams[0].vertices
    fixed = next(n for n in range(vertices + 1) if perm(spins - n, vertices - n) <= most_lanes)
    table = _block(spins, vertices, fixed)
    lanes = [table.shape[1]]
    for i in range(1, vertices):
        fewer = perm(spins - fixed, max(0, vertices - fixed - i))
        lanes.append(fewer if fewer >= few_lanes else lanes[-1])

    words = [_word(diagram) for diagram in diagrams]
    numbers = {letter: n for n, letter in enumerate(sorted({x for word in words for x in word}))}
    steps: list[Step] = []
    path: list[tuple[int, int]] = []
    for number in sorted(range(len(words)), key=words.__getitem__):
        moves, width = [], lanes[0]
        for letter in words[number]:
            if lanes[letter[0]] != width:
                width = lanes[letter[0]]
                moves.append((FOLD, width))
            moves.append((numbers[letter], width))
        shared = 0
        while shared < len(path) and path[shared] == moves[shared]:
            shared += 1
        steps += [Step(n, *moves[n], UNFINISHED) for n in range(shared, len(moves) - 1)]
        steps.append(Step(len(moves) - 1, *moves[-1], number))
        path = moves[:-1]
    pairs = {(i, j): table[i, : lanes[i]] * spins + table[j, : lanes[i]] for i, j, _ in numbers}
    places = [pairs[i, j] for i, j, _ in numbers]
    return Plan(steps, [power for _, _, power in numbers], places, lanes[0], spins, fixed)


def _word(diagram: Diagram) -> list[Letter]:
    return sorted([*diagram.edges, *[(i, i, k) for i, k in enumerate(diagram.powers) if k]])


@cache
def _block(spins: int, vertices: int, fixed: int) -> NDArray[np.uint8]:
    """Return the spin of ``[vertex, lane]``.

    The last vertices stay on the first spins. Of the others, vertex 0 changes most slowly from lane
    to lane, so the leading lanes hold each placement of the vertices from i on exactly once.
    """
    rows = [(*range(fixed), *rest) for rest in permutations(range(fixed, spins), vertices - fixed)]
    choices = [spins - n for n in range(fixed, vertices)]
    table = np.array(rows, np.uint8).reshape(*choices, vertices).T.reshape(vertices, -1)
    return np.ascontiguousarray(table[::-1])
