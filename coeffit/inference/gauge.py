"""Rewrite the spins as 0/1 variables that are mostly 0, which is how Monte Carlo works on them.

Frequencies are then one symmetric matrix, p_ij with p_i on its diagonal, and so are parameters.
"""

from dataclasses import dataclass

import numpy as np

from coeffit.inference.moments import Floats, Parameters


@dataclass(frozen=True)
class Gauge:
    """x_i = (1 + signs_i σ_i) / 2."""

    signs: Floats

    @staticmethod
    def of(m: Floats) -> "Gauge":
        """Return the gauge in which 1 is each spin's rarer value."""
        return Gauge(np.where(m > 0, -1.0, 1.0))

    def frequencies(self, m: Floats, c: Floats) -> Floats:
        p = (1 + self.signs * m) / 2
        return c * np.outer(self.signs, self.signs) / 4 + np.outer(p, p)

    def moments(self, frequencies: Floats) -> tuple[Floats, Floats]:
        m = self.signs * (2 * np.diag(frequencies) - 1)
        return m, 4 * np.outer(self.signs, self.signs) * connected(frequencies)

    def to_matrix(self, h: Floats, J: Floats) -> Floats:
        flipped = J * np.outer(self.signs, self.signs)
        fields: Floats = 2 * self.signs * h - 2 * flipped.sum(axis=1)
        return 4 * flipped + np.diag(fields)

    def from_matrix(self, parameters: Floats) -> Parameters:
        flipped = off_diagonal(parameters) / 4
        h = self.signs * (np.diag(parameters) / 2 + flipped.sum(axis=1))
        return h, flipped * np.outer(self.signs, self.signs)


def connected(frequencies: Floats) -> Floats:
    """Return the covariance matrix of the 0/1 variables."""
    return frequencies - np.outer(np.diag(frequencies), np.diag(frequencies))


def off_diagonal(matrix: Floats) -> Floats:
    return matrix - np.diag(np.diag(matrix))
