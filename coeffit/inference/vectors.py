"""Lay N numbers and a symmetric matrix out as one vector: the numbers, then the upper triangle."""

import math

import numpy as np

from coeffit.inference.moments import Floats


def flatten(singles: Floats, pairs: Floats) -> Floats:
    """Return the vector, with the triangle row by row."""
    return np.concatenate([singles, pairs[np.triu_indices(len(singles), 1)]])


def unflatten(vector: Floats) -> tuple[Floats, Floats]:
    """Undo ``flatten``. The matrix gets a zero diagonal.

    >>> unflatten(np.array([1.0, 2.0, 3.0]))[1].tolist()
    [[0.0, 3.0], [3.0, 0.0]]
    """
    spins = math.isqrt(2 * len(vector))
    pairs = np.zeros((spins, spins))
    pairs[np.triu_indices(spins, 1)] = vector[spins:]
    return vector[:spins].copy(), pairs + pairs.T
