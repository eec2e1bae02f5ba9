"""From data to a model with its diagnostics."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from coeffit.inference.methods import check_method, solve
from coeffit.inference.methods.request import PRIOR_WIDTH, Request
from coeffit.inference.model.diagnostics import Diagnostics
from coeffit.inference.model.uncertainty import standard_errors
from coeffit.inference.model.value import Model
from coeffit.inference.model.verdict import cautions, failures
from coeffit.inference.moments.degeneracy import NoFiniteFit, with_pseudocount
from coeffit.inference.moments.sources import Source, observe
from coeffit.inference.moments.value import Moments
from coeffit.inference.montecarlo.check import measure

_DEFAULT_PSEUDOCOUNT = 1.0
_NEAR_THE_DATA = 3  # The misfit up to which a model may stand for the data in its error bars.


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
    reweight: float | None = None,
    pool: float | None = None,
    errors: bool = False,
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
        reweight: Weigh each sample by 1 over the number that agree with it at this share of the
            sites or more. 0.8 is usual for an alignment.
        pool: Merge each Potts spin's states below this frequency. By default that is 5 samples,
            but at least 0.1% and at most 1%.
        errors: Also find the standard errors ``h_error`` and ``J_error``.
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
    report = report or Request.report
    request = Request(method, cluster_size, order, pseudocount, seed, effort, jobs, force, report)
    check_method(request)
    moments = observe(
        data, c, sample_count, names, reweight=reweight, pool=pool, jobs=jobs, **reading
    )
    # A threaded BLAS would make the last digits depend on the number of cores.
    with threadpool_limits(1, user_api="blas"):
        try:
            return _model(moments, request, errors)
        except NoFiniteFit as refusal:
            raise refusal.named(moments.names) from None


def _model(moments: Moments, request: Request, errors: bool) -> Model:
    pseudocount, reason = float(request.pseudocount or 0), "as asked"
    try:
        fit = solve(target := with_pseudocount(moments, pseudocount), request)
    except NoFiniteFit as refusal:
        if request.pseudocount is not None:
            raise
        pseudocount, reason = _DEFAULT_PSEUDOCOUNT, f"as {refusal.named(moments.names).cause}"
        fit = solve(target := with_pseudocount(moments, pseudocount), request)
    checked = measure(fit, target, request)
    regularization = [f"pseudocount {pseudocount:g}, {reason}"] if pseudocount else []
    if prior := bool(checked.newton_steps and request.pseudocount != 0):
        narrower = ", narrower between rare states" * (max(moments.sizes or [2]) > 2)
        regularization.append(f"a Gaussian prior of width {PRIOR_WIDTH} on J{narrower}")
    if request.cluster_size is not None and fit.method == "exact":
        unused = "--cluster-size is not used, since the exact fit is quick; add --method cluster"
        moments = moments.noted(unused)
    found = Diagnostics(
        samples=moments.samples,
        samples_origin=moments.samples_origin,
        coding=moments.coding,
        orientation=moments.orientation,
        dropped_rows=moments.dropped_rows,
        notes=moments.notes,
        requested=request.method,
        cluster_size=fit.cluster_size,
        order=fit.order,
        newton_steps=checked.newton_steps,
        largest_eigenvalue=moments.largest_eigenvalue,
        step=fit.step,
        pseudocount=pseudocount,
        regularization="; ".join(regularization) or "none",
        misfit=checked.measurement.misfit(moments),
        seed=int(request.seed),
    )
    h_error = J_error = None
    if errors:
        precision, fitted = prior / (4 * PRIOR_WIDTH) ** 2, found.misfit.size < _NEAR_THE_DATA
        h_error, J_error, how = standard_errors(
            checked.parameters, target, precision, fitted, request
        )
        found = replace(found, errors=how)
    method = "refined" if checked.newton_steps else fit.method
    failed = failures(method, found)
    return Model(
        names=moments.names,
        states=moments.states,
        pooled=moments.pooled,
        h=checked.parameters[0],
        J=checked.parameters[1],
        h_error=h_error,
        J_error=J_error,
        method=method,
        converged=not failed,
        warnings=(*failed, *cautions(moments, found, checked.trap)),
        diagnostics=found,
        data_moments=(moments.m, moments.c),
        model_moments=(checked.measurement.m, checked.measurement.c),
    )
