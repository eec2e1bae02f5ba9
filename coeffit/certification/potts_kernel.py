"""The compiled average of Potts diagrams over the states of their copies, modulo a prime.

A *factor* is a table over the states of some copies, its *scope*. Each entry is a row, with one
lane for each assignment of the spins. Residues are floats, as in ``kernel.py``.
"""

import numpy as np
from numpy.typing import NDArray

from coeffit.runtime.compiled import compiled

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

_EXACT_PRODUCTS = 7  # so many, and one residue, add up to less than 2^53


@compiled
def average_total(
    lines: NDArray[np.uint8],
    spin_of: Integers,
    factors: Floats,
    tables: Floats,
    spins: int,
    states: int,
    prime: float,
) -> float:
    """Add up the diagrams times ``factors``, over the lanes of ``tables``.

    Its rows are ρ by ``[spin, spin, weights, state, state]``. The bits of ``weights`` say whether
    it is multiplied by p at the first end and at the second: a copy's first line carries its p.
    Factors are then multiplied two at a time, and a copy is summed out when no other holds it.
    """
    copies, lanes, inverse, total = lines.shape[1], tables.shape[1], 1 / prime, 0.0
    rows, sums = tables, np.empty(lanes)
    scopes, starts = np.empty(128, np.int64), np.empty(128, np.int64)
    strides, digits = np.empty((128, copies), np.int64), np.empty(copies, np.int64)
    inner, outer = np.empty(copies, np.int64), np.empty(copies, np.int64)
    for term in range(len(lines)):
        count = weighted = 0
        for u in range(copies):
            for v in range(u):
                for _ in range(lines[term, u, v]):
                    weights = (~weighted >> u & 1) + 2 * (~weighted >> v & 1)
                    pair = spin_of[term, u] * spins + spin_of[term, v]
                    scopes[count], starts[count] = 1 << u | 1 << v, (4 * pair + weights) * states**2
                    for w in range(copies):
                        strides[count, w] = states if w == u else int(w == v)
                    weighted |= scopes[count]
                    count += 1
        free = len(tables)
        while count > 1:
            a, b, summed = _cheapest_pair(scopes, count)
            kept, inners, outers = (scopes[a] | scopes[b]) & ~summed, 0, 0
            for w in range(copies):
                digits[w] = 0
                strides[count, w] = states**outers * (kept >> w & 1)
                if kept >> w & 1:
                    outer[outers], outers = w, outers + 1
                elif summed >> w & 1:
                    inner[inners], inners = w, inners + 1
            if free + states**outers > len(rows):
                rows = _enlarged(rows, 2 * (free + states**outers))
            x, y = starts[a], starts[b]
            for row in range(free, free + states**outers):
                for lane in range(lanes):
                    sums[lane] = 0
                for n in range(states**inners):
                    first, second = rows[x], rows[y]
                    for lane in range(lanes):
                        sums[lane] += first[lane] * second[lane]
                    if n % _EXACT_PRODUCTS == _EXACT_PRODUCTS - 1:
                        for lane in range(lanes):
                            sums[lane] -= np.rint(sums[lane] * inverse) * prime
                    for place in range(inners + outers):  # count through the states of the copies
                        w = inner[place] if place < inners else outer[place - inners]
                        step = 1 if digits[w] < states - 1 else 1 - states
                        digits[w] += step
                        x, y = x + step * strides[a, w], y + step * strides[b, w]
                        if step == 1:
                            break
                result = rows[row]
                for lane in range(lanes):
                    result[lane] = sums[lane] - np.rint(sums[lane] * inverse) * prime
            scopes[count], starts[count], free = kept, free, free + states**outers
            for target, source in ((a, count), (b, count - 1)):
                scopes[target], starts[target] = scopes[source], starts[source]
                for w in range(copies):
                    strides[target, w] = strides[source, w]
            count -= 1
        for lane in range(lanes):
            total += rows[starts[0], lane] * factors[term]
            total -= np.rint(total * inverse) * prime
    return total


@compiled
def _cheapest_pair(scopes: Integers, count: int) -> tuple[int, int, int]:
    """Return two factors a < b with a small product, and the copies that no other factor holds."""
    once = twice = thrice = 0
    for a in range(count):
        thrice |= twice & scopes[a]
        twice |= once & scopes[a]
        once |= scopes[a]
    best, least = (0, 1, 0), 1 << 30
    for b in range(count):
        for a in range(b):
            joined, summed = scopes[a] | scopes[b], scopes[a] & scopes[b] & ~thrice
            cost = 0
            while joined:
                cost += 1 if joined & -joined & summed else 3
                joined &= joined - 1
            if cost < least:
                best, least = (a, b, summed), cost
    return best


@compiled
def _enlarged(rows: Floats, count: int) -> Floats:
    larger = np.empty((count, rows.shape[1]))
    for row in range(len(rows)):
        for lane in range(rows.shape[1]):
            larger[row, lane] = rows[row, lane]
    return larger
