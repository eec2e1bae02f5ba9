"""Each method as a function of Ising samples, or of m and c, that returns h and J alone."""

import warnings

from numpy.typing import ArrayLike

from coeffit.inference.methods import solve
from coeffit.inference.methods.request import Request
from coeffit.inference.moments.arrays import Parameters
from coeffit.inference.moments.sources import from_arrays
from coeffit.inference.workflow import infer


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
    return solve(from_arrays(m, c), request).parameters
