"""How far a model's moments are from the data's, in units of the data's sampling error."""

import math
from dataclasses import dataclass

import numpy as np

from coeffit.inference.moments.arrays import Floats, off_diagonal, owners
from coeffit.inference.moments.value import Moments


@dataclass(frozen=True, kw_only=True)
class Misfit:
    """Differences between model and data, each divided by its sampling error.

    Attributes:
        m: The root mean square over the magnetizations.
        c: The root mean square over the connected correlations.
        worst: The largest single one.
        noise_m: What Monte Carlo noise alone would give for ``m``. It is not subtracted.
        noise_c: The same for ``c``.
        states: The number of Monte Carlo states, or None for an exact sum over all states.
    """

    m: float
    c: float
    worst: float
    noise_m: float = 0.0
    noise_c: float = 0.0
    states: int | None = None

    @property
    def size(self) -> float:
        """Return the larger of ``m`` and ``c``. At most 1 is within sampling error."""
        return max(self.m, self.c)


@dataclass(frozen=True)
class Measurement:
    """A model's m and c. Monte Carlo adds their variances, with those of m on the diagonal."""

    m: Floats
    c: Floats
    variances: Floats | None = None
    states: int | None = None

    def misfit(self, data: Moments) -> Misfit:
        """Compare with the data, over all states of the spins that have several."""
        if data.sizes is None:
            spins, p = np.arange(data.spins), (1 + data.m) / 2
            unit = 4 - 2 * np.eye(data.spins)  # What one count does to c, and to m.
        else:
            spins, p, unit = owners(data.sizes), data.m, np.ones_like(data.c)
        singles = np.bincount(spins)[spins] > (data.sizes is not None)
        pairs = np.less.outer(spins, spins) & np.outer(singles, singles)
        variances = moment_variances(p, data.c / (4 if data.sizes is None else 1))
        errors = unit**2 * (variances + 1 / data.samples) / data.samples  # At least one count.
        squares = (off_diagonal(self.c - data.c) + np.diag(self.m - data.m)) ** 2 / errors
        noise = 0 * errors if self.variances is None else self.variances / errors
        return Misfit(
            m=_root_mean(np.diag(squares)[singles]),
            c=_root_mean(squares[pairs]),
            worst=float(np.sqrt(max(np.diag(squares).max(), squares[pairs].max(initial=0)))),
            noise_m=_root_mean(np.diag(noise)[singles]),
            noise_c=_root_mean(noise[pairs]),
            states=self.states,
        )


def noise(misfit: Misfit) -> float:
    return max(misfit.noise_m, misfit.noise_c)


def beyond_noise(misfit: Misfit) -> float:
    """Return the misfit that is left once the Monte Carlo noise is taken out."""
    return math.sqrt(max(0, misfit.m**2 - misfit.noise_m**2, misfit.c**2 - misfit.noise_c**2))


def in_brief(misfit: Misfit) -> str:
    return f"misfit {misfit.m:.2f} in m, {misfit.c:.2f} in c, noise {noise(misfit):.2f}"


def moment_variances(p: Floats, c: Floats) -> Floats:
    """Return the variance of each (x_i − p_i)(x_j − p_j), and on the diagonal that of 0/1 x_i."""
    variances = np.outer(np.diag(c), np.diag(c)) + np.outer(1 - 2 * p, 1 - 2 * p) * c - c**2
    np.fill_diagonal(variances, np.diag(c))
    return np.maximum(variances, 0)


def _root_mean(squares: Floats) -> float:
    return float(np.sqrt(squares.mean())) if len(squares) else 0.0
