"""The compiled Walsh–Hadamard transform, which turns parameters into energies and weights into
moments. A state is an integer whose bit i is set where spin i is −1."""

import numpy as np
from numpy.typing import NDArray

from coeffit.inference.moments import Floats
from coeffit.runtime.compiled import compiled


def parameter_masks(spins: int) -> NDArray[np.int64]:
    """Return the set of spins of each parameter: the fields, then J row by row.

    >>> parameter_masks(3).tolist()
    [1, 2, 4, 3, 5, 6]
    """
    bits = 1 << np.arange(spins, dtype=np.int64)
    first, second = np.triu_indices(spins, 1)
    return np.concatenate([bits, bits[first] | bits[second]])


@compiled
def transform(values: Floats) -> None:
    """Replace values[a] by Σ_b (−1)^|a ∩ b| values[b], two spins a pass."""
    size, span, one = np.uint64(len(values)), np.uint64(1), np.uint64(1)
    while span + span < size:  # Unsigned indices spare Numba its test for negative ones.
        for start in range(np.uint64(0), size, span << one << one):
            for i in range(np.uint64(start), np.uint64(start) + span):
                j, k, last = i + span, i + span + span, i + span + span + span
                a, b = values[i] + values[j], values[i] - values[j]
                c, d = values[k] + values[last], values[k] - values[last]
                values[i], values[j], values[k], values[last] = a + c, b + d, a - c, b - d
        span = span << one << one
    if span < size:
        for i in range(span):
            a, b = values[i], values[i + span]
            values[i], values[i + span] = a + b, a - b
