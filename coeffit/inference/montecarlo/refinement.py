"""Check a model by Monte Carlo, and refine it until it has the data's moments."""

from collections.abc import Callable
from dataclasses import replace

from coeffit.inference.moments.arrays import Floats
from coeffit.inference.moments.misfit import Misfit, beyond_noise, in_brief, noise
from coeffit.inference.montecarlo.newton_step import newton_step
from coeffit.inference.montecarlo.runaway import Landscape
from coeffit.inference.montecarlo.runs import Run, Simulation
from coeffit.inference.montecarlo.step_control import FIRST_STATES, KEPT, SWEEPS, Schedule

_CHECK_SWEEPS = 2
_MAX_STEPS = 80


def glance(simulation: Simulation, parameters: Floats) -> Run:
    """Measure a model briefly."""
    states = min(FIRST_STATES, int(1 / simulation.state_seconds(_CHECK_SWEEPS)))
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
        longer = int(wanted if 4 * wanted < affordable else affordable)
        run = simulation.run(run.parameters, run.landscape, longer, _CHECK_SWEEPS)
    return run


def refine(
    simulation: Simulation, start: Run, seconds: float, prior: bool, report: Callable[[str], object]
) -> tuple[Run, int]:
    """Take damped Newton steps within a budget of work. Return the best run and its steps.

    Each run is drawn after the step that it judges, so its misfit owes nothing to the states
    that the step was fitted to.
    """
    schedule = Schedule(simulation, start.misfit, seconds)
    run = simulation.run(start.parameters, start.landscape, schedule.states, SWEEPS, keep=KEPT)
    best, steps = start, 0
    for step in range(1, _MAX_STEPS + 1):
        damping, fraction = schedule.plan(run.misfit)
        change = fraction * newton_step(simulation, run, damping, prior)
        parameters, landscape, share = _safe_part(simulation, run, change, schedule.states)
        del run  # Its states are large.
        run = simulation.run(parameters, landscape, schedule.states, SWEEPS, keep=KEPT)
        schedule.learn(run.misfit, share)
        spent = min(schedule.spent, 1)
        report(f"refining, step {step}: {in_brief(run.misfit)}; {spent:.0%} of the budget")
        if step == 1 or run.misfit.size < best.misfit.size or schedule.at_noise_floor(run.misfit):
            best, steps = replace(run, tracks=[]), step
        if schedule.finished(best.misfit):
            break
    return best, steps


def _clearly_above(misfit: Misfit, goal: float) -> bool:
    return beyond_noise(misfit) > max(goal, noise(misfit))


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
