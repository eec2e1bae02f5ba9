"""How far a model's moments are from the data's, in units of the data's sampling error."""

import math
from dataclasses import dataclass

import numpy as np

from coeffit.inference.moments.arrays import Floats, connected, flatten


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
    """A model's frequencies and, from Monte Carlo, the variance of each centered moment."""

    frequencies: Floats
    variances: Floats | None = None
    states: int | None = None

    def misfit(self, target: Floats, samples: int) -> Misfit:
        """Compare with the frequencies of this many samples."""
        spins = len(target)
        errors = (moment_variances(target) + 1 / samples) / samples  # Never below one count.
        gaps = flatten(np.diag(self.frequencies - target), connected(self.frequencies))
        gaps[spins:] -= flatten(np.diag(target), connected(target))[spins:]
        squares = gaps**2 / errors
        noise = 0 * errors if self.variances is None else self.variances / errors
        return Misfit(
            m=_root_mean(squares[:spins]),
            c=_root_mean(squares[spins:]),
            worst=float(np.sqrt(squares.max())),
            noise_m=_root_mean(noise[:spins]),
            noise_c=_root_mean(noise[spins:]),
            states=self.states,
        )


def noise(misfit: Misfit) -> float:
    return max(misfit.noise_m, misfit.noise_c)


def beyond_noise(misfit: Misfit) -> float:
    """Return the misfit that is left once the Monte Carlo noise is taken out."""
    return math.sqrt(max(0, misfit.m**2 - misfit.noise_m**2, misfit.c**2 - misfit.noise_c**2))


def in_brief(misfit: Misfit) -> str:
    return f"misfit {misfit.m:.2f} in m, {misfit.c:.2f} in c, noise {noise(misfit):.2f}"


def moment_variances(frequencies: Floats) -> Floats:
    """Return the variance of each x_i, then of each (x_i − p_i)(x_j − p_j)."""
    c, skew = connected(frequencies), 1 - 2 * np.diag(frequencies)
    pairs = np.outer(np.diag(c), np.diag(c)) + np.outer(skew, skew) * c - c**2
    return np.maximum(flatten(np.diag(c), pairs), 0)


def centered(gaps: Floats, p: Floats) -> Floats:
    """Turn a change of frequencies into that of each x_i, then each (x_i − p_i)(x_j − p_j)."""
    singles = np.diag(gaps)
    return flatten(singles, gaps - np.outer(singles, p) - np.outer(p, singles))


def _root_mean(squares: Floats) -> float:
    return float(np.sqrt(squares.mean())) if len(squares) else 0.0
