"""Samples as users hold them, ±1 or labels, and as the indices of their states."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from coeffit.errors import Refused
from coeffit.inference.model.ensemble.energy import Indices
from coeffit.inference.model.states import Labels, sizes_of
from coeffit.inference.moments.arrays import real_array


def labelled(indices: Indices, states: Labels | None) -> NDArray[Any]:
    if states is None:
        return np.asarray(1 - 2 * indices, dtype=np.int8)
    sizes = sizes_of(states)
    return np.asarray(np.concatenate(states)[indices + (np.cumsum(sizes) - sizes)])


def indices_of(
    samples: ArrayLike, names: Sequence[str], states: Labels | None, pooled: Labels
) -> Indices:
    """Undo ``labelled``. A frame's columns are matched by name, if it has all of the spins'."""
    columns = {str(column): column for column in getattr(samples, "columns", ())}
    if all(name in columns for name in names):
        frame: Any = samples
        samples = frame[[columns[name] for name in names]]
    table = real_array(samples, "the samples") if states is None else _texts(samples, len(names))
    if table.ndim not in (1, 2) or table.shape[-1] != len(names):
        raise Refused(
            f"a sample must be a row of {len(names):,} values, not of shape {table.shape}"
        )
    if states is None:
        if not (np.isin(table, (-1, 1)).all() or np.isin(table, (0, 1)).all()):
            raise Refused("the samples must be coded ±1 or 0/1, with no missing value")
        return np.asarray(table != 1, dtype=np.int8)
    indices = np.empty(table.shape, np.int8)
    for i, labels in enumerate(states):
        known = dict.fromkeys(pooled[i] if pooled else (), len(labels) - 1)
        known.update((label, n) for n, label in enumerate(labels))
        values, places = np.unique(table[..., i], return_inverse=True)
        if unknown := [value for value in values.tolist() if value not in known]:
            raise Refused(
                f"spin {names[i]!r} has no state {unknown[0]!r}; its states are {', '.join(labels)}"
            )
        indices[..., i] = np.array([known[value] for value in values], np.int8)[places]
    return indices


def _texts(samples: ArrayLike, spins: int) -> NDArray[np.str_]:
    """Return the cells as text, with whole sequences split into their letters."""
    try:
        table = np.asarray(samples).astype(str)
    except ValueError:
        raise Refused("the samples must all have the same length") from None
    if spins > 1 and table.ndim < 2 and table.size and (np.char.str_len(table) == spins).all():
        letters = np.array([list(text) for text in table.ravel()])
        return letters.reshape(*table.shape, spins)
    return table
