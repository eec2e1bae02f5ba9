"""Count the moments of samples, which may have weights."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from coeffit.errors import Refused
from coeffit.inference.moments.arrays import Floats, check_spin_count, real_array
from coeffit.inference.moments.value import Moments

_BLOCK_VALUES = 1 << 20


def count_spins(samples: ArrayLike, weights: Floats | None = None) -> Moments:
    """Return the moments of samples in rows, coded ±1, 0/1, 1/2 or as booleans.

    Whole counts are exact, so the result does not depend on the order of the rows.

    >>> moments = count_spins([[1, 1], [1, 0], [0, 0], [0, 0]])
    >>> moments.m.tolist(), moments.c[0].tolist()
    ([0.0, -0.5], [1.0, 0.5])
    """
    table = real_array(samples, "the samples")
    if table.ndim != 2 or not table.size:
        raise Refused(f"samples must be a table of samples × spins, not of shape {table.shape}")
    check_spin_count(table.shape[1])
    counts, start = np.zeros((table.shape[1],) * 2), 0
    for block in _up_blocks(table):
        weighted = block if weights is None else block * weights[start : start + len(block), None]
        counts += weighted.T @ block
        start += len(block)
    total, up = len(table) if weights is None else weights.sum(), np.diag(counts)
    m = np.clip((2 * up - total) / total, -1, 1)
    moments = Moments.of(m, 4 * (total * counts - np.outer(up, up)) / total**2)
    return replace(moments, samples=len(table), samples_origin="counted")


def _up_blocks(table: NDArray[Any]) -> Iterator[NDArray[np.float32]]:
    """Yield blocks of rows as 0 and 1, short enough for single precision to count exactly."""
    high = 2 if table.max() == 2 and table.min() >= 1 else 1
    low = 1 if high == 2 else -1 if (table.min() < 0) else 0
    rows = max(_BLOCK_VALUES // table.shape[1], 2048)
    for start in range(0, len(table), rows):
        block = table[start : start + rows]
        up = block == high
        if np.count_nonzero(up) + np.count_nonzero(block == low) != block.size:
            row, spin = np.argwhere(~up & (block != low))[0]
            raise Refused(
                f"samples must be coded ±1, 0/1 or 1/2, but spin {spin} holds "
                f"{block[row, spin]} in row {start + row}; recode it, or leave that sample out"
            )
        yield up.astype(np.float32)
