"""Sum over all states. The spins form two halves, whose joint energies are a matrix product."""

import math
from collections.abc import Iterator

import numpy as np

from coeffit.inference.model.ensemble.energy import Energy, Indices
from coeffit.inference.moments.arrays import Floats

MAX_STATES = 1 << 26
_BLOCK_STATES = 1 << 17


class Enumeration:
    """A table of log weights, with a row for each state of one half and a column for the other."""

    def __init__(self, energy: Energy) -> None:
        logs = np.log(energy.sizes).cumsum()
        first = np.arange(len(logs)) < np.searchsorted(logs, logs[-1] / 2, side="right")
        self.rows, self.columns = all_states(energy, first), all_states(energy, ~first)
        self._first, own = first, first[energy.owners]
        left, right = energy.variables(self.rows), energy.variables(self.columns)
        self._left = np.column_stack([(left @ energy.b)[:, ~own], energy(left), np.ones(len(left))])
        self._right = np.vstack([right[:, ~own].T, np.ones(len(right)), energy(right)])
        log_sums, entropies = np.empty(len(left)), np.empty(len(left))
        for rows, top, shifted in self._blocks(np.arange(len(left))):
            weights = np.exp(shifted)
            totals = weights.sum(axis=1)
            log_sums[rows] = top + np.log(totals)
            entropies[rows] = np.log(totals) - np.einsum("ij,ij->i", weights, shifted) / totals
        log_sums -= log_sums.max()
        log_p = log_sums - math.log(np.exp(log_sums).sum())
        self._p = np.exp(log_p)
        self.entropy = float(self._p @ (entropies - log_p))

    def draw(self, count: int, random: np.random.Generator) -> Indices:
        """Return independent states: a row by its total weight, then a column within it."""
        counts, found = random.multinomial(count, self._p / self._p.sum()), []
        for rows, _, shifted in self._blocks(np.flatnonzero(counts)):
            for row, sums in zip(rows, np.exp(shifted).cumsum(axis=1), strict=True):
                columns = sums.searchsorted(random.random(counts[row]) * sums[-1], side="right")
                found.append(np.where(self._first, self.rows[row], self.columns[columns]))
        return np.concatenate(found)[random.permutation(count)]

    def _blocks(self, wanted: np.ndarray) -> Iterator[tuple[np.ndarray, Floats, Floats]]:
        """Yield some rows, the largest log weight of each, and the log weights less that."""
        step = max(1, _BLOCK_STATES // len(self.columns))
        for start in range(0, len(wanted), step):
            rows = wanted[start : start + step]
            logs = self._left[rows] @ self._right
            top = logs.max(axis=1)
            logs -= top[:, None]
            yield rows, top, logs


def all_states(energy: Energy, free: np.ndarray | bool = True) -> Indices:
    """List every state of the free spins. The others stay in their last state."""
    sizes = np.where(free, energy.sizes, 1)
    numbers, strides = np.arange(sizes.prod())[:, None], sizes.cumprod() // sizes
    return np.asarray(energy.sizes - 1 - numbers // strides % sizes, dtype=np.int8)
