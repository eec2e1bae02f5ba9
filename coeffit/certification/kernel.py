"""The compiled sum over placements, modulo a prime below 2^26.

Residues are float64 numbers of size at most p/2 + 1. Every intermediate value is an integer below
2^53, so the arithmetic is exact. Such loops run in the vector units.
"""

import numpy as np
from numpy.typing import NDArray

from coeffit.runtime.compiled import compiled

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]


@compiled
def placement_total(
    powers: Floats,
    orders: Integers,
    places: NDArray[np.uint32],
    steps: Integers,
    factors: Floats,
    prime: float,
) -> float:
    """Return the sum of a polynomial over one block of placements, under each order of the spins.

    ``powers[k]`` is the sample to the power k, and ``places[letter, lane]`` an index into all of
    them. A step ``(depth, letter, has children, has an elder sibling)`` is a node of the tree of
    words, children before parents. By Horner's rule, it multiplies its letter by the sum of its
    children and its own factor.
    """
    kinds, spins, _ = powers.shape
    lanes, inverse, total = places.shape[1], 1 / prime, 0.0
    moved = np.empty(powers.size)
    values = np.empty(places.shape)
    sums = np.zeros((steps[:, 0].max() + 2, lanes))
    for order in orders:
        for k in range(kinds):
            for i in range(spins):
                for j in range(spins):
                    moved[(k * spins + i) * spins + j] = powers[k, order[i], order[j]]
        for letter in range(len(places)):
            for lane in range(lanes):
                values[letter, lane] = moved[places[letter, lane]]
        for step in range(len(steps)):
            depth, letter, factor = steps[step, 0], steps[step, 1], factors[step]
            inherits, adds = float(steps[step, 2]), float(steps[step, 3])
            above, below, value = sums[depth], sums[depth + 1], values[letter]
            for lane in range(lanes):
                x = (inherits * below[lane] + factor) * value[lane] + adds * above[lane]
                above[lane] = x - np.rint(x * inverse) * prime
        for lane in range(lanes):
            total += sums[0, lane]
        total -= np.rint(total * inverse) * prime
    return total
