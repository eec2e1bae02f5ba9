"""Where ``auto`` starts: the exact fit if it is quick, or else the cluster sum."""

from coeffit.inference.methods import cluster, exact
from coeffit.inference.methods.request import Fit, Request
from coeffit.inference.moments.value import Moments


def fit(moments: Moments, request: Request) -> Fit:
    return (exact.fit if exact.is_quick(moments) else cluster.fit)(moments, request)
