"""Rewrite the spins as 0/1 variables that are mostly 0: one for each state but the commonest.

Frequencies are then one symmetric matrix, p_ab with p_a on its diagonal, and so are parameters.
Both are 0 between two states of one spin. In this form Ising and Potts spins are alike.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, diags_array

from coeffit.inference.moments.arrays import Floats, Parameters, connected, off_diagonal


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
    def of(m: Floats) -> "Gauge":
        """Return the gauge of Ising spins in which 1 is each spin's rarer value."""
        signs = np.where(m > 0, -1.0, 1.0)
        flip = diags_array(signs).tocsr()
        return Gauge(np.arange(len(m)), flip / 2, np.full(len(m), 0.5), 2 * flip, -signs)

    def frequencies(self, m: Floats, c: Floats) -> Floats:
        p = self.down @ m + self.low
        return np.asarray(self.down @ (self.down @ c).T + np.outer(p, p))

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
