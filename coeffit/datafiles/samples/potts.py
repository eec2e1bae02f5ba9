"""Samples of spins with any number of states, which keep the labels that the file gives them."""

from dataclasses import replace

import numpy as np

from coeffit.datafiles import limits
from coeffit.datafiles.data import Data
from coeffit.datafiles.grid.vocabulary import MISSING, OTHER
from coeffit.datafiles.meaning.spins import DROP, Spins
from coeffit.datafiles.values import WORD_SIGNS, Value, shortened, some_of, spelled
from coeffit.errors import Refused

_FEW_STATES = 30


def potts_samples(spins: Spins) -> Data:
    """Number each spin's values: numbers by size, then words by the alphabet."""
    if spins.options.coding is not None:
        raise Refused("--coding does not apply to Potts spins; leave it out, or give --model ising")
    columns = [spins.values(spin) for spin in range(len(spins.names))]
    most = min(limits.STATES, max(_FEW_STATES, len(spins.symbols) // 2))
    if many := [i for i, seen in enumerate(columns) if len(seen) > most or spins.counts[i, OTHER]]:
        raise Refused(
            f"there are more than {most} values in {spins.called(many)}, too many for states; give "
            f"--weights for counts, --row-names for a first column of names, or {DROP}"
        )
    codes, states = [], []
    for spin, values in enumerate(columns):
        usual = {_key(value): value for value in reversed(values)}
        if len(usual) < len(values):
            spins.notes.append(
                f"in {spins.called([spin])}, words that differ in case are one state"
            )
        keys = sorted(usual)
        codes.append({value: keys.index(_key(value)) for value in values})
        labels = (usual[key] for key in keys)
        states.append(tuple(v if isinstance(v, str) else spelled(v) for v in labels))
    if once := np.flatnonzero((spins.counts[:, MISSING + 1 :] == 1).any(axis=1)).tolist():
        example = spelled(columns[once[0]][-1])
        spins.notes.append(f"a state occurs only once in {spins.called(once)} (first: {example})")
    sequences, data = spins.coded(codes, gap=-1)
    for spin, column in enumerate(sequences.T if data.dropped_rows else ()):
        left = np.flatnonzero(np.bincount(column + 1)[1:])  # Some states were in dropped rows only.
        column[column >= 0] = np.searchsorted(left, column[column >= 0])
        states[spin] = tuple(states[spin][state] for state in left)
    every = sorted({label for some in states for label in some})
    coding = f"states {some_of(map(shortened, every), 24)}"
    return replace(data, sequences=sequences, states=tuple(states), coding=coding)


def _key(value: Value) -> tuple[bool, Value]:
    """Red and RED are one state, but the genotypes Aa and AA are two."""
    if isinstance(value, str):
        word = value.casefold()
        return True, word if len(word) > 2 or (len(word) == 2 and word in WORD_SIGNS) else value
    return False, value
