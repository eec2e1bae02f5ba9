"""Invert the Fisher information of each spin given the others.

That is the error of a logistic regression of the spin on the rest, which bounds that of the full
fit from above. A coupling gets the lesser of its two spins' bounds.
"""

from itertools import combinations_with_replacement, pairwise

import numpy as np
from scipy.sparse import csr_array, hstack, kron, vstack
from scipy.special import softmax

from coeffit.inference.model.uncertainty.problem import Problem, Variables
from coeffit.inference.moments.arrays import Floats, Parameters, off_diagonal

NAME = "the Fisher information of each spin given the others"
_BLOCK_VALUES = 1 << 20


def size(problem: Problem) -> tuple[int, float]:
    """Return the most unknowns of a spin, and the operations for each state."""
    widths = np.diff(problem.moments.gauge.bounds)
    count = int(widths.sum())
    return int(widths.max()) * count, float((widths * (widths + 1) // 2).sum()) * count * (
        count / 2 + 100
    )


def variances(problem: Problem, y: Variables, twins: Variables | None) -> Parameters:
    gauge, parameters = problem.moments.gauge, problem.parameters
    states = gauge.down.shape[1]
    found, couplings = np.zeros((states, 1 + states)), off_diagonal(parameters)
    fillings = [y] if twins is None else [y, twins]
    inputs = [np.column_stack([np.ones(len(y), np.float32), rows]) for rows in fillings]
    logits = [x @ np.vstack([np.diag(parameters), couplings]).astype(np.float32) for x in inputs]
    # Its rows turn a variable's field and couplings into its h and J.
    outputs = vstack(
        [np.append(1, gauge.low)[None], hstack([csr_array((states, 1)), gauge.down.T])]
    )
    for start, stop in pairwise(gauge.bounds):
        others = np.append(True, gauge.pairs[start])
        p = [_probabilities(part[:, start:stop]) for part in logits]
        if twins is None:
            information = _information(inputs[0], p[0])
        else:
            residuals = [rows[:, start:stop] - p[n] for n, rows in enumerate(fillings)]
            information = _shared_information(inputs, residuals)
        information = information[:, others][..., others]
        unknowns = (stop - start) * others.sum()
        coupled = np.arange(unknowns) % others.sum() > 0
        root = problem.root(information.reshape(unknowns, unknowns), coupled, len(y))
        own = np.unique(gauge.down[start:stop].indices)
        mapping = kron(gauge.down[start:stop].T.tocsr()[own], outputs.tocsc()[:, others], "csr")
        found[own] = ((mapping @ root) ** 2).sum(axis=1).reshape(len(own), -1)
    return found[:, 0], np.minimum(found[:, 1:], found[:, 1:].T)


def _probabilities(logits: np.ndarray) -> Floats:
    return np.asarray(softmax(np.pad(logits, ((0, 0), (1, 0))).astype(float), axis=1)[:, 1:])


def _shared_information(inputs: list[np.ndarray], residuals: list[Floats]) -> Floats:
    """Return the mean product of two fillings' scores, (y_a − p_a) x_u."""
    count, shape = len(inputs[0]), (residuals[0].shape[1], inputs[0].shape[1])
    sums, step = np.zeros(shape * 2), max(1, _BLOCK_VALUES // (shape[0] * shape[1]))
    for rows in (slice(start, start + step) for start in range(0, count, step)):
        first, second = (
            r[rows, :, None].round(12).astype(np.float32) * x[rows, None]
            for r, x in zip(residuals, inputs, strict=True)
        )
        sums += np.tensordot(first, second, (0, 0))
    return sums / count


def _information(inputs: np.ndarray, p: Floats) -> Floats:
    """Return the mean of p_a (δ_ab − p_b) x_u x_v, with the axes a, u, b, v."""
    sums = np.zeros((p.shape[1], inputs.shape[1]) * 2)
    step = max(1, _BLOCK_VALUES // inputs.shape[1])
    for a, b in combinations_with_replacement(range(p.shape[1]), 2):
        roots = np.sqrt(p[:, a] * np.abs((a == b) - p[:, b]))
        roots = np.where(roots > 1e-12, roots, 0).astype(np.float32)  # Subnormals are slow.
        for start in range(0, len(p), step):
            block = inputs[start : start + step] * roots[start : start + step, None]
            sums[a, :, b] += (1 if a == b else -1) * (block.T @ block)
        sums[b, :, a] = sums[a, :, b]
    return sums / len(p)
