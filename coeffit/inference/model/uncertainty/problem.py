"""What the ways to an error bar share."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cholesky, solve_triangular

from coeffit.inference.model.ensemble.energy import Indices
from coeffit.inference.moments.arrays import Floats, off_diagonal
from coeffit.inference.moments.value import Moments

Variables = NDArray[np.bool_]

_SWEEPS = 8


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

    def twins(self, y: Variables, seed: int) -> Variables:
        """Give the states the gaps of the data, and fill those again from the model."""
        gauge, gaps, random = self.moments.gauge, self.moments.gaps, np.random.default_rng(seed)
        assert gaps is not None
        twins, couplings = y.astype(np.float32), off_diagonal(self.parameters).astype(np.float32)
        places = [slice(*ends) for ends in pairwise(gauge.bounds)]
        missing = [np.flatnonzero(np.resize(gaps[:, gauge.spins[s.start]], len(y))) for s in places]
        for _ in range(_SWEEPS):
            for own, rows in zip(places, missing, strict=True):
                noisy = random.gumbel(size=(len(rows), own.stop - own.start + 1))
                noisy[:, 1:] += np.diag(self.parameters)[own] + twins[rows] @ couplings[:, own]
                twins[rows, own] = noisy.argmax(axis=1)[:, None] == np.arange(1, noisy.shape[1])
        return twins > 0

    def root(self, information: Floats, couplings: Variables, drawn: int | None) -> Floats:
        """Return R, for which R Rᵀ is the covariance of parameters with this information a sample.

        Drawn states overstate an inverse by a known factor. A pattern that none of them shows is
        given a quarter of a count.
        """
        samples = self.moments.samples
        if self.moments.gaps is not None:  # The covariance of two fillings has noise of any sign.
            values, modes = np.linalg.eigh((information + information.T) / 2)
            information = modes * np.abs(values) @ modes.T
        if drawn:
            information = information / (1 - len(information) / drawn)
        floor = 0.25 * samples / max(drawn, samples) if drawn else 1e-12 * samples
        total = samples * information + np.diag(floor + self.precision * couplings)
        while True:
            try:
                return np.asarray(solve_triangular(cholesky(total), np.eye(len(total))))
            except np.linalg.LinAlgError:  # Rounding has beaten the floor.
                total += (floor := 4 * floor) * np.eye(len(total))
