"""Run the method that was asked for, and measure the moments of its model."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np

from coeffit.errors import CheckFailed, Refused, whole_number
from coeffit.inference.closed_forms import bethe, loop
from coeffit.inference.clusters import cluster_size, cluster_sums
from coeffit.inference.enumeration import QUICK_SPINS, exact, exact_moments
from coeffit.inference.gauge import Gauge
from coeffit.inference.landscape import Landscape
from coeffit.inference.misfit import Measurement, beyond_noise, in_brief
from coeffit.inference.moments import Floats, NoFiniteFit, Parameters
from coeffit.inference.refinement import check, glance, refine
from coeffit.inference.schedule import GOAL
from coeffit.inference.series import series_steps
from coeffit.inference.simulation import Run, Simulation
from coeffit.runtime.cores import job_count

METHODS = ("auto", "exact", "cluster", "loop", "series", "pade", "bethe")
# An expansion whose last term moves J by more than this has not settled.
SETTLED = 0.1
_CHECK_SECONDS, _REFINE_SECONDS = 30, 320
_MAX_EFFORT = 1000


@dataclass(frozen=True, kw_only=True)
class Request:
    """The options of ``infer``, refused on creation if they cannot be used."""

    method: str
    cluster_size: int | None
    order: int | None
    pseudocount: float | None
    seed: int
    effort: float
    jobs: int | None
    force: bool
    report: Callable[[str], object]

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise Refused(f"--method must be one of {', '.join(METHODS)}, not {self.method!r}")
        if self.cluster_size is not None:
            whole_number(self.cluster_size, "--cluster-size", 1)
            if self.method not in ("auto", "cluster"):
                raise Refused("--cluster-size goes with --method cluster or auto")
        if self.order is not None:
            whole_number(self.order, "--order", 1)
            if self.method not in ("series", "pade"):
                raise Refused("--order goes with --method series or pade")
        if self.pseudocount is not None and not _between(self.pseudocount, 0, 1e12):
            raise Refused(
                f"--pseudocount must be a number from 0 to 1e12, not {self.pseudocount!r}"
            )
        if not _between(self.effort, 1 / _MAX_EFFORT, _MAX_EFFORT):
            raise Refused(f"--effort must be a number from 0.001 to 1000, not {self.effort!r}")
        whole_number(self.seed, "--seed", 0)
        job_count(self.jobs)


@dataclass(frozen=True)
class Fit:
    """Parameters and their origin. ``earlier`` holds the cluster sums of lower K."""

    method: str
    parameters: Parameters
    cluster_size: int | None = None
    order: int | None = None
    step: float | None = None
    earlier: tuple[Parameters, ...] = ()
    newton_steps: int = 0


Checked = tuple[Fit, Measurement, Landscape | None]


def expand(m: Floats, c: Floats, request: Request) -> Fit:
    """Return the fit before any Monte Carlo."""
    method = request.method
    if method == "exact" or (method == "auto" and len(m) <= QUICK_SPINS):
        return Fit("exact", exact(m, c, jobs=request.jobs, force=request.force))
    if method in ("loop", "bethe"):
        return Fit(method, (loop if method == "loop" else bethe)(m, c))
    if method in ("series", "pade"):
        order, last, before = series_steps(
            m, c, request.order, pade=method == "pade", force=request.force
        )
        return Fit(method, last, order=order, step=_step(last, before))
    size = cluster_size(len(m), request.cluster_size, request.force)
    if size == len(m):
        return Fit("cluster", exact(m, c, jobs=request.jobs, force=request.force), size)
    *earlier, last = cluster_sums(m, c, size, request.jobs)
    step = _step(last, earlier[-1]) if earlier else None
    return Fit("cluster", last, size, step=step, earlier=tuple(earlier))


def measure(
    fit: Fit, m: Floats, c: Floats, samples: int, gauge: Gauge, request: Request
) -> Checked:
    """Find the moments of a fit. For ``auto``, refine it first if they are too far from m and c."""
    if not all(np.abs(part).max() < 1e100 for part in fit.parameters):
        raise CheckFailed(f"--method {fit.method} diverges on these data; use --method auto")
    if len(m) <= QUICK_SPINS or fit.method == "exact" or fit.cluster_size == len(m):
        moments = exact_moments(*fit.parameters, jobs=request.jobs, force=True)
        return fit, Measurement(gauge.frequencies(*moments)), None
    simulation = Simulation(gauge.frequencies(m, c), samples, request.seed, request.jobs)
    automatic = request.method == "auto"
    request.report(f"checking the model of {len(m):,} spins by Monte Carlo")
    run = glance(simulation, gauge.to_matrix(*fit.parameters))
    run = check(simulation, run, GOAL if automatic else 1, _CHECK_SECONDS * request.effort)
    if automatic and (beyond_noise(run.misfit) > GOAL or (fit.step or 0) > SETTLED):
        request.report(f"K = {fit.cluster_size} is not enough: {in_brief(run.misfit)}")
        fit, run = _refined(fit, run, simulation, gauge, request)
    return fit, run.measurement, run.landscape


def _refined(
    fit: Fit, run: Run, simulation: Simulation, gauge: Gauge, request: Request
) -> tuple[Fit, Run]:
    """Refine the best of the cluster sums, the Bethe model and independent spins."""
    m, c = gauge.moments(simulation.target)
    others = [(np.arctanh(m), np.zeros_like(c)), *fit.earlier[-2:]]
    with suppress(NoFiniteFit):
        others.append(bethe(m, c))
    runs = [run, *(glance(simulation, gauge.to_matrix(*other)) for other in others)]
    start = min(runs, key=lambda candidate: candidate.misfit.size)
    seconds, prior = _REFINE_SECONDS * request.effort, request.pseudocount != 0
    best, steps = refine(simulation, start, seconds, prior, request.report)
    best = check(simulation, best, 1, 2 * _CHECK_SECONDS * request.effort)
    if best.misfit.size > max(1, run.misfit.size):
        return fit, run
    parameters = gauge.from_matrix(best.parameters)
    return replace(fit, method="refined", parameters=parameters, newton_steps=steps), best


def _step(last: Parameters, before: Parameters) -> float:
    """Return ‖ΔJ‖ / ‖J‖. Couplings that are zero up to rounding have not moved."""
    return float(np.linalg.norm(last[1] - before[1]) / max(float(np.linalg.norm(last[1])), 1e-6))


def _between(value: object, least: float, most: float) -> bool:
    return isinstance(value, Real) and math.isfinite(value) and least <= float(value) <= most
