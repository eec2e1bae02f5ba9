"""One-byte symbols for the values that a file uses, and the grid that is made of them."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coeffit.datafiles import limits
from coeffit.datafiles.formats.content import NUMBER_KINDS
from coeffit.datafiles.options import Options, listed
from coeffit.datafiles.values import WORD_SIGNS, Value, meaning

Symbols = NDArray[np.unsignedinteger[Any]]

OTHER, BLANK, MISSING = 0, 1, 2
_SMALL = range(-1, 10)
ZERO = MISSING + 1 - _SMALL.start


class Vocabulary:
    """Up to 256 symbols, so that a table takes one byte a cell.

    The usual values always have a symbol. Any other is ``OTHER`` until it is admitted, and a spin
    that shows ``OTHER`` is refused, so a full vocabulary never changes a result. A column of a
    table, or a block of an array, may add only its ``quota``, so that it cannot crowd others out.
    Potts states have more symbols. For weights or a threshold, every further number is stored.
    """

    def __init__(self, options: Options) -> None:
        self.stores = options.weights is not None or options.threshold is not None
        self._potts = options.model == "potts"
        self.quota, self.capacity = (limits.STATES + 1, 4096) if self._potts else (4, 256)
        self.dtype = np.dtype("u4" if self.stores else "u2" if self._potts else "u1")
        self.values: list[Value] = ["", "", "", *map(float, _SMALL)]
        self.symbols: dict[Value | None, int] = {None: MISSING}
        self.symbols.update({float(number): ZERO + number for number in _SMALL})
        self._stored = bytearray()
        self.marks = [self.value(mark) for mark in listed(options.missing)]
        self._given = (*options.stated, *self.marks, options.threshold)
        for value in (*options.stated, *self.marks, *WORD_SIGNS):
            self.admit(value)

    def value(self, cell: str) -> Value | None:
        """Return what a cell means. A Potts state keeps its spelling, and may be called none."""
        value = meaning(cell)
        word = self._potts and (isinstance(value, str) or cell.lower() == "none")
        return " ".join(unicodedata.normalize("NFC", cell).split()) if word else value

    def numbers(self) -> NDArray[np.float64]:
        """Return the number of every symbol, or NaN where it has none."""
        admitted = np.full(self.capacity, np.nan)
        admitted[: len(self.values)] = _numbers(self.values)
        return np.concatenate([admitted, np.frombuffer(self._stored)])

    def admit(self, value: Value | None) -> bool:
        """Give a value a symbol of its own, if it needs one and one is left."""
        if value is None or value in self.symbols or len(self.values) == self.capacity:
            return False
        self.symbols[value] = len(self.values)
        self.values.append(value)
        return True

    def of_cells(self, texts: list[str], indices: NDArray[Any], added: NDArray[Any]) -> Symbols:
        """Translate a matrix of indices into ``texts``, and count what each column has added."""
        values = [self.value(text) for text in texts]
        unknown = np.array([value not in self.symbols for value in values])
        if unknown.any() and len(self.values) < self.capacity:
            new = unknown.take(indices)
            for column in np.flatnonzero(new.any(axis=0) & (added < self.quota)):
                for index in np.unique(indices[new[:, column], column]):
                    added[column] += added[column] < self.quota and self.admit(values[index])
        table = np.array([self.symbols.get(value, OTHER) for value in values], self.dtype)
        self._store(table, values)
        table[[not text for text in texts]] = BLANK
        return table.take(indices)

    def of_array(self, items: NDArray[Any]) -> Symbols:
        """Translate an array of numbers or texts."""
        if items.dtype.kind not in NUMBER_KINDS:
            distinct, indices = np.unique(items, return_inverse=True)
            texts = [text.strip() for text in distinct.astype(str).tolist()]
            added = np.array([-self.capacity])
            return self.of_cells(texts, indices.reshape(-1, 1), added).reshape(items.shape)
        with np.errstate(invalid="ignore", over="ignore"):
            small = items.astype(np.int8)
            usual = (small == items) & (small >= _SMALL.start) & (small < _SMALL.stop)
            symbols: Symbols = (small + ZERO).astype(self.dtype)
            if not usual.all():
                symbols[~usual] = self._of_numbers(items[~usual])
        return symbols

    def _of_numbers(self, items: NDArray[Any]) -> Symbols:
        numbers = items.astype(float)
        for given in self._given:  # In single precision, 0.1 is not the 0.1 of a flag.
            if isinstance(given, float):
                numbers[items == given] = given
        distinct, counts = np.unique(numbers[~np.isnan(numbers)], return_counts=True)
        for number in distinct[np.argsort(-counts, kind="stable")[: self.quota]]:
            self.admit(float(number))
        known = sorted(value for value in self.symbols if isinstance(value, float))
        places = np.searchsorted(known, numbers).clip(max=len(known) - 1)
        symbols: Symbols = np.array([self.symbols[value] for value in known], self.dtype)[places]
        symbols[np.array(known)[places] != numbers] = OTHER
        symbols[np.isnan(numbers)] = MISSING
        self._store(symbols, numbers)
        return symbols

    def _store(self, symbols: Symbols, values: Any) -> None:
        if self.stores:
            numbers = _numbers(values) if isinstance(values, list) else values
            new = np.flatnonzero((symbols == OTHER) & ~np.isnan(numbers))
            symbols[new] = self.capacity + len(self._stored) // 8 + np.arange(len(new))
            self._stored += numbers[new].tobytes()


def _numbers(values: Sequence[Value | None]) -> NDArray[np.float64]:
    return np.array([value if isinstance(value, float) else np.nan for value in values])


@dataclass(frozen=True)
class Grid:
    """A table or a raster of symbols, before it is known which way its samples run.

    ``is_table`` says that it could have names, so that a refusal may point to the flags for them.
    """

    symbols: Symbols
    vocabulary: Vocabulary
    column_names: Sequence[str] = ()
    row_names: Sequence[str] = ()
    notes: Sequence[str] = ()
    is_table: bool = False
