"""What the ways to an error bar share."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cholesky, solve_triangular

from coeffit.inference.model.ensemble.energy import Indices
from coeffit.inference.moments.arrays import Floats
from coeffit.inference.moments.value import Moments

Variables = NDArray[np.bool_]


@dataclass(frozen=True)
class Problem:
    """A fit in the 0/1 variables of the data's gauge, with the precision of its prior."""

    moments: Moments
    parameters: Floats
    precision: float

    def variables(self, states: Indices) -> Variables:
        """Return the gauge's variables of some states."""
        gauge, sizes = self.moments.gauge, self.moments.sizes
        if sizes is None:
            return np.asarray((states == 0) == (gauge.high < 0))
        ranks = gauge.up.toarray().argmax(axis=0) - (np.cumsum(sizes) - sizes)[gauge.spins]
        return np.asarray(states[:, gauge.spins] == ranks.astype(np.int8))

    def root(self, information: Floats, couplings: Variables, drawn: int | None) -> Floats:
        """Return R, for which R Rᵀ is the covariance of parameters with this information a sample.

        Drawn states overstate an inverse by a known factor. A pattern that none of them shows is
        given a quarter of a count.
        """
        samples = self.moments.samples
        if drawn:
            information = information / (1 - len(information) / drawn)
        floor = 0.25 * samples / max(drawn, samples) if drawn else 1e-12 * samples
        total = samples * information + np.diag(floor + self.precision * couplings)
        while True:
            try:
                return np.asarray(solve_triangular(cholesky(total), np.eye(len(total))))
            except np.linalg.LinAlgError:  # Rounding has beaten the floor.
                total += (floor := 4 * floor) * np.eye(len(total))
