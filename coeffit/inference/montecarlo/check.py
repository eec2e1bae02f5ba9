"""Measure the moments of a fit and, for ``auto``, refine it if they are too far from the data's."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from coeffit.errors import CheckFailed, Refused
from coeffit.inference.methods import bethe, exact
from coeffit.inference.methods.request import PRIOR_WIDTH, SETTLED, Fit, Request
from coeffit.inference.moments.arrays import Floats, Parameters
from coeffit.inference.moments.misfit import Measurement, Misfit, beyond_noise, in_brief, noise
from coeffit.inference.moments.value import Moments
from coeffit.inference.montecarlo import small_steps
from coeffit.inference.montecarlo.newton import refinement
from coeffit.inference.montecarlo.runs import FIRST_STATES, GOAL, SWEEPS, Run, Simulation

_CHECK_SECONDS, _REFINE_SECONDS = 30, 320
_RARE_SHARE, _RARE_COUNT = 0.02, 100


@dataclass(frozen=True)
class Checked:
    """The final parameters and their moments. ``trap`` is that of ``Landscape.trap``."""

    parameters: Parameters
    measurement: Measurement
    trap: tuple[int, float] | None = None
    newton_steps: int = 0


def measure(fit: Fit, moments: Moments, request: Request) -> Checked:
    """Check a fit by a sum over all states where that is affordable, or else by Monte Carlo."""
    if not all(np.abs(part).max() < 1e100 for part in fit.parameters):
        raise CheckFailed(f"--method {fit.method} diverges on these data; use --method auto")
    if exact.is_quick(moments) or fit.method == "exact" or fit.cluster_size == moments.spins:
        found = exact.state_sum(*fit.parameters, moments.sizes, request.jobs)
        return Checked(fit.parameters, Measurement(*found))
    simulation = Simulation(moments, request.seed, request.jobs)
    gauge = simulation.gauge
    automatic = request.method == "auto"
    request.report(f"checking the model of {moments.spins:,} spins by Monte Carlo")
    run = _glance(simulation, gauge.to_matrix(*fit.parameters))
    run = _check(simulation, run, GOAL if automatic else 1, _CHECK_SECONDS * request.effort)
    if automatic and (beyond_noise(run.misfit) > GOAL or (fit.step or 0) > SETTLED):
        request.report(f"K = {fit.cluster_size} is not enough: {in_brief(run.misfit)}")
        best, steps = _refined(fit, moments, run, simulation, request)
        if best.misfit.size <= max(1, run.misfit.size):
            parameters = gauge.from_matrix(best.parameters)
            return Checked(parameters, best.measurement, best.landscape.trap(), steps)
    return Checked(fit.parameters, run.measurement, run.landscape.trap())


def _refined(
    fit: Fit, moments: Moments, run: Run, simulation: Simulation, request: Request
) -> tuple[Run, int]:
    """Refine the best of the cluster sums, the Bethe model and independent spins."""
    others = [moments.independent, *fit.earlier]
    with suppress(Refused):
        others.append(bethe.fit(moments, request).parameters)
    runs = [run, *(_glance(simulation, simulation.gauge.to_matrix(*other)) for other in others)]
    start = min(runs, key=lambda candidate: candidate.misfit.size)
    seconds = _REFINE_SECONDS * request.effort
    ridge = (request.pseudocount != 0) * _ridge(simulation)
    refine = refinement.refine if simulation.size == simulation.spins else small_steps.refine
    best, steps = refine(simulation, start, seconds, ridge, request.report)
    return _check(simulation, best, 1, 2 * _CHECK_SECONDS * request.effort), steps


def _ridge(simulation: Simulation) -> Floats:
    """Return the prior's curvature on each coupling, for one sample.

    The prior narrows between rare Potts states. A few samples that share many of those, such as
    truncated sequences, would otherwise dig a pit that no chain can find or leave.
    """
    samples = simulation.data.samples
    rarity = min(_RARE_SHARE, _RARE_COUNT / samples) / simulation.p
    narrowing = np.outer(rarity, rarity) ** 1.5 * (simulation.size > simulation.spins)
    return np.asarray((1 + narrowing) / (samples * (4 * PRIOR_WIDTH) ** 2))


def _glance(simulation: Simulation, parameters: Floats) -> Run:
    """Measure a model briefly."""
    states = min(FIRST_STATES, int(1 / simulation.state_seconds(SWEEPS)))
    return simulation.run(parameters, simulation.survey(parameters), states, SWEEPS)


def _check(simulation: Simulation, run: Run, goal: float, seconds: float) -> Run:
    """Repeat a run at greater length until it tells which side of ``goal`` the misfit is on."""
    deadline = simulation.work + seconds
    while run.misfit.size > goal and not _clearly_above(run.misfit, goal):
        states = run.measurement.states or 0
        wanted = states * min(max(2.0, (noise(run.misfit) / (0.7 * goal)) ** 2), 30)
        affordable = (deadline - simulation.work) / simulation.state_seconds(SWEEPS)
        if affordable < 1.5 * states:
            break
        longer = int(wanted if 4 * wanted < affordable else affordable)
        run = simulation.run(run.parameters, run.landscape, longer, SWEEPS)
    return run


def _clearly_above(misfit: Misfit, goal: float) -> bool:
    return beyond_noise(misfit) > max(goal, noise(misfit))
