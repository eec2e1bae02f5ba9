"""How long each run of the refinement is, how much each step is damped, and when to stop.

The constants were tuned on real and synthetic spike trains, spin glasses and votes. They decide
how fast the refinement converges, and never whether a model is reported as converged.
"""

from coeffit.inference.moments.misfit import Misfit, beyond_noise, noise
from coeffit.inference.montecarlo.newton.step import ITERATIONS
from coeffit.inference.montecarlo.runs import FIRST_STATES, GOAL, GOOD_ENOUGH, SWEEPS, Simulation

_KEPT_SHARE = 0.5
_LONGEST_RUNS = 8  # The budget pays for this many steps on runs of the greatest length.
_KEPT_BYTES = 400 << 20
_STIFF, _MAX_DAMPING = 8.0, 100.0


class Schedule:
    """The state of one refinement. ``states`` is the length of its next run."""

    def __init__(self, simulation: Simulation, start: Misfit, seconds: float) -> None:
        self.simulation, self.began, self.seconds = simulation, simulation.work, seconds
        state_seconds = (
            simulation.state_seconds(SWEEPS) + _KEPT_SHARE * ITERATIONS * simulation.sum_seconds
        )
        state_bytes = 12 + 2 * simulation.size
        self.state_share = state_seconds / seconds
        self.most = int(
            min(1 / _LONGEST_RUNS / self.state_share, _KEPT_BYTES / _KEPT_SHARE / state_bytes)
        )
        telling = (start.states or 0) * (2 * noise(start) / max(start.size, GOAL)) ** 2
        self.states = int(min(max(FIRST_STATES, telling), self.most // 4))
        self.damping, self.averaged = 2.0, 1
        self.history: list[float] = []

    @property
    def kept(self) -> int:
        """Return how many of a run's states the next step reweights."""
        return self.states if self.states < 3 * FIRST_STATES else int(_KEPT_SHARE * self.states)

    @property
    def spent(self) -> float:
        """Return the share of the budget that is used."""
        return (self.simulation.work - self.began) / self.seconds

    @property
    def goal(self) -> float:
        """Aim lower while little of the budget is spent, and settle for more near its end."""
        return GOAL / 2 if self.spent < 0.02 else GOAL if self.spent < 0.5 else GOOD_ENOUGH

    def plan(self, misfit: Misfit) -> tuple[float, float]:
        """Return the damping of the next step and the part of it to take. Lengthen the runs once
        their noise hides the misfit, or progress stalls."""
        self.history.append(misfit.c)
        if self.at_noise_floor(misfit):
            self.averaged += 1  # Steps of 1/2, 1/3, … average the noise of several runs away.
            return max(self.damping, 2.0), 1 / self.averaged
        self.averaged, recent, older = 1, self.history[-3:], self.history[:-3]
        stalled = bool(older) and min(recent) > 0.8 * min(older)
        noisy = stalled or misfit.c < 3 * misfit.noise_c
        if noisy and noise(misfit) > 0.75 * self.goal:
            self.states = min(int(1.6 * self.states), self.most)
        # Once the pairs are right or work runs short, a stiff step mends the collective modes.
        short = self.spent + 2.5 * self.states * self.state_share > 1 and misfit.c < 3
        stiff = short or misfit.c < self.goal
        return max(self.damping, _STIFF) if stiff else self.damping, 1

    def learn(self, misfit: Misfit, share: float) -> None:
        """Damp more after a step that failed or was cut to a share, less after one that worked."""
        if share < 1:
            self.damping = min(self.damping / max(share, 0.04) ** 0.7, _MAX_DAMPING)
        elif misfit.c > 1.2 * self.history[-1]:
            self.damping = min(2 * self.damping, _MAX_DAMPING)
        else:
            self.damping = max(self.damping / 2, 0.3 if misfit.c < 4 * misfit.noise_c else 0.1)

    def at_noise_floor(self, misfit: Misfit) -> bool:
        """Tell whether a long run sees little but its own noise and that of the last one."""
        long = self.states == self.most or (
            noise(misfit) <= 0.75 * self.goal and misfit.c < self.goal
        )
        return long and misfit.size < 1.8 * noise(misfit)

    def finished(self, best: Misfit) -> bool:
        if self.states == self.most and beyond_noise(best) <= GOAL and best.size <= GOOD_ENOUGH:
            return True
        return best.size <= self.goal or self.spent + self.states * self.state_share / 2 > 1
