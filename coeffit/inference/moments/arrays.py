"""Checks and layouts of the vectors and symmetric matrices that all stages pass around."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from coeffit.errors import Refused
from coeffit.runtime.numbers import float_array, number_array, number_vector

Floats = NDArray[np.float64]
Parameters = tuple[Floats, Floats]
# The number of states of each Potts spin, or None for Ising spins.
Sizes = tuple[int, ...] | None

MAX_SPINS = 5000


def vector_and_matrix(
    vector: ArrayLike, matrix: ArrayLike, first: str, second: str
) -> tuple[Floats, Floats]:
    """Return N finite numbers and a symmetric N × N matrix whose diagonal is set to zero."""
    row, square = _floats(number_vector, vector, first), _floats(number_array, matrix, second)
    if row.ndim != 1 or not row.size or square.shape != (row.size, row.size):
        raise Refused(
            f"{first} must hold N numbers and {second} N × N, not {row.shape} and {square.shape}"
        )
    check_spin_count(row.size)
    np.fill_diagonal(square, 0)
    if not (np.isfinite(row).all() and np.isfinite(square).all()):
        raise Refused(f"{first} and {second} must be finite")
    if np.abs(square - square.T).max() > 1e-6 * np.abs(square).max() + 1e-14:
        raise Refused(f"{second} must be symmetric; fill both triangles")
    return row, (square + square.T) / 2


def flatten(singles: Floats, pairs: Floats) -> Floats:
    """Return one vector: the singles, then the upper triangle row by row."""
    return np.concatenate([singles, pairs[~np.tri(len(singles), dtype=bool)]])


def unflatten(vector: Floats) -> tuple[Floats, Floats]:
    """Undo ``flatten``. The matrix gets a zero diagonal.

    >>> unflatten(np.array([1.0, 2.0, 3.0]))[1].tolist()
    [[0.0, 3.0], [3.0, 0.0]]
    """
    spins = math.isqrt(2 * len(vector))
    pairs = np.zeros((spins, spins))
    pairs[~np.tri(spins, dtype=bool)] = vector[spins:]
    return vector[:spins].copy(), pairs + pairs.T


def owners(sizes: Sequence[int]) -> NDArray[np.intp]:
    """Return the spin of each state, where the states are listed spin after spin."""
    return np.repeat(np.arange(len(sizes)), sizes)


def connected(frequencies: Floats) -> Floats:
    """Return the covariance matrix of 0/1 variables."""
    return frequencies - np.outer(np.diag(frequencies), np.diag(frequencies))


def off_diagonal(matrix: Floats) -> Floats:
    return matrix - np.diag(np.diag(matrix))


def normalized(c: Floats) -> Floats:
    """Return the matrix r of correlation coefficients, with a zero diagonal."""
    deviation = np.sqrt(np.where(np.diag(c) > 0, np.diag(c), np.inf))
    r: Floats = c / np.outer(deviation, deviation)
    np.fill_diagonal(r, 0)
    return r


def real_array(values: ArrayLike, name: str) -> NDArray[Any]:
    try:
        array = np.asarray(values)
        if array.dtype.kind == "O":
            array = array.astype(float)
    except (TypeError, ValueError):
        raise Refused(f"{name} must be a rectangular array of numbers") from None
    if array.dtype.kind not in "biuf":
        raise Refused(f"{name} must be an array of real numbers, not of {array.dtype}")
    return array


def _floats(shape: Callable[[Any, str], NDArray[Any]], values: ArrayLike, name: str) -> Floats:
    """Convert numbers of any library. Floats stay unchecked, as a diagonal may hold anything."""
    array = shape(values, name)
    return float_array(array, name) if array.dtype == object else array.astype(float)


def check_spin_count(spins: int) -> None:
    if spins > MAX_SPINS:
        raise Refused(
            f"{spins:,} spins are more than the limit of {MAX_SPINS:,}; "
            "if the samples are in columns, transpose them"
        )
