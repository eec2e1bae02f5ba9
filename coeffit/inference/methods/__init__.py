"""Stage 2: from the moments to h and J. A new method is a file here and a line of ``METHODS``."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from coeffit.errors import Refused
from coeffit.inference.methods import auto, bethe, cluster, exact, loop, series
from coeffit.inference.methods.request import Fit, Request
from coeffit.inference.moments.degeneracy import NoFiniteFit, check_covariance, check_pairs
from coeffit.inference.moments.gauge import Gauge
from coeffit.inference.moments.value import Moments

Method = Callable[[Moments, Request], Fit]

# Each method's function, and the option that only some methods take.
METHODS: dict[str, tuple[Method, str | None]] = {
    "auto": (auto.fit, "cluster_size"),
    "exact": (exact.fit, None),
    "cluster": (cluster.fit, "cluster_size"),
    "loop": (loop.fit, None),
    "series": (series.fit, "order"),
    "pade": (series.fit, "order"),
    "bethe": (bethe.fit, None),
}


def check_method(request: Request) -> None:
    """Refuse an unknown method, and an option that the method would ignore."""
    if request.method not in tuple(METHODS):
        raise Refused(f"--method must be one of {', '.join(METHODS)}, not {request.method!r}")
    for option in ("cluster_size", "order"):
        takers = [name for name, (_, taken) in METHODS.items() if taken == option]
        if getattr(request, option) is not None and request.method not in takers:
            raise Refused(f"--{option.replace('_', '-')} goes with --method {' or '.join(takers)}")


def solve(moments: Moments, request: Request) -> Fit:
    """Run a method, which may count on an invertible covariance matrix."""
    check_covariance(moments)
    method = METHODS[request.method][0]
    if moments.sizes is None or max(moments.sizes) > 2:
        return method(moments, request)
    return _as_ising(method, moments, request)


def _as_ising(method: Method, moments: Moments, request: Request) -> Fit:
    """Fit Potts spins of two states by the Ising kernels, which are faster."""
    gauge, signs = moments.gauge, Gauge.of(np.zeros(len(moments.gauge.spins)))
    try:
        fit = method(Moments(*signs.moments(moments.frequencies)), request)
    except NoFiniteFit as refusal:
        check_pairs(moments)
        spins = gauge.spins[list(refusal.spins)].tolist()
        raise NoFiniteFit(spins, refusal.reason, refusal.remedy) from None
    last, *earlier = (
        gauge.from_matrix(signs.to_matrix(*p)) for p in (fit.parameters, *fit.earlier)
    )
    return replace(fit, parameters=last, earlier=tuple(earlier))
