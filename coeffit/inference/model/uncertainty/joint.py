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


def variances(problem: Problem, y: Variables, weights: Floats | None = None) -> Parameters:
    """Return those of h and J, from drawn states or from all states with their probabilities."""
    gauge, singles = problem.moments.gauge, np.arange(y.shape[1])
    u, v = np.nonzero(np.triu(gauge.pairs))
    first, second = np.append(singles, u), np.append(singles, v)
    products, step = np.zeros((len(first),) * 2), max(1, _BLOCK_VALUES // len(first))
    for start in range(0, len(y), step):
        rows = np.ascontiguousarray(y[start : start + step].T)
        block = (rows[first] & rows[second]).astype(np.float32)  # Its counts are exact.
        if weights is not None:
            block = block * np.sqrt(weights[start : start + step])
        products += block @ block.T
    drawn = len(y) if weights is None else None
    products /= drawn or 1
    information = products - np.outer(np.diag(products), np.diag(products))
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
