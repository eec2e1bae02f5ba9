"""Invert the Fisher information of all parameters: the covariance of y_u and y_u y_v."""

import math

import numpy as np
from scipy.sparse import csr_array, eye_array, kron, vstack

from coeffit.inference.model.uncertainty.problem import Problem, Variables
from coeffit.inference.moments.arrays import Floats, Parameters

NAME = "the Fisher information of all parameters"
_MAX_PARAMETERS = 600
_BLOCK_VALUES = 1 << 22


def size(problem: Problem) -> tuple[int, float]:
    """Return the number of unknowns, and the operations for each state."""
    pairs = problem.moments.gauge.pairs
    count = len(pairs) + int(pairs.sum()) // 2
    return count, count**2 if count <= _MAX_PARAMETERS else math.inf


def variances(
    problem: Problem, y: Variables, twins: Variables | None, weights: Floats | None = None
) -> Parameters:
    """Return those of h and J, from drawn states or from all states with their probabilities."""
    gauge, singles = problem.moments.gauge, np.arange(y.shape[1])
    u, v = np.nonzero(np.triu(gauge.pairs))
    first, second = np.append(singles, u), np.append(singles, v)
    products, step = np.zeros((len(first),) * 2), max(1, _BLOCK_VALUES // len(first))
    means, drawn = np.zeros((2, len(first))), len(y) if weights is None else None

    def features(states: Variables, rows: slice) -> np.ndarray:
        columns = np.ascontiguousarray(states[rows].T)
        return np.asarray(columns[first] & columns[second], np.float32)  # Its counts are exact.

    for rows in (slice(start, start + step) for start in range(0, len(y), step)):
        left = features(y, rows)
        right = left if twins is None else features(twins, rows)
        shares = np.ones(left.shape[1], np.float32) if weights is None else weights[rows]
        products += (left if weights is None else left * shares) @ right.T
        means += left @ shares, right @ shares
    information = products / (drawn or 1) - np.outer(*means / (drawn or 1))
    root = problem.root(information, first != second, drawn)

    # h and J are linear in the parameters, as in Gauge.from_matrix.
    count, states = len(singles), gauge.down.shape[1]
    places = (np.append(u * count + v, v * count + u), np.tile(np.arange(count, len(first)), 2))
    couplings = csr_array((np.ones(2 * len(u)), places), shape=(count**2, len(first)))
    fields = eye_array(count, len(first)) + kron(eye_array(count), gauge.low[None]) @ couplings
    outputs = vstack([gauge.down.T @ fields, kron(gauge.down.T, gauge.down.T) @ couplings]).tocsr()
    parts = np.array_split(root, 1 + outputs.shape[0] * len(root) // _BLOCK_VALUES, axis=1)
    found = np.sum([((outputs @ part) ** 2).sum(axis=1) for part in parts], axis=0)
    square = found[states:].reshape(states, states)
    return found[:states], (square + square.T) / 2
