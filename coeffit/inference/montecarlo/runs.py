"""Measure the frequencies of models near some data, by multicanonical Monte Carlo."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from coeffit.inference.moments.arrays import Floats, connected, normalized, off_diagonal
from coeffit.inference.moments.misfit import Measurement, Misfit, centered
from coeffit.inference.montecarlo.reweighting import Sums, Track
from coeffit.inference.montecarlo.runaway import Landscape, survey, survey_sweeps
from coeffit.inference.montecarlo.sampler import Chain, HeatBath, States
from coeffit.runtime.cores import in_threads
from coeffit.runtime.progress import progress

_TRACK_VALUES = 1 << 22
_CALL_SECONDS, _THREADED_SECONDS = 0.002, 0.02
_SPARSE, _LOCKED = 0.25, 0.8


@dataclass(frozen=True)
class Run:
    """One Monte Carlo run of a model. ``tracks`` holds each chain's states, if they were kept."""

    parameters: Floats
    landscape: Landscape
    measurement: Measurement
    misfit: Misfit
    sums: Sums
    tracks: list[list[Track]]


class Simulation:
    """The data's frequencies, one stream of seeds, and a count of the work done so far.

    Work is counted in seconds of a nominal core and never read from a clock, so that a result
    depends on the seed alone.
    """

    def __init__(self, target: Floats, samples: int, seed: int, jobs: int | None) -> None:
        self.target, self.samples, self.jobs = target, samples, jobs
        self.random, self.work = np.random.default_rng(seed), 0.0
        self.spins, self.p, c = len(target), np.diag(target), connected(target)
        r = normalized(c)
        self.eigenvalues, self.modes = np.linalg.eigh(r)
        self.pole, self.groups = _pole(self.p, self.modes[:, -1]), _locked_groups(r)
        signs = 1.0 - 2 * self.pole
        self.center = float(self.pole.sum() + signs @ self.p)
        self.spread = float(signs @ c @ signs)
        self.chains = 16 if self.spins <= 1000 else 4
        active = float(self.p.sum()) + self.spins / 20  # The bias adds active states.
        self.sweep_seconds = 1e-9 * (3 * self.spins + active * (16 + self.spins / 12))
        self.sum_seconds = 1e-9 * min(3 * active**2, 3 * self.spins + self.spins**2 / 25)

    def survey(self, parameters: Floats, sweeps: int = 60) -> Landscape:
        """Return the landscape of a model."""
        bath = HeatBath(np.diag(parameters), off_diagonal(parameters), self.pole, self.groups)
        sweeps = max(10, sweeps * 400 // max(400, self.spins))
        jobs = self.spend(2 * sweeps * survey_sweeps(self.spins) * self.sweep_seconds)
        return survey(bath, sweeps, self.random, jobs)

    def spend(self, seconds: float) -> int | None:
        """Count some work, and return the number of threads that it is worth."""
        self.work += seconds + _CALL_SECONDS
        return self.jobs if seconds > _THREADED_SECONDS else 1

    def state_seconds(self, sweeps: int) -> float:
        """Return the work of drawing one state and adding it up."""
        return 1.1 * sweeps * self.sweep_seconds + self.sum_seconds

    def run(
        self, parameters: Floats, landscape: Landscape, states: int, sweeps: int, keep: bool = False
    ) -> Run:
        """Run fresh chains for about ``states`` states in all, ``sweeps`` sweeps apart."""
        length = max(states // self.chains, 50)
        chains = [Chain(state, self.random) for state in landscape.starts(self.chains)]
        bath, bias, unchanged = landscape.bath, landscape.bias(), np.zeros_like(parameters)
        stride = max(50, _TRACK_VALUES // max(self.spins, self.spins**2 // 200))

        def advance(task: tuple[Chain, int]) -> tuple[Track, Sums]:
            chain, rows = task
            drawn, levels = bath.run(chain, rows, sweeps, bias)
            track = Track(drawn, -bias[levels])
            return track, track.sums(unchanged)

        jobs = self.spend(length * self.chains * self.state_seconds(sweeps))
        burn_in = max(length * sweeps // 10, 100)
        list(in_threads(lambda chain: bath.run(chain, 1, burn_in, bias), chains, jobs))
        tracks: list[list[Track]] = [[] for _ in chains]
        sums: list[list[Sums]] = [[] for _ in chains]
        with progress("Monte Carlo states", length * self.chains) as report:
            for done in range(0, length, stride):
                tasks = [(chain, min(stride, length - done)) for chain in chains]
                for n, (track, part) in enumerate(in_threads(advance, tasks, jobs)):
                    sums[n] = [Sums.of([*sums[n], part])]
                    tracks[n] += [track] if keep else []
                    report(tasks[n][1])
        total, measurement = self._measure([part for (part,) in sums], length * self.chains)
        misfit = measurement.misfit(self.target, self.samples)
        return Run(parameters, landscape, measurement, misfit, total, tracks)

    def _measure(self, parts: list[Sums], states: int) -> tuple[Sums, Measurement]:
        """Pool the chains. Their scatter gives the noise, so it includes any slow mixing."""
        total = Sums.of(parts)
        mean = total.frequencies
        variances = np.zeros(self.spins * (self.spins + 1) // 2)
        for part in parts:
            share = np.exp(part.log_weight - total.log_weight)
            variances += (share * centered(part.frequencies - mean, self.p)) ** 2
        return total, Measurement(mean, variances * len(parts) / (len(parts) - 1), states)


def _pole(p: Floats, leading: Floats) -> States:
    """Return one end of the collective mode. Sparse spins can only run away from silence."""
    if p.mean() < _SPARSE:
        return np.zeros(len(p), dtype=np.uint8)
    return np.array(leading * np.copysign(1, leading.sum()) < 0, dtype=np.uint8)


def _locked_groups(r: Floats) -> list[NDArray[np.intp]]:
    """Return the groups of spins that are nearly copies of each other."""
    from scipy.sparse.csgraph import connected_components

    _, labels = connected_components(np.abs(r) > _LOCKED, directed=False)
    return [np.flatnonzero(labels == n) for n in np.flatnonzero(np.bincount(labels) > 1)]
