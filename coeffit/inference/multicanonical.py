"""Measure the moments of models near some data, by multicanonical Monte Carlo.

A model can have a second state, such as one with most neurons active, that holds most of the weight
and that a plain chain would not find in hours. So each measurement has two parts:

1. A *survey* estimates P(K), where K is the number of spins that are not in their reference state.
   It drags a chain through the whole range of K with a spring. The spring's mean force is the
   slope of log P(K) (umbrella integration).
2. A *run* samples the model with a bias on K that flattens every barrier of P(K). Each state is
   then weighted to undo the bias.
"""

from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np

from coeffit.inference.closed_forms import likely_covariance
from coeffit.inference.encoding import Codes, Encoding, Floats, Indices, connected, off_diagonal
from coeffit.inference.estimator import Estimator, Tally
from coeffit.inference.heat_bath import Budget, Chain, HeatBath, sweep_seconds
from coeffit.inference.moments import Misfit, Moments, misfit, normalized
from coeffit.runtime.resources import in_threads, progress

# The sweeps between two states of a run.
SWEEPS = 4
_BLOCK_STATES, _ROUND_SECONDS, _CALL_SECONDS = 4096, 2, 0.002
# Data are sparse if the mean of y is below the first. Variables are locked above the second |r|.
_SPARSE, _LOCKED = 0.25, 0.8
# A Potts model with more variables than this is treated as a protein's.
_LARGE_VARIABLES = 1000
# The most stops of a survey within the range of K, and the number past each end.
_MAX_STOPS, _OVERSHOOT = 200, 6
# The share of a chain's time that is spread evenly over K: where it may matter, and beyond.
_NEAR_SHARE, _FAR_SHARE = 0.3, 0.06
# A log probability that does not matter, and the height of a barrier that traps a plain chain.
_NEGLIGIBLE, _TRAPPING_BARRIER = -18, 8


@dataclass(frozen=True)
class Landscape:
    """The result of a survey: log P(K), and the codes at each stop on the way up and down."""

    log_p: Floats
    passes: tuple[Codes, Codes]

    def bias(self) -> Floats:
        """Return log weights on K that favour the tails and let a chain cross every barrier."""
        levels, p = np.arange(len(self.log_p)), np.exp(self.log_p)
        mean = float(p @ levels)
        # If K diffuses, its mean has the least noise when the time at each K follows this flux.
        pulls = (levels - mean) * p
        flux = np.abs(np.where(levels < mean, pulls.cumsum(), pulls[::-1].cumsum()[::-1])) + 1e-300
        likely = np.flatnonzero(self.log_p > _NEGLIGIBLE)
        shares = np.where((likely[0] <= levels) & (levels <= likely[-1]), _NEAR_SHARE, _FAR_SHARE)
        times = 0.7 * flux / flux.sum() + 0.3 * p + shares / len(levels)
        return np.asarray(np.log(times) - self.log_p)

    def starts(self, count: int) -> list[Codes]:
        """Return states spread over the biased distribution, from the two passes in turn."""
        weights = np.exp(self.log_p + self.bias()).cumsum()
        levels = np.searchsorted(weights, (np.arange(count) + 0.5) / count * weights[-1])
        nearest = [abs((x > 0).sum(axis=1) - levels[:, None]).argmin(axis=1) for x in self.passes]
        return [self.passes[n % 2][nearest[n % 2][n]] for n in range(count)]

    def trap(self) -> tuple[int, float] | None:
        """Return the distance in K and the log probability of a state behind a high barrier."""
        peak = int(self.log_p.argmax())
        for side in (self.log_p[peak:], self.log_p[peak::-1]):
            depths = side - np.minimum.accumulate(side)
            if depths.max() > _TRAPPING_BARRIER:
                return int(depths.argmax()), float(side[depths.argmax()])
        return None


@dataclass(frozen=True)
class Run:
    """A model's parameters, its survey, and its m and c as measured."""

    parameters: Floats
    landscape: Landscape
    moments: tuple[Floats, Floats]
    misfit: Misfit


class Simulation:
    """Surveys and runs of models near some data, from one stream of seeds.

    Attributes:
        encoding: The variables. K runs along the data's collective mode.
        data: The moments that a misfit refers to.
        target: The frequencies to aim at: the data's, with any pseudocount.
        p: The diagonal of the target.
        large: Whether the model is like a protein's, with very many Potts states.
        covariance: The covariance matrix of the variables that a good model roughly has.
        state_seconds: The work of drawing one state and adding it to a tally.
        work: All work so far.
    """

    def __init__(self, data: Moments, target: Moments, budget: Budget) -> None:
        self.data, self.budget, self.encoding = data, budget, target.encoding
        self.random, self.work = np.random.default_rng(budget.seed), 0.0
        # Sparse spins can only run away from silence, and Potts spins from their commonest states.
        self.dense = self.encoding.binary and np.diag(target.frequencies).mean() >= _SPARSE
        if self.dense:
            self.encoding = _along_leading_mode(target)
        self.target = self.encoding.frequencies(target.m, target.c)
        self.p, self.spins = np.diag(self.target), len(self.encoding.bounds) - 1
        self.large = not self.encoding.binary and len(self.p) > _LARGE_VARIABLES
        self.covariance = likely_covariance(target, self.encoding)
        self.groups = _locked_groups(normalized(self.covariance), self.encoding)
        active = self.p.sum() + self.spins / 20  # The bias adds active states.
        self.sweep_seconds = sweep_seconds(self.encoding, active)
        tally_seconds = 1e-9 * len(self.p) * (3 + active / 6)
        self.state_seconds = 1.1 * SWEEPS * self.sweep_seconds + tally_seconds

    def spend(self, seconds: float) -> int | None:
        """Count some work, and return the number of threads that it is worth."""
        self.work += seconds + _CALL_SECONDS
        return self.budget.threads(seconds)

    def survey(self, parameters: Floats, sweeps: int = 60) -> Landscape:
        """Drag one chain up from K = 0 and one down from K = N, for ``sweeps`` at each stop."""
        bath = HeatBath(self.encoding, parameters, self.groups, flip_all=False)
        levels, width = np.arange(self.spins + 1), max(1.0, self.spins / _MAX_STOPS)
        anchors = np.arange(-_OVERSHOOT * width, self.spins + (_OVERSHOOT + 1) * width, width)
        sweeps = max(10, sweeps * 400 // max(400, self.spins))

        def drag(task: tuple[Chain, Floats]) -> tuple[Floats, Codes]:
            chain, route = task
            stops, means = [], np.empty(len(route))
            for n, anchor in enumerate(route):
                codes, _ = bath.run(chain, sweeps, 1, -((levels - anchor) ** 2) / (2 * width))
                means[n] = np.count_nonzero(kept := codes[sweeps // 5 :]) / len(kept)
                stops.append(codes[-1].copy())
            forces = (means - route) / width
            order = np.lexsort((-forces, means))
            return np.interp(levels[:-1] + 0.5, means[order], forces[order]), np.array(stops)

        tasks = [(Chain([n] * self.spins, self.random), anchors[:: 1 - 2 * n]) for n in (0, 1)]
        jobs = self.spend(4 * sweeps * len(anchors) * self.sweep_seconds)
        (rising, up), (falling, down) = in_threads(drag, tasks, jobs)
        log_p = np.append(0, np.cumsum((rising + falling) / 2))
        return Landscape(log_p - np.logaddexp.reduce(log_p), (up, down))

    def run(self, parameters: Floats, landscape: Landscape, states: int) -> Run:
        """Measure a model on about this many states of fresh chains."""
        starts = landscape.starts(16 if len(self.p) <= 1000 else 4)
        teams = [[Chain(codes, self.random)] for codes in starts]
        length, bias = max(states // len(teams), 50), landscape.bias()
        stride = max(50, int(_ROUND_SECONDS / len(teams) / self.state_seconds))
        tallies: list[Tally] = []
        with progress("Monte Carlo states", length * len(teams)) as advance:
            for done in range(0, length, stride):
                burn_in, count = 0 if done else max(length // 10, 25), min(stride, length - done)
                estimator, parts, _ = self.advance(parameters, teams, bias, count, burn_in)
                tallies = list(map(add, tallies, parts)) if done else parts
                advance(count * len(teams))
        return Run(parameters, landscape, *self.pool(estimator, tallies, length * len(teams)))

    def advance(
        self, parameters: Floats, teams: list[list[Chain]], bias: Floats, count: int, skip: int = 0
    ) -> tuple[Estimator, list[Tally], Codes]:
        """Take ``count`` states from each chain, after passing over ``skip``.

        A team is the chains of one task. Returns the model's estimator, each team's tally, and the
        codes of the latest states.
        """
        bath = HeatBath(self.encoding, parameters, self.groups, self.dense)
        estimator = Estimator(self.encoding, parameters, self.p)

        def task(team: list[Chain]) -> tuple[Tally, Codes]:
            for chain in team if skip else ():
                bath.run(chain, 1, skip * SWEEPS, bias)
            tallies: list[Tally] = []
            for block in np.array_split(np.arange(count), -(-count * len(team) // _BLOCK_STATES)):
                codes = np.vstack([bath.run(x, len(block), SWEEPS, bias)[0] for x in team])
                part = estimator.tally(codes, -bias[np.count_nonzero(codes, axis=1)])
                tallies = [reduce(add, tallies, part)]
            return tallies[0], codes

        jobs = self.spend(count * sum(map(len, teams)) * self.state_seconds)
        tallies, latest = zip(*in_threads(task, teams, jobs), strict=True)
        return estimator, list(tallies), np.vstack(latest)

    def pool(
        self, estimator: Estimator, parts: list[Tally], states: int
    ) -> tuple[tuple[Floats, Floats], Misfit]:
        """Return m, c and their misfit. The noise is the scatter of the parts.

        So it includes any slow mixing, as long as the parts come from different chains.
        """
        total = reduce(add, parts)
        m, c = self.encoding.moments(estimator.frequencies(total))
        variances = np.zeros_like(c)
        for part in parts:
            own_m, own_c = self.encoding.moments(estimator.frequencies(part))
            gaps = off_diagonal(own_c - c + np.outer(own_m - m, own_m - m)) + np.diag(own_m - m)
            variances += (np.exp(part.log_weight - total.log_weight) * gaps) ** 2
        self.work += 4e-8 * c.size * len(parts)
        return (m, c), misfit(self.data, m, c, variances * len(parts) / (len(parts) - 1), states)


def _along_leading_mode(data: Moments) -> Encoding:
    """Take one end of the leading mode of two-state spins as their reference states."""
    leading = np.linalg.eigh(normalized(connected(data.frequencies)))[1][:, -1]
    (matrix, shift), end = data.encoding.to_x, leading * np.copysign(1, leading.sum()) < 0
    return Encoding.favoured_by(matrix @ end + shift, data.sizes)


def _locked_groups(r: Floats, encoding: Encoding) -> list[Indices]:
    """Return the groups of variables that are nearly copies of each other, one to a spin."""
    from scipy.sparse.csgraph import connected_components

    _, labels = connected_components((np.abs(r) > _LOCKED) & encoding.pairs, directed=False)
    groups = [np.flatnonzero(labels == n) for n in np.flatnonzero(np.bincount(labels) > 1)]
    return [group[np.unique(encoding.spins[group], return_index=True)[1]] for group in groups]
