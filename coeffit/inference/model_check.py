"""Measure the moments of a fit and, for ``auto``, refine it if they are too far from the data's."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from coeffit.errors import CheckFailed, Refused
from coeffit.inference.closed_forms import fit_bethe
from coeffit.inference.encoding import Floats, Parameters
from coeffit.inference.exact_fit import is_quick, moments_of
from coeffit.inference.fit_request import SETTLED, Fit, Request
from coeffit.inference.heat_bath import Budget
from coeffit.inference.methods import fit_regressions
from coeffit.inference.moments import Misfit, Moments, beyond_noise, misfit, noise
from coeffit.inference.multicanonical import Run, Simulation
from coeffit.inference.refinement import GOAL, in_brief, refine

# The work that a check and a refinement may take, at an effort of 1.
_CHECK_SECONDS, _REFINE_SECONDS = 30, 320
_FIRST_STATES = 24_000
# The penalty of a pseudolikelihood fit that serves as a start. Weaker ones give deep minima.
_START_PENALTY = 20


@dataclass(frozen=True)
class Checked:
    """The final h and J, their m and c, the misfit, any ``Landscape.trap``, and the steps taken."""

    parameters: Parameters
    moments: tuple[Floats, Floats]
    misfit: Misfit
    trap: tuple[int, float] | None = None
    steps: int = 0


def check_fit(
    fit: Fit, data: Moments, target: Moments, request: Request, budget: Budget
) -> Checked:
    """Check a fit by a sum over all states where that is affordable, or else by Monte Carlo.

    ``target`` is the data with any pseudocount.
    """
    if not all(np.abs(part).max() < 1e100 for part in fit.parameters):
        raise CheckFailed(f"--method {fit.method} diverges on these data; use --method auto")
    if is_quick(data) or fit.method == "exact" or fit.cluster_size == data.spins:
        found = moments_of(fit.parameters, target.encoding, request.jobs)
        return Checked(fit.parameters, found, misfit(data, *found))
    simulation, automatic = Simulation(data, target, budget), request.method == "auto"
    budget.report(f"checking the model of {data.spins:,} spins by Monte Carlo")
    run = _glance(simulation, fit.parameters)
    run = _lengthened(simulation, run, GOAL if automatic else 1, _CHECK_SECONDS * budget.effort)
    if automatic and (beyond_noise(run.misfit) > GOAL or (fit.step or 0) > SETTLED):
        budget.report(f"the {fit.method} fit is not enough: {in_brief(run.misfit)}")
        start = _start(simulation, fit, run, target, request)
        best, steps = refine(
            simulation, start, _REFINE_SECONDS * budget.effort, request.pseudocount != 0
        )
        best = _lengthened(simulation, best, 1, 2 * _CHECK_SECONDS * budget.effort)
        if best.misfit.size <= max(1, run.misfit.size):
            parameters = simulation.encoding.h_and_J(best.parameters)
            return Checked(parameters, best.moments, best.misfit, best.landscape.trap(), steps)
    return Checked(fit.parameters, run.moments, run.misfit, run.landscape.trap())


def _start(simulation: Simulation, fit: Fit, run: Run, target: Moments, request: Request) -> Run:
    """Return the model to refine: pseudolikelihood's if it is large, or the best of a few."""
    if target.rows is not None and simulation.large:
        brief = replace(request, pseudocount=_START_PENALTY)
        return _glance(simulation, fit_regressions(target, brief, tolerance=0.05).parameters)
    others = [target.independent, *fit.earlier]
    with suppress(Refused):
        others += [] if fit.method == "bethe" else [fit_bethe(target, request).parameters]
    runs = [run, *(_glance(simulation, other) for other in others)]
    return min(runs, key=lambda candidate: candidate.misfit.size)


def _glance(simulation: Simulation, model: Parameters) -> Run:
    """Measure a model briefly."""
    parameters = simulation.encoding.parameters(*model)
    states = min(_FIRST_STATES, int(1 / simulation.state_seconds))
    return simulation.run(parameters, simulation.survey(parameters), states)


def _lengthened(simulation: Simulation, run: Run, goal: float, seconds: float) -> Run:
    """Repeat a run at greater length until it tells which side of ``goal`` the misfit is on."""
    deadline = simulation.work + seconds
    while run.misfit.size > goal and beyond_noise(run.misfit) <= max(goal, noise(run.misfit)):
        states = run.misfit.states or 0
        wanted = states * min(max(2.0, (noise(run.misfit) / (0.7 * goal)) ** 2), 30)
        affordable = (deadline - simulation.work) / simulation.state_seconds
        if affordable < 1.5 * states:
            break
        longer = int(wanted if 4 * wanted < affordable else affordable)
        run = simulation.run(run.parameters, run.landscape, longer)
    return run
