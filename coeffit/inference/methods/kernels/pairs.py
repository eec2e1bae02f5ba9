"""Two Ising spins alone, in closed form, for all pairs at once."""

import numpy as np

from coeffit.inference.moments.arrays import Floats
from coeffit.inference.moments.degeneracy import pair_probabilities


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
