"""From data to a model with its diagnostics."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from coeffit.inference.degeneracy import with_pseudocount
from coeffit.inference.gauge import Gauge
from coeffit.inference.methods import Fit, Request, expand, measure
from coeffit.inference.model import Diagnostics, Model
from coeffit.inference.moments import Floats, NoFiniteFit, Parameters, normalized
from coeffit.inference.newton_step import PRIOR_WIDTH
from coeffit.inference.observed import Observed, Source, observe
from coeffit.inference.trust import cautions, failures

_DEFAULT_PSEUDOCOUNT = 1.0


def infer(
    data: Source,
    c: ArrayLike | None = None,
    *,
    method: str = "auto",
    cluster_size: int | None = None,
    order: int | None = None,
    pseudocount: float | None = None,
    sample_count: int | None = None,
    names: Sequence[str] | None = None,
    seed: int = 0,
    effort: float = 1.0,
    jobs: int | None = None,
    force: bool = False,
    report: Callable[[str], object] | None = None,
    **reading: Any,
) -> Model:
    """Infer fields and couplings, and check the model against the data's moments.

    Args:
        data: A file, a ``Data``, an array of samples × spins, or the magnetizations m.
        c: The covariance matrix, if ``data`` is m. Its diagonal is ignored.
        method: ``auto``, ``exact``, ``cluster``, ``loop``, ``series``, ``pade`` or ``bethe``.
        cluster_size: K, for ``cluster`` and for the expansion that ``auto`` tries.
        order: The order of ``series`` or ``pade``.
        pseudocount: How many uniformly random samples to mix in. By default 1 if the fit would
            be infinite without it, and otherwise none. 0 switches all regularization off.
        sample_count: The number of samples behind moments.
        names: Names for the spins, in place of those of the data.
        seed: The seed of the Monte Carlo runs. The result does not depend on ``jobs``.
        effort: A factor on the most work that the Monte Carlo runs may take.
        jobs: The number of threads; by default, one a core.
        force: Start even if the estimated time is long.
        report: Called with a line of text at each stage of a long run.
        **reading: The keywords of ``read_data``, for a file.

    Raises:
        Refused: If the data or the request cannot be used. A model that is not converged is
            returned, with its warnings.

    >>> model = infer([[1, 1], [1, 1], [1, 0], [0, 1], [0, 0], [0, 0]])
    >>> model.method, model.converged, round(float(model.J[0, 1]), 4)
    ('exact', True, 0.3466)
    """
    request = Request(
        method=method,
        cluster_size=cluster_size,
        order=order,
        pseudocount=pseudocount,
        seed=seed,
        effort=effort,
        jobs=jobs,
        force=force,
        report=report or (lambda line: None),
    )
    observed = observe(data, c, sample_count, names, reading)
    # A threaded BLAS would make the last digits depend on the number of cores.
    with threadpool_limits(1, user_api="blas"):
        try:
            return _model(observed, request)
        except NoFiniteFit as refusal:
            raise refusal.named(observed.names) from None


def auto(
    m: ArrayLike,
    c: ArrayLike | None = None,
    *,
    sample_count: int | None = None,
    seed: int = 0,
    jobs: int | None = None,
) -> Parameters:
    """Return h and J alone from ``infer``, with a ``RuntimeWarning`` if they are not converged."""
    model = infer(m, c, sample_count=sample_count, seed=seed, jobs=jobs)
    if not model.converged:
        warnings.warn("; ".join(model.warnings), RuntimeWarning, stacklevel=2)
    return model.h.copy(), model.J.copy()


def _model(observed: Observed, request: Request) -> Model:
    pseudocount, reason = float(request.pseudocount or 0), "as asked"
    try:
        fit = expand(*_mixed(observed, pseudocount), request)
    except NoFiniteFit as refusal:
        if request.pseudocount is not None:
            raise
        pseudocount, reason = _DEFAULT_PSEUDOCOUNT, f"as {refusal.named(observed.names).cause}"
        fit = expand(*_mixed(observed, pseudocount), request)
    gauge, samples = Gauge.of(observed.m), observed.samples
    fit, measured, landscape = measure(fit, *_mixed(observed, pseudocount), samples, gauge, request)
    found = Diagnostics(
        samples=samples,
        samples_origin=observed.origin,
        coding=observed.reading.coding,
        orientation=observed.reading.orientation,
        dropped_rows=observed.reading.dropped_rows,
        notes=(*observed.reading.notes, *_unused(fit, request)),
        requested=request.method,
        cluster_size=fit.cluster_size,
        order=fit.order,
        newton_steps=fit.newton_steps,
        largest_eigenvalue=float(np.linalg.eigvalsh(normalized(observed.c))[-1]),
        step=fit.step,
        pseudocount=pseudocount,
        regularization=_regularization(pseudocount, reason, fit, request),
        misfit=measured.misfit(gauge.frequencies(observed.m, observed.c), samples),
        seed=int(request.seed),
    )
    failed = failures(fit.method, found)
    return Model(
        names=observed.names,
        h=fit.parameters[0],
        J=fit.parameters[1],
        method=fit.method,
        converged=not failed,
        warnings=(*failed, *cautions(len(observed.m), found, landscape)),
        diagnostics=found,
        data_moments=(observed.m, observed.c),
        model_moments=gauge.moments(measured.frequencies),
    )


def _mixed(observed: Observed, pseudocount: float) -> tuple[Floats, Floats]:
    if not pseudocount:
        return observed.m, observed.c
    return with_pseudocount(observed.m, observed.c, pseudocount / (observed.samples + pseudocount))


def _regularization(pseudocount: float, reason: str, fit: Fit, request: Request) -> str:
    parts = [f"pseudocount {pseudocount:g}, {reason}"] if pseudocount else []
    if fit.newton_steps and request.pseudocount != 0:
        parts.append(f"a Gaussian prior of width {PRIOR_WIDTH} on J")
    return "; ".join(parts) or "none"


def _unused(fit: Fit, request: Request) -> list[str]:
    if request.cluster_size is not None and fit.method == "exact":
        return ["--cluster-size is not used, since the exact fit is quick; add --method cluster"]
    return []
