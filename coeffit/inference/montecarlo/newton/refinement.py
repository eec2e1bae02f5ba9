"""Take Newton steps until a model has the data's moments."""

from dataclasses import replace

from coeffit.inference.moments.arrays import Floats
from coeffit.inference.moments.misfit import in_brief
from coeffit.inference.montecarlo.newton.schedule import Schedule
from coeffit.inference.montecarlo.newton.step import newton_step
from coeffit.inference.montecarlo.runaway import Landscape
from coeffit.inference.montecarlo.runs import SWEEPS, Report, Run, Simulation

_MAX_STEPS = 80


def refine(
    simulation: Simulation, start: Run, seconds: float, ridge: Floats, report: Report
) -> tuple[Run, int]:
    """Take damped Newton steps within a budget of work. Return the best run and its steps.

    Each run is drawn after the step that it judges, so its misfit owes nothing to the states
    that the step was fitted to.
    """
    schedule = Schedule(simulation, start.misfit, seconds)
    run = simulation.run(
        start.parameters, start.landscape, schedule.states, SWEEPS, keep=schedule.kept
    )
    best, steps = start, 0
    for step in range(1, _MAX_STEPS + 1):
        damping, fraction = schedule.plan(run.misfit)
        change = fraction * newton_step(simulation, run, damping, ridge)
        parameters, landscape, share = _safe_part(simulation, run, change, schedule.states)
        del run  # Its states are large.
        run = simulation.run(parameters, landscape, schedule.states, SWEEPS, keep=schedule.kept)
        schedule.learn(run.misfit, share)
        spent = min(schedule.spent, 1)
        report(f"refining, step {step}: {in_brief(run.misfit)}; {spent:.0%} of the budget")
        if step == 1 or run.misfit.size < best.misfit.size or schedule.at_noise_floor(run.misfit):
            best, steps = replace(run, tracks=[]), step
        if schedule.finished(best.misfit):
            break
    return best, steps


def _safe_part(
    simulation: Simulation, run: Run, change: Floats, states: int
) -> tuple[Floats, Landscape, float]:
    """Halve a change until no state far from the data, which the run could not see, takes over."""
    allowed = max(3 * simulation.spread + 1, 1.5 * run.landscape.spread(simulation.center))
    sweeps = min(max(60, states // 3000), 300)
    for share in (1, 1 / 2, 1 / 4, 1 / 8, 1 / 16, 0):
        parameters = run.parameters + share * change
        landscape = simulation.survey(parameters, sweeps)
        if landscape.spread(simulation.center) <= allowed:
            break
    return parameters, landscape, share
