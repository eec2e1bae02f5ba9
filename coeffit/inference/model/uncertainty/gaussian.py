"""Errors from K, the inverse of the covariance matrix: var J_ij = (K_ii K_jj − K_ij²) / B.

This takes each spin's variance, given the others, as constant. It is exact for independent spins,
and for a pair of unmagnetized ones.
"""

from itertools import pairwise

import numpy as np

from coeffit.inference.model.uncertainty.problem import Problem
from coeffit.inference.moments.arrays import Parameters, connected


def variances(problem: Problem) -> Parameters:
    moments, gauge = problem.moments, problem.moments.gauge
    covariance, samples = connected(moments.frequencies), moments.samples
    K = np.linalg.inv(covariance + 1e-3 / samples * np.eye(len(covariance)))
    shift = np.diag(moments.frequencies) - gauge.low
    pull, levers = K @ shift, np.empty(len(K))
    for start, stop in pairwise(gauge.bounds):  # The shift's length among the other spins.
        own = slice(start, stop)
        levers[own] = max(shift @ pull - pull[own] @ np.linalg.solve(K[own, own], pull[own]), 0)
    squares = gauge.down.T.power(2)
    users = gauge.down.T @ (gauge.down.T @ K).T
    apart = squares @ (squares @ gauge.pairs).T > 0
    couplings = np.maximum(np.outer(np.diag(users), np.diag(users)) - users**2, 0) * apart
    if problem.precision:
        free = np.outer(np.diag(K), np.diag(K)) * gauge.pairs
        held = free / (1 + problem.precision * free / samples)
        couplings *= _ratio(squares @ (squares @ held).T, squares @ (squares @ free).T)
        levers *= _ratio(held @ shift**2, free @ shift**2)
    fields = np.diag(users) * (1 + _ratio(squares @ levers, squares.sum(axis=1)))
    if moments.gaps is not None:  # Count only the rows that show a spin, or a pair.
        seen = (~moments.gaps).astype(np.float32)
        spins = np.arange(moments.spins).repeat(moments.sizes or 1)
        shares = ((seen.T @ seen + 0.5) / len(seen))[np.ix_(spins, spins)]
        fields, couplings = fields / np.diag(shares), couplings / shares
    return fields / samples, (couplings + couplings.T) / (2 * samples)


def _ratio(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.asarray(first / np.where(second > 0, second, 1))
