"""Refine a model by stochastic gradient ascent on its likelihood, until it has the data's moments.

The gradient of the log likelihood is the data's frequencies less the model's. Each step estimates
it from a few states of chains that run on from step to step. The steps are small, so the chains
keep up, and they meet any second state of the model while its weight is still low.

The constants were tuned on spike trains, spin glasses, votes and alignments. They decide how fast
the refinement converges. Whether it has converged is always decided by a run of fresh chains.
"""

import math
from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np

from coeffit.inference.encoding import Codes, Floats, Singles
from coeffit.inference.estimator import Tally
from coeffit.inference.heat_bath import Chain
from coeffit.inference.moments import Misfit, beyond_noise, moment_variances, noise
from coeffit.inference.multicanonical import Run, Simulation
from coeffit.runtime.numbers import Array
from coeffit.runtime.resources import in_threads

# The standard deviation of the Gaussian prior on each J. For 0/1 variables it is 4 times that.
PRIOR_WIDTH = 0.5
# A Potts state is rare below this share of the samples, and below this number.
_RARE_SHARE, _RARE_COUNT = 0.02, 100
# The most curvature, for one sample, that the prior adds between two rare states.
_MOST_NARROWING = 0.01
# A misfit of half the sampling error adds an eighth to the uncertainty that the data leave anyway.
GOAL, _GOOD_ENOUGH = 0.5, 0.8
_TEAMS, _CHAINS, _FIRST_STATES = 4, 64, 16
# After this many steps, a misfit that is good enough is accepted.
_PATIENCE = 600
_MOMENTUM, _SLOWEST_PACE = 0.5, 0.05
# No step changes a parameter by more than this.
_LONGEST_STEP = 0.3
# The modes whose curvature is measured, and the states and the weight of one measurement.
_MODES, _PROBE_STATES, _PROBE_WEIGHT = 64, 512, 0.1


class _Tuning(NamedTuple):
    """What differs between two-state spins and spins with more states.

    Attributes:
        pair_rate: The share of an approximate Newton step that the couplings take.
        field_rate: The same for the fields.
        padding: What is added to each variable's variance. It slows the rare ones.
        floor: A pair's variance is taken as at least this share of that for independent spins.
        visits: A pair that a step's states show fewer times than this is slowed too, as its
            gradient is mostly noise.
        most_gain: No step may expect to raise the log likelihood of a sample by more than this.
        survey_steps: The steps between two surveys.
        later_pace: The factor on the pace each time that the runs are lengthened. The pace is the
            share of ``pair_rate`` in use.
        round_steps: The steps of a round. The misfit is estimated once a round.
        quick_steps: So many steps use few states, unless the correlations already fit.
    """

    pair_rate: float
    field_rate: float
    padding: float
    floor: float
    visits: float
    most_gain: float
    survey_steps: int
    later_pace: float
    round_steps: int
    quick_steps: int


_TWO_STATES = _Tuning(0.05, 0.15, 0.0001, 0.2, 0.3, 0.1, 6, 1.0, 25, 100)
# An alignment holds families of near copies, between which chains move slowly. At the rates above,
# one family would take all the weight before the chains found it. The means also lag for as long as
# the couplings drift, so those slow down in the end.
_MORE_STATES = _Tuning(0.01, 0.05, 0.02, 1.0, 0.1, 1.5, 25, 0.25, 50, 300)
# A protein has too many variables for many steps. But it starts from pseudolikelihood, whose
# correlations nearly fit, and further steps on the couplings would only dig deep, narrow minima.
# So the couplings are held as soon as the correlations fit, and the fields alone catch up.
_LARGE = _Tuning(0.01, 0.15, 0.02, 1.0, 1.0, 1.5, 25, 0.4, 14, 60)


def refine(simulation: Simulation, start: Run, seconds: float, prior: bool) -> tuple[Run, int]:
    """Take rounds of steps within a budget of work. Return the best fresh run and its steps.

    At first each step uses few states. Once noise limits it, each round uses more
    states than the one before, and the parameters are averaged over the latest rounds.
    """
    began, report, large = simulation.work, simulation.budget.report, simulation.large
    tuning = _TWO_STATES if simulation.encoding.binary else _LARGE if large else _MORE_STATES
    ascent = _Ascent(simulation, start.parameters, tuning, prior)
    best, best_steps, count, pace = start, 0, _FIRST_STATES, 1.0
    mean, averaged, least = start.parameters, 0, np.inf
    held, closest = False, (np.inf, mean)
    while True:
        left = seconds - (simulation.work - began)
        steps = int(np.clip(left / 2 / ascent.step_seconds(count), 1, tuning.round_steps))
        latest, found = ascent.take(steps, count, 0 if held else pace)
        states, spent = steps * count * _CHAINS, (simulation.work - began) / seconds
        report(f"refining, step {ascent.steps}: {in_brief(found)}; {spent:.0%} of the budget")
        mean, averaged = mean + (latest - mean) * states / (averaged + states), averaged + states
        # Aim lower while little is spent, and settle for more later.
        goal = float(np.interp(spent, [0, 0.01, 0.25], [0.3, GOAL, _GOOD_ENOUGH]))
        goal = _GOOD_ENOUGH if large or ascent.steps > _PATIENCE else goal
        last = steps < tuning.round_steps
        if large:
            held = found.c < (0.9 if found.m > found.c else 0.75)
            closest = min(closest, (found.size, latest), key=lambda x: x[0])
            # The chains have fallen into a deep minimum, or the correlations are still far off.
            if found.c > max(3 * least, 2) or (spent > 0.4 and found.c > 1.2):
                report("the refinement is not approaching the data, so it stops early")
                mean, averaged, last = closest[1], states, True
        # A fresh run has noise of its own, and as much again from that of the mean parameters.
        if last or max(found.size, noise(found) * math.sqrt(2 * states / averaged)) < goal:
            affordable = (1 - spent) * seconds / simulation.state_seconds
            run = simulation.run(mean, simulation.survey(mean, 200), int(min(averaged, affordable)))
            report(f"checking afresh: {in_brief(run.misfit)}")
            if not best_steps or run.misfit.size < best.misfit.size:
                best, best_steps = run, ascent.steps
            # A converged run may miss the goal by its own noise. More steps would not mend that.
            if last or (best.misfit.size <= 1 and beyond_noise(best.misfit) <= goal):
                return best, best_steps
        averaged = averaged // 2 if 0.7 * least < found.c < _GOOD_ENOUGH else 0
        late, stalled = ascent.steps >= tuning.quick_steps, found.c > 0.96 * least
        noisy = 0 if simulation.encoding.binary else 3 * found.noise_c  # Its chains mix slowly.
        if found.c > max(1.5 * least, 1, noisy):  # The steps overshoot.
            count = count + late * count // 4
            pace = max(pace / 2, _SLOWEST_PACE)
            least = 1.5 * least
        elif late and stalled and found.c > max(_GOOD_ENOUGH, 3 * found.noise_c):
            # The prior of rare states is in the way.
            count, ascent.ridge = int(1.3 * count), np.maximum(ascent.ridge / 2, ascent.ridge.min())
        elif found.size < 2.5 * noise(found) and (late or found.c < 0.8 * goal):
            # Noise is in the way.
            count, pace = int(1.8 * count), max(pace * tuning.later_pace, _SLOWEST_PACE)
        elif not late or found.c < 0.9 * least:
            pace = min(1.5 * pace, 1)
        least = min(least, found.c)


def in_brief(found: Misfit) -> str:
    return f"misfit {found.m:.2f} in m, {found.c:.2f} in c, noise {noise(found):.2f}"


class _Ascent:
    """The parameters ``theta`` and the chains of one refinement.

    A step changes the coefficients of y_a and of (y_a − p_a)(y_b − p_b), which are less correlated
    than the parameters. It is the gradient times an approximate inverse of the Hessian:

    - For the fields that is the inverse of the covariance matrix.
    - The gradient of the couplings is divided by each pair's standard deviation. Both its indices
      are then multiplied by the inverse of the correlation matrix 1 + r. Then it is divided by the
      standard deviation again. For Gaussian variables this would be Newton's step.
    - Along the leading modes of r real data have heavy tails, and far more curvature than that. So
      there the curvature is measured on the chains' states.

    Off a known graph the gradient and the step are set to zero.
    """

    def __init__(self, simulation: Simulation, start: Floats, tuning: _Tuning, prior: bool) -> None:
        self.simulation, self.theta, self.tuning, self.steps = simulation, start, tuning, 0
        self.ridge, self.bias = prior * _ridge(simulation), np.zeros(simulation.spins + 1)
        self.velocity = np.zeros_like(self.theta)
        chains = [Chain([0] * simulation.spins, simulation.random) for _ in range(_CHAINS)]
        self.teams = [chains[n::_TEAMS] for n in range(_TEAMS)]
        c, padding = simulation.covariance, self.tuning.padding * np.eye(len(simulation.p))
        self.response, own = np.linalg.inv(c + padding / 10), np.diag(c + padding)
        floor = self.tuning.floor * np.outer(own, own)
        self.variances = np.maximum(moment_variances(simulation.p, c), floor)
        values, modes = np.linalg.eigh((c + padding) / np.sqrt(np.outer(own, own)))
        values, self.modes = np.maximum(values[::-1], 0.1), modes[:, ::-1].astype(np.float32)
        self.inverse = (self.modes / values @ self.modes.T).astype(np.float32)
        # The curvature for each leading mode with each mode: that of Gaussians, and as measured.
        self.gaussian = self.curvature = np.outer(values[:_MODES], values).astype(np.float32)

    def step_seconds(self, count: int) -> float:
        """Return the work of a step with ``count`` states from each chain."""
        size = len(self.theta)
        matrices = 1e-9 * size**2 * (80 + size / 20)
        return float(count * _CHAINS * self.simulation.state_seconds + matrices)

    def take(self, steps: int, count: int, pace: float) -> tuple[Floats, Misfit]:
        """Take some steps. Return their mean parameters, and the misfit of all their states."""
        simulation, mean, totals = self.simulation, np.zeros_like(self.theta), list[Tally]()
        spread = np.sqrt(self.variances + self.ridge + self.tuning.visits / (count * _CHAINS))
        scale = (simulation.data.joined(simulation.encoding.spins) / spread).astype(np.float32)
        # With more states the first steps are steadier without a bias. Two states can run away.
        biased = simulation.encoding.binary or count > _FIRST_STATES
        for _ in range(steps):
            if biased and self.steps % self.tuning.survey_steps == 0:
                self.bias = simulation.survey(self.theta, min(max(20, count), 300)).bias()
            estimator, parts, codes = simulation.advance(self.theta, self.teams, self.bias, count)
            simulation.work += self.step_seconds(0)
            self.steps += 1
            total, mean = reduce(add, parts), mean + self.theta / steps
            parts = [Tally(part.log_weight - total.log_weight, part.means) for part in parts]
            totals = list(map(add, totals, parts)) if totals else parts
            if self.steps % 2 and pace:
                self._measure_curvature(codes[:: max(1, len(codes) // _PROBE_STATES)], scale)
            self._step(simulation.target - estimator.frequencies(total), scale, pace)
        return mean, simulation.pool(estimator, totals, steps * count * _CHAINS)[1]

    def _measure_curvature(self, codes: Codes, scale: Singles) -> None:
        """Update the curvature, which is the variance of the scaled products in pairs of modes.

        The square of a sum over the states with random signs has that variance as its mean.
        """
        simulation, logs = self.simulation, -self.bias[np.count_nonzero(codes, axis=1)]
        weights = np.exp(logs - np.logaddexp.reduce(logs))
        signed = np.sqrt(weights + 1e-20) * simulation.random.choice([-1, 1], len(weights))
        y = (simulation.encoding.variables(codes) - simulation.p).astype(np.float32)
        products = (y.T * (signed - weights * signed.sum()).astype(np.float32)) @ y
        squares = (self.modes[:, :_MODES].T @ (scale * products) @ self.modes) ** 2
        self.curvature = self.curvature + np.float32(_PROBE_WEIGHT) * (squares - self.curvature)

    def _step(self, gaps: Floats, scale: Singles, pace: float) -> None:
        """Move the parameters. ``gaps`` is the target less the model's frequencies.

        At a pace of 0 the couplings stay as they are.
        """
        p, singles = self.simulation.p, np.diag(gaps)
        change = np.diag(self._limited(self.tuning.field_rate * self.response @ singles, singles))
        if pace:
            mixed = np.outer(singles, p)
            slope = scale * (gaps - mixed - mixed.T - self.ridge * self.theta).astype(np.float32)
            share = pace * self.tuning.pair_rate
            change += scale * self._limited(share * self._newton_step(slope), slope / 2)
        self.velocity = _MOMENTUM * self.velocity + change
        step = self.velocity = np.clip(self.velocity, -_LONGEST_STEP, _LONGEST_STEP)
        # A centered product (y_a − p_a)(y_b − p_b) also holds a field on each of its variables.
        self.theta = self.theta + step - np.diag(step @ p - np.diag(step) * p)

    def _newton_step(self, slope: Singles) -> Array:
        """Multiply the couplings' scaled gradient, V × V, by the approximate inverse Hessian."""
        # What the measured curvature takes away. Adding the transpose counts the corner twice.
        less = 1 / self.gaussian - 1 / np.maximum(self.curvature, self.gaussian)
        less[:, :_MODES] /= 2
        # The blocks of rows are fixed, so that the result does not depend on the threads.
        leading, blocks = self.modes[:, :_MODES], np.array_split(self.inverse, 4)
        jobs = self.simulation.budget.threads(self.step_seconds(0) / 4)
        half = np.vstack([*in_threads(lambda x: x @ slope @ self.inverse / 2, blocks, jobs)])
        half -= leading @ ((leading.T @ slope @ self.modes * less) @ self.modes.T)
        return np.asarray(half + half.T)

    def _limited(self, step: Array, slope: Array) -> Array:
        """Shorten a step that expects to gain too much. The gradient holds only close by."""
        most = self.tuning.most_gain
        return step * (most / max(float(np.vdot(step, slope)), most))


def _ridge(simulation: Simulation) -> Floats:
    """Return the prior's curvature on each coupling, for one sample.

    The prior is narrower between rare Potts states. A few samples that share many of those, such
    as truncated sequences, would otherwise give the model a deep and narrow energy minimum, which
    no chain can find or leave.
    """
    samples = simulation.data.samples
    rarity = min(_RARE_SHARE, _RARE_COUNT / samples) / simulation.p
    narrowing = np.outer(rarity, rarity) ** 1.5 * (not simulation.encoding.binary)
    usual = 1 / (samples * (4 * PRIOR_WIDTH) ** 2)
    return np.asarray(usual + np.minimum(usual * narrowing, _MOST_NARROWING))
