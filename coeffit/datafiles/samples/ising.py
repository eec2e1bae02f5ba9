"""Turn a grid into samples of ±1, or refuse it by the names of the spins that are not binary."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from coeffit.datafiles.data import Data
from coeffit.datafiles.grid.vocabulary import BLANK, MISSING, OTHER, Grid, Symbols, Vocabulary
from coeffit.datafiles.meaning.coding import Signs, coding_names, find_signs
from coeffit.datafiles.meaning.orientation import orient
from coeffit.datafiles.meaning.selection import chosen_spins
from coeffit.datafiles.options import Options
from coeffit.datafiles.values import Value, shortened, some_of, spelled
from coeffit.errors import Refused

_BLOCK_VALUES = 1 << 18


def read_spins(grid: Grid, options: Options) -> Data:
    """Orient a grid, choose its spins, code them and drop the incomplete samples."""
    symbols, names, noun, orientation = orient(grid, options)
    places = chosen_spins(names, options)
    spins = _Spins(symbols, places, [names[place] for place in places], noun, grid.vocabulary)
    signs = spins.signs(grid, options)
    samples = spins.complete_samples(signs)
    codings = coding_names(signs)
    main, *others = (coding for coding, _ in Counter(codings).most_common())
    notes = [*grid.notes]
    for coding in others[:10]:
        which = [spin for spin, name in enumerate(codings) if name == coding]
        notes.append(f"in {spins.called(which)}, {coding} is read as -1/+1")
    if others[10:]:
        notes.append(
            f"further codings, each with its lower or earlier value as -1: {len(others) - 10}"
        )
    if len(samples) < len(symbols):
        notes.append(f"samples with a missing value are dropped; {spins.most_missing()}")
    return Data(
        names=tuple(spins.names),
        samples=samples,
        sample_count=len(samples),
        coding=main,
        orientation=orientation,
        dropped_rows=len(symbols) - len(samples),
        notes=tuple(notes),
    )


class _Spins:
    """The chosen columns of a samples × spins grid, and how often each shows each symbol."""

    def __init__(
        self, symbols: Symbols, places: list[int], names: list[str], noun: str, words: Vocabulary
    ) -> None:
        self.names = names
        self._symbols, self._places, self._noun, self._vocabulary = symbols, places, noun, words
        shape = len(places), len(words.values)
        counts = np.zeros(shape[0] * shape[1], np.int64)
        for keys in self._keys():
            counts += np.bincount(keys.ravel(), minlength=counts.size)
        self._counts = counts.reshape(shape)
        self._missing = self._counts[:, BLANK] + self._counts[:, MISSING]

    def signs(self, grid: Grid, options: Options) -> list[Signs]:
        """Return each spin's coding, or refuse the spins that have none."""
        if empty := np.flatnonzero(self._missing == len(self._symbols)).tolist():
            raise Refused(f"there are no values in {self.called(empty)}; leave out with --drop")
        columns = [frozenset(self._values(spin)) for spin in range(len(self.names))]
        found = find_signs(columns, options.stated)
        unclear = [
            spin for spin, signs in enumerate(found) if not signs or self._counts[spin, OTHER]
        ]
        varied = [spin for spin in unclear if len(columns[spin]) > 2 or self._counts[spin, OTHER]]
        if varied:
            raise Refused(self._not_binary(varied, grid))
        if unclear:
            raise Refused(self._unclear_coding(unclear))
        return [signs for signs in found if signs]

    def complete_samples(self, signs: Sequence[Signs]) -> NDArray[np.int8]:
        """Return the samples that have no missing value."""
        table = np.zeros(self._counts.shape, np.int8)
        for spin, coding in enumerate(signs):
            for value, sign in coding.items():
                table[spin, self._vocabulary.symbols[value]] = sign
        samples = np.empty((len(self._symbols), len(signs)), np.int8)
        count, gaps = 0, self._missing.any()
        for keys in self._keys():
            block = table.take(keys)
            if gaps:
                block = block[block.all(axis=1)]
            samples[count : count + len(block)] = block
            count += len(block)
        if not count:
            raise Refused(
                f"every sample has a missing value; {self.most_missing()}; "
                "leave spins out with --drop, or fill in the cells"
            )
        return samples[:count]

    def called(self, spins: Sequence[int]) -> str:
        """Name spins in a message."""
        names = some_of(shortened(self.names[spin]) for spin in spins)
        return f"{self._noun}{'s' * (len(spins) > 1)} {names}"

    def most_missing(self) -> str:
        """Say which spin has the most missing values."""
        spin = int(self._missing.argmax())
        return f"{self.called([spin])} lacks the most, {self._missing[spin]:,}"

    def _keys(self) -> Iterator[NDArray[np.intp]]:
        """Yield blocks of samples as flat indices into a spins × symbols table."""
        offsets = np.arange(len(self._places)) * len(self._vocabulary.values)
        every = self._places == list(range(self._symbols.shape[1]))
        step = max(1, _BLOCK_VALUES // len(self._places))
        for start in range(0, len(self._symbols), step):
            block = self._symbols[start : start + step]
            yield np.add(block if every else block[:, self._places], offsets, order="C")

    def _values(self, spin: int) -> list[Value]:
        """Return a spin's values, the commonest first."""
        counts = self._counts[spin]
        symbols = [symbol for symbol in np.flatnonzero(counts) if symbol > MISSING]
        return [self._vocabulary.values[s] for s in sorted(symbols, key=lambda s: -counts[s])]

    def _not_binary(self, spins: Sequence[int], grid: Grid) -> str:
        spin = spins[0]
        values = self._values(spin)
        third = self._vocabulary.symbols[values[2]] if len(values) > 2 else OTHER
        sample = int((self._symbols[:, self._places[spin]] == third).argmax()) + 1
        shown = [*map(spelled, values[:5])]
        if len(values) > 2:
            shown[2] += f" (first in sample {sample:,})"
        if values[5:] or self._counts[spin, OTHER]:
            shown.append("..." if values else "many values")
        remedy = "make it two-valued, leave it out with --drop, or mark gaps with --missing"
        if grid.is_table:
            remedy += self._other_reading(grid, first_spin=not self._places[spin], sample=sample)
        subject = "it" if len(spins) == 1 else self.called([spin])
        verb = "is" if len(spins) == 1 else "are"
        return (
            f"{self.called(spins)} {verb} not binary: {subject} holds {', '.join(shown)}; {remedy}"
        )

    def _other_reading(self, grid: Grid, *, first_spin: bool, sample: int) -> str:
        """Point to a flag if the stray values lie where a table could have names."""
        top, left = (sample == 1, first_spin)[:: 1 if self._noun == "column" else -1]
        if self._symbols.shape[1] == 1:
            return "; see also --delimiter, or for ACE frequencies give --input-format ace"
        hints = [
            "; if the first row is names, give --header" * (top and not grid.column_names),
            "; if the first column is names, give --row-names" * (left and not grid.row_names),
        ]
        return "".join(hints)

    def _unclear_coding(self, spins: Sequence[int]) -> str:
        values = " and ".join(map(spelled, self._values(spins[0])))
        gaps = ", and fill in the empty cells if they mean down" * bool(
            self._counts[spins[0], BLANK]
        )
        return (
            f"no binary coding is clear for {self.called(spins)}: {self.called(spins[:1])} "
            f"holds only {values}; give --coding DOWN,UP or leave it out with --drop{gaps}"
        )
