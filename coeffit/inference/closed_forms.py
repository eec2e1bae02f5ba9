"""The methods that cost one matrix inverse: the loop sum and the Bethe approximation."""

import numpy as np
from numpy.typing import ArrayLike

from coeffit.inference.degeneracy import check_covariance, check_pairs
from coeffit.inference.moments import (
    Floats,
    NoFiniteFit,
    Parameters,
    as_moments,
    pair_probabilities,
)


def loop(m: ArrayLike, c: ArrayLike | None = None) -> Parameters:
    """Return h and J from the sum of all loop diagrams, the paper's equation ``tap``.

    With C the covariance matrix, J_ij = −(C⁻¹)_ij and h_i = artanh m_i + (C⁻¹m)_i − m_i/L_i.
    Pass m and c, or samples alone.

    >>> h, J = loop([0, 0], [[1, 0.5], [0.5, 1]])
    >>> round(float(J[0, 1]), 6)
    0.666667
    """
    m, c = as_moments(m, c)
    inverse = _inverse(m, c)
    h = np.arctanh(m) + inverse @ m - m / np.diag(c)
    return h, np.diag(np.diag(inverse)) - inverse


def bethe(m: ArrayLike, c: ArrayLike | None = None) -> Parameters:
    """Return h and J at the fixed point of susceptibility propagation, which is exact on a tree.

    Each pair gets the covariance b that solves (C⁻¹)_ij = −b / (L_i L_j − b²), and then the
    parameters of two spins alone with that covariance. Pass m and c, or samples alone.

    >>> h, J = bethe([0, 0], [[1, 0.5], [0.5, 1]])
    >>> round(float(np.tanh(J[0, 1])), 6)
    0.5
    """
    m, c = as_moments(m, c)
    inverse, variances = _inverse(m, c), np.outer(np.diag(c), np.diag(c))
    check_pairs(m, c)
    direct = -2 * inverse * variances / (1 + np.sqrt(1 + 4 * variances * inverse**2))
    np.fill_diagonal(direct, 0)
    impossible = np.argwhere(pair_probabilities(m, direct).min(axis=0) <= 0)
    if len(impossible):
        reason = "leave the Bethe equations without a real solution"
        raise NoFiniteFit(impossible[0], reason, "use --method auto, or a large --pseudocount")
    shifts, J = two_spin(m, direct)
    return np.arctanh(m) + shifts.sum(axis=1), J


def two_spin(m: Floats, c: Floats) -> tuple[Floats, Floats]:
    """Solve each pair alone (``2spi``). Return what spin j adds to the field of spin i, and J."""
    tables = pair_probabilities(m, c - np.diag(np.diag(c)))
    both, first, second, neither = np.log(tables) / 4
    shifts = (both - neither) + (first - second) - np.arctanh(m)[:, None]
    J = (both + neither) - (first + second)
    np.fill_diagonal(shifts, 0)
    np.fill_diagonal(J, 0)
    return shifts, J


def two_spin_excess(m: Floats, c: Floats) -> tuple[Floats, Floats]:
    """Return ``two_spin`` less the loop sum of each pair alone, as in ``duplip``."""
    shifts, J = two_spin(m, c)
    variance, between = np.diag(c), c - np.diag(np.diag(c))
    loop_J = between / (np.outer(variance, variance) - between**2)
    loop_shifts = loop_J * (between * (m / variance)[:, None] - m)
    return shifts - loop_shifts, J - loop_J


def _inverse(m: Floats, c: Floats) -> Floats:
    check_covariance(m, c)
    inverse = np.linalg.inv(c)
    return np.asarray((inverse + inverse.T) / 2, dtype=float)
