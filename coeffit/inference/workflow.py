"""From data to a model: ``infer``, and each method as a function that returns h and J alone.

``infer`` takes these steps, each in a module of its own:

1. ``counting`` has the data read, and makes their ``Moments``.
2. ``methods`` fits h and J to those. If the fit would be infinite, ``degeneracy`` adds a
   pseudocount.
3. ``model_check`` measures the fit's own moments, and for ``auto`` has it refined if need be.
4. ``error_bars`` adds standard errors, if they were asked for.
5. ``diagnostics`` gives the verdict, and the result is a ``Model``.
"""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from coeffit.errors import Refused
from coeffit.inference.counting import Source, observe
from coeffit.inference.degeneracy import NoFiniteFit, with_pseudocount
from coeffit.inference.diagnostics import Diagnostics, cautions, failures
from coeffit.inference.encoding import Parameters
from coeffit.inference.error_bars import standard_errors
from coeffit.inference.fit_request import Request
from coeffit.inference.heat_bath import Budget
from coeffit.inference.methods import check_request, solve
from coeffit.inference.model import Model
from coeffit.inference.model_check import check_fit
from coeffit.inference.moments import Moments
from coeffit.inference.refinement import PRIOR_WIDTH
from coeffit.runtime.numbers import float_number

_OF_THE_DATA = ("samples", "samples_origin", "coding", "orientation", "dropped_rows", "notes")
_DEFAULT_PSEUDOCOUNT = 1.0
_NEAR_THE_DATA = 3  # The misfit up to which a model may stand for the data in its error bars.


def infer(
    data: Source,
    c: ArrayLike | None = None,
    *,
    method: str = "auto",
    graph: Any = None,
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
        data: A file, a ``Data``, a table of samples × spins, or the magnetizations m.
        c: The covariance matrix, if ``data`` is m. Its diagonal is ignored.
        method: ``auto``, ``exact``, ``cluster``, ``loop``, ``series``, ``pade``, ``bethe`` or
            ``pseudolikelihood``.
        graph: The pairs of spins that may have a coupling: a file with one edge a row, a networkx
            graph, or a list of pairs. Correlations off it may be NaN or masked.
        cluster_size: K, for ``cluster`` and for the expansion that ``auto`` tries.
        order: The order of ``series`` or ``pade``.
        pseudocount: How many uniformly random samples to mix in. By default 1 if the fit would
            be infinite without it, and otherwise none. 0 switches all regularization off. For
            ``pseudolikelihood`` it is the penalty on the squared couplings, by default 1.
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
        **reading: The keywords of ``read_data``, for a file or a table.

    Raises:
        Refused: If the data or the request cannot be used. A model that is not converged is
            returned, with its warnings.

    >>> model = infer([[1, 1], [1, 1], [1, 0], [0, 1], [0, 0], [0, 0]])
    >>> model.method, model.converged, round(float(model.J[0, 1]), 4)
    ('exact', True, 0.3466)
    """
    asked = None if pseudocount is None else float_number(pseudocount, "--pseudocount")
    if not 0 <= (asked or 0) <= 1e12:
        raise Refused(f"--pseudocount must be a number from 0 to 1e12, not {pseudocount!r}")
    request = Request(method, cluster_size, order, jobs, force, asked)
    budget = Budget(seed, effort, jobs, report or Budget.report)
    check_request(request, graph)
    counting: dict[str, Any] = {"graph": graph, "reweight": reweight, "pool": pool, "jobs": jobs}
    moments = observe(data, c, sample_count, names, **counting, **reading)
    # A threaded BLAS would make the last digits depend on the number of cores.
    with threadpool_limits(1, user_api="blas"):
        try:
            return _model(moments, request, budget, errors)
        except NoFiniteFit as refusal:
            raise refusal.named(moments.names) from None


def _model(moments: Moments, request: Request, budget: Budget, errors: bool) -> Model:
    """Fit, check and judge a model."""
    pseudocount, reason = request.pseudocount or 0.0, "as asked"
    try:
        fit = solve(target := with_pseudocount(moments, pseudocount).on_graph, request)
    except NoFiniteFit as refusal:
        if request.pseudocount is not None:
            raise
        pseudocount, reason = _DEFAULT_PSEUDOCOUNT, f"as {refusal.named(moments.names).cause}"
        fit = solve(target := with_pseudocount(moments, pseudocount).on_graph, request)
    checked = check_fit(fit, moments, target, request, budget)
    if fit.penalty is not None:  # The regressions saw no pseudocount. It only guided the check.
        pseudocount = 0.0
    regularization = [f"pseudocount {pseudocount:g}, {reason}"] if pseudocount else []
    if prior := fit.penalty or 0:
        regularization.append(f"a penalty of {prior:g} on the squared couplings")
    elif prior := bool(checked.steps and request.pseudocount != 0):
        narrower = ", narrower between rare states" * (not moments.encoding.binary)
        regularization.append(f"a Gaussian prior of width {PRIOR_WIDTH} on J{narrower}")
    if request.cluster_size is not None and fit.method == "exact":
        unused = "--cluster-size is not used, since the exact fit is quick; add --method cluster"
        moments = moments.noted(unused)
    h_error = J_error = how = None
    if errors:
        precision, fitted = prior / (4 * PRIOR_WIDTH) ** 2, checked.misfit.size < _NEAR_THE_DATA
        h_error, J_error, how = standard_errors(
            checked.parameters, target, precision, fitted, budget
        )
    found = Diagnostics(
        **{name: getattr(moments, name) for name in _OF_THE_DATA},
        requested=request.method,
        **{name: getattr(fit, name) for name in ("cluster_size", "order", "orders", "step")},
        newton_steps=checked.steps,
        largest_eigenvalue=moments.largest_eigenvalue,
        pseudocount=pseudocount,
        regularization="; ".join(regularization) or "none",
        misfit=checked.misfit,
        seed=int(budget.seed),
        errors=how,
    )
    method = "refined" if checked.steps else fit.method
    failed = failures(method, found)
    return Model(
        **{name: getattr(moments, name) for name in ("names", "states", "pooled", "reading")},
        h=checked.parameters[0],
        J=checked.parameters[1],
        h_error=h_error,
        J_error=J_error,
        method=method,
        converged=not failed,
        warnings=(*failed, *cautions(moments, found, checked.trap)),
        diagnostics=found,
        data_moments=(moments.m, moments.c),
        model_moments=checked.moments,
    )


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
    _warn_of_dropped(model.diagnostics.dropped_rows if model.diagnostics else 0, 3)
    if not model.converged:
        warnings.warn("; ".join(model.warnings), RuntimeWarning, stacklevel=2)
    return model.h.copy(), model.J.copy()


def loop(m: ArrayLike, c: ArrayLike | None = None) -> Parameters:
    """Return h and J from the sum of all loop diagrams, the paper's equation ``tap``.

    With C the covariance matrix, J_ij = −(C⁻¹)_ij and h_i = artanh m_i + (C⁻¹m)_i − m_i/L_i.
    Pass m and c, or samples alone.

    >>> h, J = loop([0, 0], [[1, 0.5], [0.5, 1]])
    >>> round(float(J[0, 1]), 6)
    0.666667
    """
    return _solve(m, c, Request("loop"))


def bethe(m: ArrayLike, c: ArrayLike | None = None) -> Parameters:
    """Return h and J at the fixed point of susceptibility propagation, which is exact on a tree.

    Each pair gets the covariance b that solves (C⁻¹)_ij = −b / (L_i L_j − b²), and then the
    parameters of two spins alone with that covariance. Pass m and c, or samples alone.

    >>> h, J = bethe([0, 0], [[1, 0.5], [0.5, 1]])
    >>> round(float(J[0, 1]), 4)
    0.5493
    """
    return _solve(m, c, Request("bethe"))


def exact(
    m: ArrayLike, c: ArrayLike | None = None, *, jobs: int | None = None, force: bool = False
) -> Parameters:
    """Return the h and J that reproduce the moments, by Newton's method on all 2^N states.

    Pass m and c, or samples alone. Moments that no finite model has are refused.

    >>> h, J = exact([0, 0], [[1, 0.5], [0.5, 1]])
    >>> round(float(J[0, 1]), 4)
    0.5493
    """
    return _solve(m, c, Request("exact", jobs=jobs, force=force))


def cluster(
    m: ArrayLike,
    c: ArrayLike | None = None,
    *,
    size: int | None = None,
    jobs: int | None = None,
    force: bool = False,
) -> Parameters:
    """Return h and J from the loop sum and all diagrams with up to ``size`` spins.

    For x = h or J, and K = size < N,

        x = x_loop + Σ_{k=2..K} (−1)^(K−k) C(N−k−1, K−k) Σ_{|A|=k} [x_exact(A) − x_loop(A)].

    K = 2 is the paper's ``duplip``, K = 3 at m = 0 its ``all``, and K ≥ N the exact fit. The
    default is the largest K up to 4 that takes a few seconds. Pass m and c, or samples alone.

    >>> h, J = cluster([0, 0, 0], [[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]], size=2)
    >>> round(float(J[0, 1]), 4)
    0.5493
    """
    return _solve(m, c, Request("cluster", cluster_size=size, jobs=jobs, force=force))


def series(
    m: ArrayLike, c: ArrayLike | None = None, *, order: int | None = None, force: bool = False
) -> Parameters:
    """Return h and J from the loop sum and all other diagrams through c^order in J.

    Order 3 is the paper's ``resum1``, and order 7 at m = 0 its ``exp_numer`` without the two-spin
    terms past c⁷. The default is the highest order that takes a few seconds. Pass m and c, or
    samples alone.

    >>> h, J = series([0, 0], [[1, 0.1], [0.1, 1]], order=7)
    >>> round(float(J[0, 1]), 4)
    0.1003
    """
    return _solve(m, c, Request("series", order=order, force=force))


def pade(
    m: ArrayLike, c: ArrayLike | None = None, *, order: int | None = None, force: bool = False
) -> Parameters:
    """Return h and J from the loop sum and a Padé sum of the other diagrams of ``series``.

    It goes on improving with the order well past the correlations at which ``series`` diverges.

    >>> h, J = pade([0, 0], [[1, 0.5], [0.5, 1]], order=11)
    >>> round(float(J[0, 1]), 4)
    0.5493
    """
    return _solve(m, c, Request("pade", order=order, force=force))


def _solve(m: ArrayLike, c: ArrayLike | None, request: Request) -> Parameters:
    check_request(request)
    moments = observe(m, c)
    _warn_of_dropped(moments.dropped_rows, 4)
    return solve(moments, request).parameters


def _warn_of_dropped(rows: int, stacklevel: int) -> None:
    """Say what the summary of ``infer`` would say, to a caller who gets h and J alone."""
    if rows:
        message = f"samples with a missing value were left out: {rows:,}"
        warnings.warn(message, RuntimeWarning, stacklevel=stacklevel)
