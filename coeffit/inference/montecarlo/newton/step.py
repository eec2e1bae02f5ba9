"""One step of the refinement: raise the likelihood that a run's reweighted states predict."""

import numpy as np
from threadpoolctl import threadpool_limits

from coeffit.inference.moments.arrays import Floats, connected, flatten, unflatten
from coeffit.inference.moments.misfit import moment_variances
from coeffit.inference.montecarlo.reweighting import Sums, Track, reweighted
from coeffit.inference.montecarlo.runs import FIRST_STATES, Run, Simulation

ITERATIONS, MENDING_ITERATIONS = 15, 5
FITTED, _MENDING = 2, 30.0
# At damping 1, a step is held back by this share of each moment's own curvature, and by as much
# as this many states a spin would give. The second keeps noise in rare pairs from waking the tail.
_OWN_CURVATURE, _PHANTOM_STATES = 0.3, 0.6
_LEAST_OVERLAP = 0.2


def newton_step(simulation: Simulation, run: Run, damping: float, ridge: Floats) -> Floats:
    """Return a change of the parameters, found by L-BFGS on the reweighted states.

    A step that is fitted to some states raises the tail where they are not. So a second, stiff
    step on the other states mends the collective modes.
    """
    change = np.zeros_like(run.parameters)
    for tracks, stiffness, iterations in (
        (run.tracks[:FITTED], damping, ITERATIONS),
        (run.tracks[FITTED:], max(damping, _MENDING), MENDING_ITERATIONS),
    ):
        change = _Cost(simulation, run, tracks, change, stiffness, ridge).least(iterations)
    return change


class _Cost:
    """Minus the log likelihood, plus prior and damping, in variables that make it nearly round.

    A step holds the coefficients of x_i and (x_i − p_i)(x_j − p_j). The variables scale each by
    its deviation, and whiten both indices with (1 + r)^(−1/2), which is exact for Gaussians.
    """

    def __init__(
        self,
        simulation: Simulation,
        run: Run,
        tracks: list[Track],
        base: Floats,
        damping: float,
        ridge: Floats,
    ) -> None:
        self.simulation, self.run, self.tracks, self.base = simulation, run, tracks, base
        drawn = self.sums(0 * base)
        self.first = self.last = self.sums(base) if base.any() else drawn
        # The kept states give the curvature alone. The slope is that of the whole run.
        self.target = simulation.target + drawn.frequencies - run.frequencies
        spread = np.maximum(
            *(
                moment_variances(np.diag(f), connected(f))
                for f in (simulation.target, run.frequencies)
            )
        )
        size, variances = simulation.size, flatten(np.diag(spread), spread)
        states = run.measurement.states or 1
        one_state = min(1, FIRST_STATES / states) ** 0.5 / states
        self.brake = damping * _OWN_CURVATURE * variances
        self.brake += max(damping, 0.5) * _PHANTOM_STATES * simulation.spins * one_state
        self.brake[:size] = 0.01 * variances[:size] + 2 / self.first.effective_count
        self.ridge = flatten(np.zeros(size), ridge)
        self.scale = flatten(np.ones(size), simulation.gauge.pairs.astype(float))
        self.scale /= np.sqrt(variances + self.brake + self.ridge)
        roots = np.sqrt(np.maximum(1 + simulation.eigenvalues, 0.1))
        self.whitening = (simulation.modes / roots @ simulation.modes.T).astype(np.float32)
        slope = self._whiten(self.scale * self._centered(self.first.frequencies - self.target))
        self.scale *= 0.03 * np.linalg.norm(slope)  # L-BFGS first tries a step of length 1.

    def least(self, iterations: int) -> Floats:
        """Return the best change that leaves enough of the states' weight in place."""
        from scipy.optimize import minimize  # Slow to load, and it brings its own BLAS.

        options = {"maxiter": iterations, "maxfun": 3 * iterations, "ftol": 0, "gtol": 0}
        with threadpool_limits(1, user_api="blas"):
            best = minimize(self, 0 * self.scale, jac=True, method="L-BFGS-B", options=options)
        change, overlap = self.change(self.step(best.x)), self.last.effective_count
        while overlap < _LEAST_OVERLAP * self.first.effective_count:
            change = (change + self.base) / 2
            overlap = self.sums(change).effective_count
        return change

    def __call__(self, variables: Floats) -> tuple[float, Floats]:
        step = self.step(variables)
        change = self.change(step)
        self.last = self.sums(change) if variables.any() else self.first
        couplings = flatten(0 * self.simulation.p, self.run.parameters + change)
        value = (
            self.last.log_weight
            - self.first.log_weight
            - np.triu((change - self.base) * self.target).sum()
        )
        value += (self.ridge * couplings @ couplings + (self.brake * step) @ step) / 2
        slope = self._centered(self.last.frequencies - self.target)
        slope += self.ridge * couplings + self.brake * step
        return float(value), self._whiten(self.scale * slope)

    def step(self, variables: Floats) -> Floats:
        return self.scale * self._whiten(variables)

    def change(self, step: Floats) -> Floats:
        singles, pairs = unflatten(step)
        return self.base + pairs + np.diag(singles - pairs @ self.simulation.p)

    def sums(self, change: Floats) -> Sums:
        states = sum(track.count for track in self.tracks)
        jobs = self.simulation.spend(states * self.simulation.sum_seconds)
        return reweighted(self.tracks, np.triu(change), jobs)

    def _centered(self, gaps: Floats) -> Floats:
        """Turn a change of frequencies into that of each x_i, then each (x_i − p_i)(x_j − p_j)."""
        mixed = np.outer(np.diag(gaps), self.simulation.p)
        return flatten(np.diag(gaps), gaps - mixed - mixed.T)

    def _whiten(self, vector: Floats) -> Floats:
        singles, pairs = unflatten(vector)
        self.simulation.work += (5e-11 * len(singles) + 4e-8) * len(singles) ** 2
        pairs = self.whitening @ pairs.astype(np.float32) @ self.whitening
        return flatten(self.whitening @ singles, pairs)
