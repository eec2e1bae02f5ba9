"""Standard errors of h and J: those of the maximum-likelihood fit to independent samples.

The covariance of the parameters is the inverse of their Fisher information. ``joint`` inverts it
whole, ``conditional`` one spin at a time, and ``gaussian`` needs only the covariance matrix of the
data. The first that is affordable is used.

With missing values, the information is the covariance between the scores of two fillings of one row
(Louis, 1982).
"""

import numpy as np

from coeffit.inference.methods.request import Request
from coeffit.inference.model.ensemble.energy import Energy
from coeffit.inference.model.ensemble.enumeration import all_states
from coeffit.inference.model.ensemble.samples import draw
from coeffit.inference.model.uncertainty import conditional, gaussian, joint
from coeffit.inference.model.uncertainty.problem import Problem
from coeffit.inference.moments.arrays import Floats, Parameters
from coeffit.inference.moments.value import Moments

_LISTED_STATES, _MOST_DRAWN, _FEWEST_DRAWN = 1 << 18, 400_000, 40_000
_OPERATIONS, _COST_OF_GAPS = 6e11, 4
_DRAWN_A_PARAMETER = 12


def standard_errors(
    parameters: Parameters, moments: Moments, precision: float, fitted: bool, request: Request
) -> tuple[Floats, Floats, str]:
    """Return the errors of h and J, and the way they were found, in words.

    Args:
        parameters: The model's h and J.
        moments: What it was fitted to, with any pseudocount.
        precision: One over the variance of the prior on each coupling of 0/1 variables, or 0.
        fitted: Whether the model is near enough to the data to stand for them.
        request: The seed, effort and jobs.
    """
    problem = Problem(moments, moments.gauge.to_matrix(*parameters), precision)
    energy = Energy.of(*parameters, None if moments.sizes is None else np.array(moments.sizes))
    variances, how = _sampled(problem, energy, request) if fitted else (None, "")
    if variances is None:
        reason = "it is too large for more" if fitted else "it is far from the data"
        variances = gaussian.variances(problem)
        how = f"rough, from the data's covariance matrix and not the model, as {reason}"
    if moments.gaps is not None:
        how += "; widened for the missing values"
    if precision:
        how += "; the prior limits those of rare pairs"
    return np.sqrt(variances[0]), np.sqrt(variances[1]), how


def _sampled(problem: Problem, energy: Energy, request: Request) -> tuple[Parameters | None, str]:
    whole = problem.moments.gaps is None
    for way in (joint, conditional):
        unknowns, cost = way.size(problem)
        affordable = int(_OPERATIONS * request.effort / cost / (1 if whole else _COST_OF_GAPS))
        if whole and way is joint and energy.state_count <= min(_LISTED_STATES, affordable):
            states = all_states(energy)
            y, logs = problem.variables(states), energy(energy.variables(states))
            weights = np.exp(logs - logs.max())
            return joint.variances(
                problem, y, None, weights / weights.sum()
            ), f"{joint.NAME}, exactly"
        if (least := _DRAWN_A_PARAMETER * unknowns) <= affordable:
            wanted = np.clip(10 * problem.moments.samples, _FEWEST_DRAWN, _MOST_DRAWN)
            count = int(min(affordable, max(least, wanted)))
            request.report(f"drawing {count:,} states of the model for the error bars")
            drawn = draw(energy, count, request.seed, request.effort / 8, request.jobs)
            how = f"{way.NAME}, from {count:,} {'correlated ' * bool(drawn.doubt)}states"
            y = problem.variables(drawn.states)
            return way.variances(problem, y, None if whole else problem.twins(y, request.seed)), how
    return None, ""
