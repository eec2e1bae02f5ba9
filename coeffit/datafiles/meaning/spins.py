"""The chosen spins of a grid: its weights set apart, its threshold applied, its gaps counted."""

import math
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coeffit.datafiles.data import Data
from coeffit.datafiles.grid.heading import NO_CHANCE
from coeffit.datafiles.grid.vocabulary import BLANK, MISSING, OTHER, ZERO, Grid
from coeffit.datafiles.meaning.orientation import orient
from coeffit.datafiles.meaning.selection import chosen_spins, places_of
from coeffit.datafiles.options import Options
from coeffit.datafiles.values import Value, shortened, some_of
from coeffit.errors import Refused

DROP = "--drop, which fits only the other spins"
_BLOCK_VALUES = 1 << 18
_NO_SPIN = re.compile(r"(.*[ _.])?id|time|t|trial|subject|counts?|weights?", re.IGNORECASE)
_WEIGHTS_NAME = re.compile(r"(.*[ _.])?(counts?|weights?|wt|freq|frequency|prob|probability)", re.I)


class Spins:
    """A samples × spins grid, and in ``counts`` how often each chosen spin shows each symbol."""

    def __init__(self, grid: Grid, options: Options) -> None:
        self.grid, self.options, self.notes = grid, options, [*grid.notes]
        self.symbols, names, self.noun, self._orientation = orient(grid, options)
        self.places = chosen_spins(names, options)
        self.weights: NDArray[np.float64] | None = None
        numbers = grid.vocabulary.numbers()
        if options.weights is not None:
            self._take_weights(options.weights, names, numbers)
        elif name := next(filter(_WEIGHTS_NAME.fullmatch, map(shortened, names)), None):
            self.notes.append(f"every sample counts once; to weigh them, give --weights {name}")
        self.names = [names[place] for place in self.places]
        if options.threshold is not None or options.model == "potts":
            self._note_suspects(numbers)
        self._recoded = self._recoding(numbers)
        shape = len(self.places), len(grid.vocabulary.values)
        counts = np.zeros(shape[0] * shape[1], np.int64)
        for keys in self._keys():
            counts += np.bincount(keys.ravel(), minlength=counts.size)
        self.counts = counts.reshape(shape)
        self._gaps = self.counts[:, BLANK] + self.counts[:, MISSING]
        if empty := np.flatnonzero(self._gaps == len(self.symbols)).tolist():
            raise Refused(f"there are no values in {self.called(empty)}; leave out with {DROP}")

    def values(self, spin: int) -> list[Value]:
        """Return a spin's values, the commonest first."""
        counts = self.counts[spin]
        symbols = [symbol for symbol in np.flatnonzero(counts) if symbol > MISSING]
        return [self.grid.vocabulary.values[s] for s in sorted(symbols, key=lambda s: -counts[s])]

    def called(self, spins: Sequence[int]) -> str:
        """Name spins in a message."""
        names = some_of(shortened(self.names[spin]) for spin in spins)
        return f"{self.noun}{'s' * (len(spins) > 1)} {names}"

    def coded(self, codes: Sequence[dict[Value, int]], gap: int) -> tuple[NDArray[np.int8], Data]:
        """Return the samples in each spin's codes, and the record of them. Drop incomplete ones."""
        table = np.full(self.counts.shape, gap, np.int8)
        for spin, code in enumerate(codes):
            table[spin, [self.grid.vocabulary.symbols[value] for value in code]] = [*code.values()]
        samples, kept, count = np.empty((len(self.symbols), len(codes)), np.int8), [], 0
        gaps, use = self._gaps.any(), self.options.incomplete == "use"
        for keys in self._keys():
            block = table.take(keys)
            if gaps:
                kept.append((block != gap).any(axis=1) if use else (block != gap).all(axis=1))
                block = block[kept[-1]]
            samples[count : count + len(block)] = block
            count += len(block)
        most = f"{self.called([int(self._gaps.argmax())])} lacks the most, {self._gaps.max():,}"
        if not count:
            raise Refused(f"every sample has a missing value; {most}; give --incomplete use")
        if gaps:
            fate = "kept" if use else "dropped (--incomplete use keeps them)"
            self.notes.append(f"samples with a missing value are {fate}; {most}")
        weights, given = self.weights, self.options.sample_count
        if weights is None and _are_patterns(samples[: min(count, 2000)], codes):
            self.notes.append(
                "no sample occurs twice, as in a list of patterns; if the file counts them, give "
                "--weights, and --no-row-names if the counts were taken for names"
            )
        return samples[:count], Data(
            names=tuple(self.names),
            weights=weights[np.concatenate(kept)] if gaps and weights is not None else weights,
            sample_count=count if weights is None else given and int(given),
            orientation=self._orientation,
            dropped_rows=len(samples) - count,
            notes=tuple(self.notes),
        )

    def _take_weights(self, given: Any, names: list[str], numbers: NDArray[np.float64]) -> None:
        if np.ndim(given) == 0:
            place, *others = places_of(str(given), names, "--weights")
            self.places = [spin for spin in self.places if spin != place]
            if others or not self.places:
                raise Refused("--weights takes one column, which is not one of the spins")
            self.notes.append(f"{self.noun} {shortened(names[place])} is read as weights")
            given = numbers[self.symbols[:, place]]
        weights = np.ravel(given)
        if weights.dtype.kind not in "biuf" or len(weights) != len(self.symbols):
            raise Refused(f"--weights needs one number for each of {len(self.symbols):,} samples")
        if not (sound := np.isfinite(weights) & (weights >= 0)).all() or not weights.any():
            raise Refused(
                f"the weight of sample {sound.argmin() + 1:,} is negative, missing or no plain "
                "number, or all weights are zero; mend it"
            )
        if zeros := np.count_nonzero(weights == 0):
            self.notes.append(f"samples of weight zero left out: {zeros:,}")
            self.symbols = self.symbols[weights > 0]
        self.weights = weights[weights > 0].astype(float)

    def _note_suspects(self, numbers: NDArray[np.float64]) -> None:
        """Where any number passes for a value, point out what looks like a clock or a gap."""
        first = numbers[self.symbols[: 10 * NO_CHANCE, self.places]]
        rising = np.count_nonzero(first[1:] > first[:-1], axis=0) >= max(len(first), NO_CHANCE) - 1
        if odd := [
            i for i, name in enumerate(self.names) if rising[i] or _NO_SPIN.fullmatch(name[:40])
        ]:
            self.notes.append(f"{self.called(odd)}: read as a spin; if it is none, see --drop")
        for mark in -99, -999, -9999:
            if mark not in self.grid.vocabulary.marks and mark in numbers:
                self.notes.append(
                    f"{mark} is read as a value; if it is a gap, give --missing={mark}"
                )

    def _recoding(self, numbers: NDArray[np.float64]) -> NDArray[np.intp] | None:
        """Return what becomes of each symbol, if not every one stays."""
        vocabulary, threshold = self.grid.vocabulary, self.options.threshold
        table = np.arange(len(numbers))
        table[vocabulary.capacity :] = OTHER
        if threshold is not None:
            table = np.where(np.isnan(numbers), table, ZERO + (numbers > threshold))
            self.notes.append(f"a number above {threshold:g} is read as 1, and any other as 0")
        table[[vocabulary.symbols[mark] for mark in vocabulary.marks]] = MISSING
        return None if np.array_equal(table, np.arange(len(table))) else table

    def _keys(self) -> Iterator[NDArray[np.intp]]:
        """Yield blocks of samples as flat indices into a spins × symbols table."""
        offsets = np.arange(len(self.places)) * len(self.grid.vocabulary.values)
        every = self.places == list(range(self.symbols.shape[1]))
        step = max(1, _BLOCK_VALUES // len(self.places))
        for start in range(0, len(self.symbols), step):
            block = self.symbols[start : start + step]
            block = block if every else block[:, self.places]
            yield np.add(
                block if self._recoded is None else self._recoded[block], offsets, order="C"
            )


def _are_patterns(samples: NDArray[np.int8], codes: Sequence[dict[Value, int]]) -> bool:
    """Tell whether samples all differ, where chance would make ten pairs of them equal."""
    crowded = len(samples) ** 2 > 20 * math.prod(map(len, codes))
    return crowded and len(np.unique(samples, axis=0)) == len(samples)
