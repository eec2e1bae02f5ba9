"""One step of the refinement: raise the likelihood that a run's reweighted states predict."""

import numpy as np
from threadpoolctl import threadpool_limits

from coeffit.inference.moments.arrays import Floats, flatten, unflatten
from coeffit.inference.moments.misfit import centered, moment_variances
from coeffit.inference.montecarlo.reweighting import Sums, reweighted
from coeffit.inference.montecarlo.runs import Run, Simulation

ITERATIONS = 15
# The standard deviation of the Gaussian prior on each J of ±1 spins.
PRIOR_WIDTH = 0.5
# At damping 1, a step is held back by this share of each moment's own curvature, and by as much
# as this many states a spin would give. The second keeps noise in rare pairs from waking the tail.
_OWN_CURVATURE, _PHANTOM_STATES = 0.3, 0.6
_LEAST_OVERLAP = 0.2


def newton_step(simulation: Simulation, run: Run, damping: float, prior: bool) -> Floats:
    """Return a change of the parameters, found by L-BFGS on the reweighted states."""
    from scipy.optimize import minimize  # Slow to load, and it brings its own BLAS.

    cost = _Cost(simulation, run, damping, prior)
    options = {"maxiter": ITERATIONS, "maxfun": 3 * ITERATIONS, "ftol": 0, "gtol": 0}
    with threadpool_limits(1, user_api="blas"):
        origin = np.zeros(len(cost.scale))
        best = minimize(cost, origin, jac=True, method="L-BFGS-B", options=options)
    change = cost.change(cost.step(best.x))
    overlap = cost.last.effective_count
    while overlap < _LEAST_OVERLAP * run.sums.effective_count:
        change /= 2
        overlap = cost.sums(change).effective_count
    return change


class _Cost:
    """Minus the log likelihood, plus prior and damping, in variables that make it nearly round.

    A step holds the coefficients of x_i and (x_i − p_i)(x_j − p_j). The variables scale each by
    its deviation, and whiten both indices with (1 + r)^(−1/2), which is exact for Gaussians.
    """

    def __init__(self, simulation: Simulation, run: Run, damping: float, prior: bool) -> None:
        self.simulation, self.run, self.last = simulation, run, run.sums
        spins, target, found = simulation.spins, simulation.target, run.measurement.frequencies
        variances = np.maximum(moment_variances(target), moment_variances(found))
        one_state = 1 / run.sums.effective_count
        self.brake = damping * _OWN_CURVATURE * variances
        self.brake += max(damping, 0.5) * _PHANTOM_STATES * spins * one_state
        self.brake[:spins] = 0.01 * variances[:spins] + 2 * one_state
        self.ridge = prior / (simulation.samples * (4 * PRIOR_WIDTH) ** 2)
        self.scale = 1 / np.sqrt(variances + self.brake + self.ridge)
        roots = np.sqrt(np.maximum(1 + simulation.eigenvalues, 0.1))
        self.whitening = simulation.modes / roots @ simulation.modes.T
        slope = self._whiten(self.scale * centered(found - target, simulation.p))
        self.scale *= 0.03 * np.linalg.norm(slope)  # L-BFGS first tries a step of length 1.

    def __call__(self, variables: Floats) -> tuple[float, Floats]:
        step, target = self.step(variables), self.simulation.target
        change = self.change(step)
        self.last = self.sums(change)
        couplings = flatten(0 * self.simulation.p, self.run.parameters + change)
        value = self.last.log_weight - self.run.sums.log_weight - np.triu(change * target).sum()
        value += (self.ridge * couplings @ couplings + (self.brake * step) @ step) / 2
        slope = centered(self.last.frequencies - target, self.simulation.p)
        slope += self.ridge * couplings + self.brake * step
        return float(value), self._whiten(self.scale * slope)

    def step(self, variables: Floats) -> Floats:
        return self.scale * self._whiten(variables)

    def change(self, step: Floats) -> Floats:
        singles, pairs = unflatten(step)
        return pairs + np.diag(singles - pairs @ self.simulation.p)

    def sums(self, change: Floats) -> Sums:
        states = self.run.measurement.states or 0
        jobs = self.simulation.spend(states * self.simulation.sum_seconds)
        return Sums.of(reweighted(self.run.tracks, np.triu(change), jobs))

    def _whiten(self, vector: Floats) -> Floats:
        singles, pairs = unflatten(vector)
        self.simulation.work += 1e-10 * len(singles) ** 3
        return flatten(self.whitening @ singles, self.whitening @ pairs @ self.whitening)
