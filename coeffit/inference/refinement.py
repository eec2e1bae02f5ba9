"""Check a model by Monte Carlo, and refine it until it has the data's moments."""

from collections.abc import Callable
from dataclasses import replace

from coeffit.inference.landscape import Landscape
from coeffit.inference.misfit import Misfit, beyond_noise, in_brief, noise
from coeffit.inference.moments import Floats
from coeffit.inference.newton_step import ITERATIONS, newton_step
from coeffit.inference.simulation import Run, Simulation

# Half the sampling error adds an eighth to the uncertainty that the data leave anyway.
GOAL = 0.5
_CHECK_SWEEPS, _REFINE_SWEEPS = 2, 8
_FIRST_STATES = 24_000
_MAX_ROUNDS = 80
_LONGEST_RUNS = 8  # The budget pays for this many steps on runs of the greatest length.
_KEPT_BYTES = 400 << 20


def glance(simulation: Simulation, parameters: Floats) -> Run:
    """Measure a model briefly."""
    states = min(_FIRST_STATES, int(1 / simulation.state_seconds(_CHECK_SWEEPS)))
    return simulation.run(parameters, simulation.survey(parameters), states, _CHECK_SWEEPS)


def check(simulation: Simulation, run: Run, goal: float, seconds: float) -> Run:
    """Repeat a run at greater length until it tells which side of ``goal`` the misfit is on."""
    deadline = simulation.work + seconds
    while run.misfit.size > goal and not _clearly_above(run.misfit, goal):
        states = run.measurement.states or 0
        wanted = states * min(max(2.0, (noise(run.misfit) / (0.7 * goal)) ** 2), 30)
        affordable = (deadline - simulation.work) / simulation.state_seconds(_CHECK_SWEEPS)
        if affordable < 1.5 * states:
            break
        longer = int(min(wanted, affordable))
        run = simulation.run(run.parameters, run.landscape, longer, _CHECK_SWEEPS)
    return run


def refine(
    simulation: Simulation, start: Run, seconds: float, prior: bool, report: Callable[[str], object]
) -> tuple[Run, int]:
    """Take damped Newton steps within a budget of work. Return the best run and its steps.

    Runs grow as their noise starts to hide the misfit. Each is drawn after the step that it
    judges, so its misfit owes nothing to the states that the step was fitted to.
    """
    began = simulation.work
    per_state = simulation.state_seconds(_REFINE_SWEEPS) + (ITERATIONS + 2) * simulation.sum_seconds
    most = _most_states(simulation, seconds / _LONGEST_RUNS / per_state)
    telling = (start.measurement.states or 0) * (2 * noise(start.misfit)) ** 2
    states = int(min(max(_FIRST_STATES, telling / max(start.misfit.size, GOAL) ** 2), most // 4))
    run = simulation.run(start.parameters, start.landscape, states, _REFINE_SWEEPS, keep=True)
    best, steps, damping, spent = start, 0, 2.0, 0.0
    history: list[float] = []
    for step in range(1, _MAX_ROUNDS + 1):
        before = run.misfit
        history.append(before.c)
        stalled = len(history) > 3 and min(history[-3:]) > 0.8 * min(history[:-3])
        if stalled or before.size < 3 * noise(before) or before.c < 3 * before.noise_c:
            states = min(int(1.6 * states), most)
        next_share = states * per_state / seconds
        # Once the pairs are right or work runs short, a stiff step mends the collective modes.
        closing = before.c < _goal(spent) or (spent + 2.5 * next_share > 1 and before.c < 3)
        change = newton_step(simulation, run, max(damping, 8.0) if closing else damping, prior)
        parameters, landscape, share = _safe_part(simulation, run, change, states)
        del run  # Its states are large.
        run = simulation.run(parameters, landscape, states, _REFINE_SWEEPS, keep=True)
        damping = _next_damping(damping, share, before, run.misfit)
        spent = (simulation.work - began) / seconds
        report(f"refining, step {step}: {in_brief(run.misfit)}; {min(spent, 1):.0%} of the budget")
        if step == 1 or run.misfit.size < best.misfit.size:
            best, steps = replace(run, tracks=[]), step
        only_noise = states == most and beyond_noise(run.misfit) <= GOAL and run.misfit.size <= 0.8
        if best.misfit.size <= _goal(spent) or only_noise or spent + next_share / 2 > 1:
            break
    return best, steps


def _goal(spent: float) -> float:
    """Aim lower while little of the budget is spent, and settle for more near its end."""
    return GOAL / 2 if spent < 0.02 else GOAL if spent < 0.5 else 0.8


def _clearly_above(misfit: Misfit, goal: float) -> bool:
    return beyond_noise(misfit) > max(goal, noise(misfit))


def _most_states(simulation: Simulation, affordable: float) -> int:
    state_bytes = 12 + min(2 * simulation.p.sum() + simulation.spins / 40, simulation.spins / 2.5)
    return int(min(affordable, _KEPT_BYTES / state_bytes))


def _safe_part(
    simulation: Simulation, run: Run, change: Floats, states: int
) -> tuple[Floats, Landscape, float]:
    """Halve a change until no state far from the data, which the run could not see, takes over."""
    allowed = max(3 * simulation.spread + 1, 1.5 * run.landscape.spread(simulation.center))
    sweeps = min(max(60, states // 2000), 600)
    for share in (1, 1 / 2, 1 / 4, 1 / 8, 1 / 16, 0):
        parameters = run.parameters + share * change
        landscape = simulation.survey(parameters, sweeps)
        if landscape.spread(simulation.center) <= allowed:
            break
    return parameters, landscape, share


def _next_damping(damping: float, share: float, before: Misfit, after: Misfit) -> float:
    """Damp more after a step that failed, less after one that worked, but never fit noise."""
    if share < 1:
        return min(damping / max(share, 0.04) ** 0.7, 100)
    if after.c > 1.2 * before.c:
        return min(2 * damping, 100)
    return max(damping / 2, 0.5 if after.c < 4 * after.noise_c else 0.1)
