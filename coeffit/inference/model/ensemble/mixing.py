"""Measure how long chains remember, along the directions in which they remember longest."""

import numpy as np
from numpy.typing import NDArray

from coeffit.inference.model.ensemble.chains import Chains, Records
from coeffit.inference.model.ensemble.energy import Indices
from coeffit.inference.moments.arrays import Floats

RECORDS = 128
# A memory is believed only if the chains are this many times as long.
_LENGTHS = 25
_DIRECTIONS, _SEGMENTS = 6, 4


class Memory:
    """The slow directions of some records, along which later records are judged.

    Judging the same records would mistake their noise for a slow direction.
    """

    def __init__(self, chains: Chains, records: Records) -> None:
        self.energy, first = chains.energy, records.states[0, -1]
        self.axis = (0.5 - first) * np.log(2 + np.arange(len(first)))  # Unequal, to avoid ties.
        parts = np.array_split(records.states, _SEGMENTS, axis=1)
        means = np.vstack([self._features(part).mean(axis=1) for part in parts])
        p = means.mean(axis=0)
        scale = 1 / np.sqrt(p * (1 - p) + 0.01)
        modes = np.linalg.svd((means - p) * scale, full_matrices=False)[2][:_DIRECTIONS]
        self.directions = (modes * scale).T

    def time(self, records: Records) -> float:
        """Return how many records are worth one independent state, in the slowest direction."""
        series = [self._features(chain) @ self.directions for chain in records.states]
        return autocorrelation_time(np.dstack([series, records.energy]))

    def _features(self, states: Indices) -> NDArray[np.bool_]:
        """Add the states turned to one side, as a flip of all spins hides any memory from y."""
        y = self.energy.variables(states)
        if not len(self.energy.mirror):
            return y
        return np.concatenate([y, y ^ ((y - 0.5) @ self.axis < 0)[..., None]], axis=-1)


def autocorrelation_time(series: Floats) -> float:
    """Return the largest 1 + 2 Σ ρ of chains × records × observables, up to the first ρ ≤ 0.

    All chains share one mean, so chains that disagree have a ρ that never decays.
    """
    length, deviations = series.shape[1], series - series.mean(axis=(0, 1))
    varies = deviations.std(axis=(0, 1)) > 1e-9 * (1 + np.abs(series).max(axis=(0, 1)))
    power = np.abs(np.fft.rfft(deviations[..., varies], 2 * length, axis=1)) ** 2
    covariance = np.fft.irfft(power.sum(axis=0), axis=0)[:length]
    rho = covariance[1:] / covariance[0]
    return float(1 + 2 * (rho * np.cumprod(rho > 0, axis=0)).sum(axis=0).max(initial=0))


def settle(chains: Chains, seconds: float, most_rounds: float = np.inf) -> tuple[float, Records]:
    """Double the runs until they far outlast their memory, or the work would pass ``seconds``.

    Returns the memory in rounds, which is infinite if they never did, and the last run.
    """
    rounds, records = 1, chains.run(RECORDS // 2, 1)
    while True:
        memory, records = Memory(chains, records), chains.run(RECORDS, rounds)
        if is_short(time := memory.time(records), RECORDS):
            return time * rounds, records
        rounds *= 2
        if rounds > most_rounds or chains.work + RECORDS * rounds * chains.round_seconds > seconds:
            return np.inf, records


def is_short(time: float, records: int) -> bool:
    return time * _LENGTHS <= records
