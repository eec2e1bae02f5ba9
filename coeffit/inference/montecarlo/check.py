"""Measure the moments of a fit and, for ``auto``, refine it if they are too far from the data's."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from coeffit.errors import CheckFailed, Refused
from coeffit.inference.methods import bethe, exact
from coeffit.inference.methods.request import SETTLED, Fit, Request
from coeffit.inference.moments.arrays import Parameters
from coeffit.inference.moments.misfit import Measurement, beyond_noise, in_brief
from coeffit.inference.moments.value import Moments
from coeffit.inference.montecarlo.refinement import check, glance, refine
from coeffit.inference.montecarlo.runs import Run, Simulation
from coeffit.inference.montecarlo.step_control import GOAL

_CHECK_SECONDS, _REFINE_SECONDS = 30, 320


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
        found = exact.state_sum(*fit.parameters, moments.sizes, request.jobs)[1:]
        return Checked(fit.parameters, Measurement(*found))
    simulation = Simulation(moments, request.seed, request.jobs)
    gauge = simulation.gauge
    automatic = request.method == "auto"
    request.report(f"checking the model of {moments.spins:,} spins by Monte Carlo")
    run = glance(simulation, gauge.to_matrix(*fit.parameters))
    run = check(simulation, run, GOAL if automatic else 1, _CHECK_SECONDS * request.effort)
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
    runs = [run, *(glance(simulation, simulation.gauge.to_matrix(*other)) for other in others)]
    start = min(runs, key=lambda candidate: candidate.misfit.size)
    seconds, prior = _REFINE_SECONDS * request.effort, request.pseudocount != 0
    best, steps = refine(simulation, start, seconds, prior, request.report)
    return check(simulation, best, 1, 2 * _CHECK_SECONDS * request.effort), steps
