"""Choose one of a file's arrays, and turn its numbers into symbols a block at a time."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coeffit.datafiles import limits
from coeffit.datafiles.grid import Grid, Symbols
from coeffit.datafiles.values import (
    MISSING,
    OTHER,
    SMALL_NUMBERS,
    ZERO,
    Vocabulary,
    meaning,
    shortened,
    some_of,
)
from coeffit.errors import Refused

BLOCK_VALUES = 1 << 20
NUMBER_KINDS = "biuf"
_NEW_VALUES_A_BLOCK = 4


@dataclass(frozen=True)
class Variable:
    """An array that a file declares. ``load`` reads it, with the axes that its author saw."""

    name: str
    shape: tuple[int, ...]
    load: Callable[[Vocabulary], Symbols]

    def __str__(self) -> str:
        return f"{shortened(self.name)} ({' × '.join(map(str, self.shape))})".lstrip()


def read_variable(
    variables: Iterable[Variable], wanted: str | None, vocabulary: Vocabulary
) -> Grid:
    """Read the array that is asked for, or the only one that could hold samples."""
    variable = _chosen(list(variables), wanted)
    limits.check(math.prod(variable.shape), limits.VALUES, f"values, in the array {variable}")
    if not variable.shape or min(variable.shape) < 1:
        raise Refused(f"the array {variable} holds no samples; check the export")
    notes = [f"read the variable {variable}"] if variable.name else []
    return Grid(variable.load(vocabulary), notes=notes)


def _chosen(variables: Sequence[Variable], wanted: str | None) -> Variable:
    if not variables:
        raise Refused(
            "it holds no array of numbers; save the spins as a plain numeric or logical array "
            "(in MATLAB, table2array makes one)"
        )
    if wanted is None:
        found = [v for v in variables if sum(length > 1 for length in v.shape) > 1] or [*variables]
        cause = "several arrays could hold the spins"
    else:
        found = [v for v in variables if v.name == wanted.lstrip("/").replace("/", ".")]
        found = found or [v for v in variables if v.name == wanted]
        cause = f"it has no array of numbers named {wanted!r}"
    if len(found) != 1:
        choices = some_of(map(str, found or variables), 12)
        raise Refused(f"{cause}; choose with --variable from {choices}")
    return found[0]


def read_exactly(read: Callable[[int], bytes], size: int) -> bytes:
    """Return ``size`` bytes, or refuse a file that ends first."""
    content = read(size)
    if len(content) != size:
        raise Refused("it ends before the data that it declares; copy or save it again")
    return content


def number_blocks(
    read: Callable[[int], bytes], dtype: np.dtype[Any], count: int
) -> Iterator[NDArray[Any]]:
    """Yield ``count`` items from a stream, so that memory follows what is really there."""
    limits.check(count * dtype.itemsize, limits.UNPACKED_BYTES, "unpacked bytes in an array")
    step = max(1, BLOCK_VALUES // dtype.itemsize)
    for start in range(0, count, step):
        yield np.frombuffer(read_exactly(read, min(step, count - start) * dtype.itemsize), dtype)


def dense_symbols(blocks: Iterable[NDArray[Any]], vocabulary: Vocabulary) -> Symbols:
    """Return the symbols of all blocks, in one flat array."""
    content = bytearray()
    for block in blocks:
        content += symbols_of(block.ravel(), vocabulary).tobytes()
    return np.frombuffer(content, np.uint8)


def sparse_symbols(
    shape: tuple[int, ...],
    starts: NDArray[Any],
    rows: NDArray[Any],
    entries: Symbols,
    vocabulary: Vocabulary,
) -> Symbols:
    """Fill in a matrix stored by columns: column j has the entries from ``starts[j]`` on."""
    height, width = shape
    starts = starts.astype(np.int64)
    if len(starts) != width + 1 or starts[0] or (np.diff(starts) < 0).any():
        raise ValueError("the column starts of a sparse matrix are out of order")
    count = int(starts[-1])
    if count > min(len(rows), len(entries)):
        raise ValueError("a sparse matrix lacks entries")
    zero = vocabulary.symbols[0.0]
    symbols = np.full((width, height), zero, np.uint8)
    for first in range(0, count, BLOCK_VALUES):
        places = np.arange(first, min(first + BLOCK_VALUES, count))
        columns = np.searchsorted(starts, places, side="right") - 1
        flat = np.ravel_multi_index((columns, rows[places].astype(np.int64)), symbols.shape)
        symbols.ravel()[flat] = entries[places]
    if np.count_nonzero(symbols != zero) != np.count_nonzero(entries[:count] != zero):
        raise Refused("its sparse matrix lists an entry twice; sum the duplicates and save again")
    return symbols.T


def symbols_of(items: NDArray[Any], vocabulary: Vocabulary) -> Symbols:
    """Translate a flat array of numbers or texts."""
    if items.dtype.kind not in NUMBER_KINDS:
        return _text_symbols(items, vocabulary)
    with np.errstate(invalid="ignore"):
        small = items.astype(np.int8)
        usual = (small == items) & (small >= SMALL_NUMBERS.start) & (small < SMALL_NUMBERS.stop)
        symbols = (small + ZERO).view(np.uint8)
        for number in SMALL_NUMBERS:
            if vocabulary.symbols[number] == MISSING:
                symbols[small == number] = MISSING
        if not usual.all():
            symbols[~usual] = _rare_symbols(items[~usual].astype(float), vocabulary)
    return symbols


def _rare_symbols(numbers: NDArray[np.float64], vocabulary: Vocabulary) -> Symbols:
    present = numbers[~np.isnan(numbers)]
    for number in np.unique(present)[:_NEW_VALUES_A_BLOCK]:
        vocabulary.admit(float(number))
    known = sorted(value for value in vocabulary.symbols if isinstance(value, float))
    table = np.array([vocabulary.symbols[value] for value in known], np.uint8)
    places = np.searchsorted(known, numbers).clip(max=len(known) - 1)
    symbols: Symbols = table[places]
    symbols[np.array(known)[places] != numbers] = OTHER
    symbols[np.isnan(numbers)] = MISSING
    return symbols


def _text_symbols(items: NDArray[Any], vocabulary: Vocabulary) -> Symbols:
    distinct, indices = np.unique(items, return_inverse=True)
    texts = [text.strip() for text in distinct.astype(str).tolist()]
    for text in texts:
        vocabulary.admit(meaning(text))
    return np.array([vocabulary.symbol(text) for text in texts], np.uint8)[indices]
