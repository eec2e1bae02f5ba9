"""The maximum-likelihood fit, by Newton's method on a sum over all states."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg.lapack import dposv
from threadpoolctl import threadpool_limits

from coeffit.errors import CheckFailed, Refused
from coeffit.inference.closed_forms import fit_loops, pair_excess, tree_fit
from coeffit.inference.degeneracy import ON_BOUNDARY, NoFiniteFit, check_pairs
from coeffit.inference.encoding import Encoding, Floats, Indices, Mask, Parameters
from coeffit.inference.fit_request import Fit, Request, check_cost
from coeffit.inference.moments import Moments, log_odds, vector_and_matrix
from coeffit.inference.state_sums import StateSum, all_states, sum_over
from coeffit.runtime.resources import progress

QUICK_SPINS, MAX_PARAMETERS = 24, 6000
_QUICK_NANOSECONDS = 8 * 10**9
_NANOSECONDS_PER_STATE = 10
_USUAL_STEPS, _MAX_STEPS = 10, 200
# A combination of features with less variance than this is constant up to rounding.
_FLAT = 1e-13


def exact_moments(
    h: ArrayLike, J: ArrayLike, *, jobs: int | None = None, force: bool = False
) -> tuple[Floats, Floats]:
    """Return the magnetizations and the covariance matrix of a model.

    >>> m, c = exact_moments([0, 0], [[0, 1], [1, 0]])
    >>> bool(np.isclose(c[0, 1], np.tanh(1)))
    True
    """
    h, J = vector_and_matrix(h, J, "h", "J")
    cost = _NANOSECONDS_PER_STATE << len(h)
    check_cost(f"a sum over the states of {len(h)} spins", cost, "sample the model", force)
    return moments_of((h, J), Encoding.favoured_by(h, None), jobs)


def moments_of(model: Parameters, encoding: Encoding, jobs: int | None) -> tuple[Floats, Floats]:
    """Return m and c of an Ising or a Potts model, whatever that costs."""
    found = sum_over(encoding, encoding.parameters(*model), jobs)
    return encoding.moments(found.states.matrix(found.means))


def is_quick(moments: Moments) -> bool:
    """Tell whether the exact fit takes no more than a few seconds."""
    widths = np.diff(moments.encoding.bounds).tolist()
    return len(widths) <= QUICK_SPINS and fit_nanoseconds(widths) < _QUICK_NANOSECONDS


def parameter_count(widths: Sequence[int]) -> int:
    """Return the number of parameters of spins that have these numbers of variables."""
    return sum(widths) + (sum(widths) ** 2 - sum(width**2 for width in widths)) // 2


def fit_nanoseconds(widths: Sequence[int]) -> int:
    """Estimate the time of a fit. Each step is one sum over all states and one linear solve."""
    count, states = parameter_count(widths), math.prod(width + 1 for width in widths)
    step = 250_000 + (6 + count // 80) * states + 30 * count**2 + count**3 // 40
    return 150_000 + (sum(widths) + 2) ** 3 if len(widths) <= 2 else _USUAL_STEPS * step


def fit_exactly(moments: Moments, request: Request) -> Fit:
    """Fit all spins at once, or refuse if that is out of reach."""
    encoding, task = moments.encoding, f"the exact fit of {moments.spins} spins"
    widths = np.diff(encoding.bounds).tolist()
    check_cost(task, fit_nanoseconds(widths), "use --method auto", request.force)
    if len(widths) > 2 and parameter_count(widths) > MAX_PARAMETERS:
        raise Refused(f"{task} has more than {MAX_PARAMETERS:,} parameters; use --method auto")
    check_pairs(moments)
    guesses, spins = [], encoding.spins
    if moments.sizes is None and moments.graph is None:  # K = 2 saves steps, unless it diverges.
        h, J = fit_loops(moments, request).parameters
        shifts, excess = pair_excess(moments.m, moments.c)
        guesses.append(encoding.parameters(h + shifts.sum(axis=1), J + excess))
    # The sum has threads of its own, and those of the BLAS would only compete with them.
    with threadpool_limits(1, user_api="blas"), progress("Newton steps", None) as advance:
        found = fit_frequencies(
            moments.frequencies, spins, moments.joined(spins), guesses, request.jobs, advance
        )
    return Fit("exact", encoding.h_and_J(found))


def fit_frequencies(
    frequencies: Floats,
    spins: Indices,
    joined: Mask,
    guesses: Sequence[Floats] = (),
    jobs: int | None = 1,
    advance: Callable[[int], object] = lambda steps: None,
) -> Floats:
    """Return the parameters that give these frequencies. ``spins`` has each variable's spin.

    Only the pairs of variables that are ``joined`` are fitted. The other couplings stay zero.

    Newton's method minimizes log Z − θ·frequencies, whose minimum is the entropy. It starts from
    independent spins, or from a guess that is better. After a step that gains too little, the
    steps are damped so that none is longer than ``reach`` (Levenberg's method).
    """
    widths = np.diff(np.flatnonzero(np.diff(spins, prepend=-1, append=-1)))
    if len(widths) == 2:
        return tree_fit(frequencies, spins, joined)
    states, fields = all_states(widths), log_odds(np.diag(frequencies), spins)
    target, owners = frequencies[states.features], spins[np.array(states.features)]
    independent = np.diag(fields)[states.features]
    free = joined[states.features] | np.equal(*states.features)
    starts = (StateSum(states, guess[states.features], jobs, True) for guess in guesses)
    # Independent spins have the entropy log Z − fields·p, which needs no sum.
    bound = np.log1p(np.bincount(spins, np.exp(fields))).sum() - independent @ target
    now = next((s for s in starts if s.log_z - s.theta @ target < bound), None)
    now, reach = now or StateSum(states, independent, jobs, True), np.inf
    for _ in range(_MAX_STEPS):
        value, slope = now.log_z - now.theta @ target, (now.means - target) * free
        hessian = np.where(np.outer(free, free), now.covariance, np.eye(len(free)))
        if value < -1e-9:  # No distribution has a negative entropy.
            raise _blame(owners, now.theta - independent, "have moments that no data can have")
        step = _solve(hessian, np.linalg.norm(slope) / reach + 1e-15, -slope)
        if step is not None and (np.abs(step).max() < 1e-7 or np.abs(slope).max() < 1e-14):
            if _solve(hessian, -_FLAT, slope) is not None:
                return states.matrix(now.theta + step)
            curvatures, modes = np.linalg.eigh(hessian)
            flat = modes[:, curvatures <= max(_FLAT, curvatures[0])]
            raise _blame(owners, np.abs(flat).max(axis=1), ON_BOUNDARY)
        if step is not None and np.abs(step).max() < 30:
            trial = StateSum(states, now.theta + step, jobs, True)
            advance(1)
            if trial.log_z - trial.theta @ target <= value + 0.1 * (slope @ step) + 1e-12:
                now, reach = trial, 3 * reach
                continue
        reach = min(reach / 4, 16.0)
    raise CheckFailed(f"the exact fit did not settle in {_MAX_STEPS} steps; raise --pseudocount")


def _solve(hessian: Floats, damping: float, vector: Floats) -> Floats | None:
    """Solve (hessian + damping) x = vector, or return None unless that matrix is positive."""
    _, solution, failed = dposv(hessian + damping * np.eye(len(vector)), vector)
    return None if failed else np.asarray(solution)


def _blame(owners: Indices, direction: Floats, reason: str) -> NoFiniteFit:
    """Name the spins of the parameters that grow without bound along a direction."""
    large = np.abs(direction) > 0.2 * np.abs(direction).max()
    return NoFiniteFit(np.unique(owners[:, large]).tolist(), reason)
