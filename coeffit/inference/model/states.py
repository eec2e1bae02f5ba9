"""The layout of Potts parameters: all states in one row, spin after spin."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from coeffit.errors import Refused
from coeffit.inference.moments.arrays import Floats

Labels = tuple[tuple[str, ...], ...]
Sizes = NDArray[np.intp]

GAP = "-"
CORRECTED_SPINS = 10  # With fewer, one strong pair sets the average product.
_MAX_STATES, _MAX_ROWS = 127, 20_000


def check_states(states: Labels) -> Labels:
    """Refuse the labels of a model file if they repeat, or are too many to hold."""
    for n, labels in enumerate(states):
        if not 0 < len(set(labels)) == len(labels) <= _MAX_STATES:
            raise Refused(f"spin {n + 1} must have from 1 to {_MAX_STATES} distinct states")
    if not 0 < sum(map(len, states)) <= _MAX_ROWS:
        raise Refused(f"its spins must have from 1 to {_MAX_ROWS:,} states in all")
    return states


def sizes_of(states: Labels) -> Sizes:
    return np.array([len(labels) for labels in states], dtype=np.intp)


def spans(sizes: Sequence[int] | Sizes) -> list[slice]:
    """Return the place of each spin's states.

    >>> spans([2, 3])
    [slice(0, 2, None), slice(2, 5, None)]
    """
    ends = np.cumsum(sizes).tolist()
    return [slice(start, end) for start, end in zip([0, *ends], ends, strict=False)]


def state_names(names: Sequence[str], states: Labels) -> list[str]:
    return [f"{name}:{a}" for name, labels in zip(names, states, strict=True) for a in labels]


def spin_sums(values: Floats, sizes: Sizes) -> Floats:
    """Add up the rows of each spin."""
    return np.add.reduceat(values, np.cumsum(sizes) - sizes)


def centered(values: Floats, sizes: Sizes, shares: Floats) -> Floats:
    """Subtract from each row the mean over its spin's rows, in which each has its share."""
    return values - np.repeat(spin_sums((values.T * shares).T, sizes), sizes, axis=0)


def regauged(h: Floats, J: Floats, sizes: Sizes, shares: Floats) -> tuple[Floats, Floats]:
    """Return the same distribution with h and J whose means over each spin's states vanish.

    Equal shares give the zero-sum gauge, and a share of 1 makes that state's parameters zero.
    """
    couplings = centered(centered(J, sizes, shares).T, sizes, shares)
    return centered(h + J @ shares, sizes, shares), (couplings + couplings.T) / 2


def zero_sum(h: Floats, J: Floats, sizes: Sizes) -> tuple[Floats, Floats]:
    return regauged(h, J, sizes, np.repeat(1 / sizes, sizes))


def last_states(sizes: Sizes) -> NDArray[np.bool_]:
    return np.isin(np.arange(sizes.sum()), np.cumsum(sizes) - 1)


def pair_norms(J: Floats, states: Labels) -> Floats:
    """Return the Frobenius norm of each pair's couplings, zero-sum over all states but the gap."""
    sizes = sizes_of(states)
    kept = np.array([float(label != GAP) for labels in states for label in labels])
    shares = kept / np.repeat(np.maximum(spin_sums(kept, sizes), 1), sizes)
    squares = regauged(0 * kept, J, sizes, shares)[1] ** 2 * np.outer(kept, kept)
    norms: Floats = np.sqrt(spin_sums(spin_sums(squares, sizes).T, sizes))
    return (norms + norms.T) / 2


def less_average_product(norms: Floats) -> Floats:
    """Subtract what two spins' mean strengths predict (Dunn, Wahl and Gloor, 2008)."""
    totals = norms.sum(axis=1)
    coupled = np.count_nonzero(totals)
    if coupled < 3:  # The correction would cancel a lone pair.
        return norms
    corrected: Floats = norms - np.outer(totals, totals) / totals.sum() * coupled / (coupled - 1)
    np.fill_diagonal(corrected, 0)
    return corrected
