"""The compiled sum over placements, modulo a prime p below 2^26.

Residues are float64 numbers of size at most p/2 + 1. Every intermediate value is an integer below
2^53, so the arithmetic is exact, and the loops run in the processor's vector units.
"""

import numpy as np
from numpy.typing import NDArray

from coeffit.diagrams.placements import FOLD, UNFINISHED
from coeffit.runtime.compiled import compiled

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]


@compiled
def placement_total(
    powers: Floats,
    orders: Integers,
    places: NDArray[np.uint32],
    starts: Integers,
    steps: NDArray[np.int32],
    factors: Floats,
    prime: float,
) -> float:
    """Run a plan's steps under each order of the spins, and add up the diagrams times ``factors``.

    ``powers`` stacks the powers of the sample, and ``places[starts[n]:starts[n + 1]]`` are the
    indices of letter n into that stack.
    """
    kinds, spins, _ = powers.shape
    inverse, total, deepest = 1 / prime, 0.0, 0
    for step in range(len(steps)):
        deepest = max(deepest, steps[step, 0] + 2)
    moved, values = np.empty(powers.size), np.empty(len(places))
    arrays, widths = np.ones((deepest, starts[1])), np.full(deepest, starts[1])
    for order in orders:
        for k in range(kinds):
            for i in range(spins):
                for j in range(spins):
                    moved[(k * spins + i) * spins + j] = powers[k, order[i], order[j]]
        for n in range(len(places)):
            values[n] = moved[places[n]]
        for step in range(len(steps)):
            depth, letter, lanes = steps[step, 0], steps[step, 1], steps[step, 2]
            old, new = arrays[depth], arrays[depth + 1]
            widths[depth + 1] = lanes
            if letter == FOLD:
                for lane in range(lanes):
                    new[lane] = old[lane]
                for start in range(lanes, widths[depth], lanes):
                    part = old[start:]
                    for lane in range(lanes):
                        new[lane] += part[lane]
                for lane in range(lanes):
                    new[lane] -= np.rint(new[lane] * inverse) * prime
                continue
            value = values[starts[letter] :]
            for lane in range(lanes):
                product = old[lane] * value[lane]
                new[lane] = product - np.rint(product * inverse) * prime
            if steps[step, 3] != UNFINISHED:
                term = 0.0
                for lane in range(lanes):
                    term += new[lane]
                total += (term - np.rint(term * inverse) * prime) * factors[steps[step, 3]]
                total -= np.rint(total * inverse) * prime
    return total
