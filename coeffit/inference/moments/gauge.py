"""Rewrite the spins as 0/1 variables that are mostly 0: one for each state but the commonest.

Frequencies are then one symmetric matrix, p_ab with p_a on its diagonal, and so are parameters.
Both are 0 between two states of one spin. In this form Ising and Potts spins are alike.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import block_diag, csr_array, diags_array

from coeffit.inference.moments.arrays import (
    Floats,
    Parameters,
    Sizes,
    connected,
    off_diagonal,
    owners,
)


@dataclass(frozen=True)
class Gauge:
    """The 0/1 variables are y = down @ x + low, and the user's are x = up @ y + high."""

    spins: NDArray[np.intp]
    """The spin of each variable, in ascending order."""
    down: csr_array
    low: Floats
    up: csr_array
    high: Floats

    @staticmethod
    def of(m: Floats, sizes: Sizes = None) -> "Gauge":
        """Return the gauge in which 0 is the state that m favours. Ising spins have no sizes."""
        if sizes is None:
            signs = np.where(m > 0, -1.0, 1.0)
            flip = diags_array(signs).tocsr()
            return Gauge(np.arange(len(m)), flip / 2, np.full(len(m), 0.5), 2 * flip, -signs)
        ups, downs, high = [], [], []
        for q, part in zip(sizes, np.split(m, np.cumsum(sizes)[:-1]), strict=True):
            others, zero = np.delete(np.eye(q), part.argmax(), axis=1), np.eye(q)[part.argmax()]
            ups.append(others - zero[:, None])
            downs.append(others.T - 1 / q)  # This makes h and J sum to zero over the states.
            high.append(zero)
        spins = owners([q - 1 for q in sizes])
        up, down = (csr_array(block_diag(blocks)) for blocks in (ups, downs))
        return Gauge(spins, down, 1 / np.array(sizes)[spins], up, np.concatenate(high))

    @cached_property
    def pairs(self) -> NDArray[np.bool_]:
        """Return the mask of the variables that belong to different spins."""
        return np.not_equal.outer(self.spins, self.spins)

    @cached_property
    def bounds(self) -> NDArray[np.intp]:
        """Return the first variable of each spin that has any, and then the number of variables."""
        return np.flatnonzero(np.diff(self.spins, prepend=-1, append=-2))

    def covariance(self, c: Floats) -> Floats:
        return np.asarray(self.down @ (self.down @ c).T)

    def frequencies(self, m: Floats, c: Floats) -> Floats:
        p = self.down @ m + self.low
        return np.asarray((self.covariance(c) + np.outer(p, p)) * self.pairs + np.diag(p))

    def moments(self, frequencies: Floats) -> tuple[Floats, Floats]:
        m = self.up @ np.diag(frequencies) + self.high
        return m, self.up @ (self.up @ connected(frequencies)).T

    def to_matrix(self, h: Floats, J: Floats) -> Floats:
        fields, couplings = _substituted(h, J, self.up, self.high)
        return couplings + np.diag(fields)

    def from_matrix(self, parameters: Floats) -> Parameters:
        return _substituted(np.diag(parameters), off_diagonal(parameters), self.down, self.low)


def _substituted(h: Floats, J: Floats, matrix: csr_array, shift: Floats) -> Parameters:
    """Put x = matrix @ y + shift into h·x + ½ xᵀJx."""
    couplings = matrix.T @ (matrix.T @ J).T
    return matrix.T @ (h + J @ shift), (couplings + couplings.T) / 2
