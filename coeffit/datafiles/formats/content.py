"""What a format hands on: a table of texts, arrays, or moments that need no further reading."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from coeffit.datafiles import limits
from coeffit.datafiles.data import Data
from coeffit.datafiles.formats.source import read_exactly
from coeffit.datafiles.values import shortened

Encode = Callable[[NDArray[Any]], NDArray[Any]]

BLOCK_VALUES = 1 << 20
NUMBER_KINDS = "biuf"


class Row(NamedTuple):
    """The cells of one line, and its number in the file."""

    line: int
    cells: list[str]


@dataclass(frozen=True)
class Cells:
    """A run of rows. Each cell is an index into ``texts``, so a text is interpreted only once."""

    texts: list[str]
    indices: NDArray[np.int32]
    lengths: NDArray[np.int64]
    lines: NDArray[np.int64]

    @classmethod
    def of(cls, rows: Iterable[Row]) -> "Cells":
        """Gather rows that are already split."""
        known: dict[str, int] = {}
        indices: list[int] = []
        lengths, lines = [], []
        for line, cells in rows:
            indices += [known.setdefault(cell, len(known)) for cell in cells]
            lengths.append(len(cells))
            lines.append(line)
        return cls(list(known), np.array(indices, np.int32), *np.array([lengths, lines], np.int64))

    def rows(self) -> Iterator[Row]:
        """Yield the rows that are not empty."""
        texts = np.array(self.texts, object)
        ends = np.cumsum(self.lengths)
        for row in np.flatnonzero(self.used_lengths()):
            indices = self.indices[ends[row] - self.lengths[row] : ends[row]]
            yield Row(int(self.lines[row]), texts[indices].tolist())

    def used_lengths(self) -> NDArray[np.int64]:
        """Return each row's length without the empty cells at its end."""
        if all(self.texts):
            return self.lengths
        filled = np.flatnonzero(np.array([bool(text) for text in self.texts])[self.indices])
        ends = np.cumsum(self.lengths)
        last = np.append(-1, filled)[np.searchsorted(filled, ends)]
        return np.asarray(last + 1 - (ends - self.lengths), np.int64).clip(0)


@dataclass(frozen=True)
class Table:
    """Rows of texts. ``notes`` and ``comments``, by line, fill up as the blocks are read.

    ``padded`` rows may leave out their empty last cells. ``header`` is given where the format
    sets the names apart, as line 0 if they are no row. ``implied`` holds the options that the
    format settles, and ``kind`` is said in place of an orientation that is no choice.
    """

    blocks: Iterator[Cells]
    notes: Callable[[], list[str]] = list
    padded: bool = False
    delimiter: str | None = None
    comments: Mapping[int, bytes] = field(default_factory=dict)
    header: Row | None = None
    implied: Mapping[str, Any] = field(default_factory=dict)
    kind: str | None = None


@dataclass(frozen=True)
class Array:
    """An array that a file declares. ``load`` encodes it in blocks, with its author's axes."""

    name: str
    shape: tuple[int, ...]
    load: Callable[[Encode], NDArray[Any]]

    @classmethod
    def of(cls, name: str, values: Any) -> "Array":
        """Wrap a NumPy array or a SciPy sparse matrix."""
        return cls(name, values.shape, lambda encode: encoded(values, encode))

    def __str__(self) -> str:
        return f"{shortened(self.name)} ({' × '.join(map(str, self.shape))})".lstrip()


Content = Table | list[Array] | Data


def streamed(read: Callable[[int], bytes], dtype: Any, count: int, encode: Encode) -> NDArray[Any]:
    """Encode ``count`` items of a stream, so that memory follows what is really there."""
    limits.check(count * dtype.itemsize, limits.UNPACKED_BYTES, "unpacked bytes in an array")
    content, step = bytearray(), max(1, BLOCK_VALUES // dtype.itemsize)
    for start in range(0, max(count, 1), step):
        stored = read_exactly(read, min(step, count - start) * dtype.itemsize)
        block = encode(np.frombuffer(stored, dtype))
        content += block.tobytes()
    return np.frombuffer(content, block.dtype)


def encoded(values: Any, encode: Encode) -> NDArray[Any]:
    """Encode a dense or a sparse array, with no large temporary ones."""
    if isinstance(values, np.ndarray):
        parts = np.array_split(values, values.size // BLOCK_VALUES + 1, np.argmax(values.shape))
        return np.concatenate([encode(part) for part in parts], np.argmax(values.shape))
    if hasattr(values, "check_format"):
        values.check_format()  # SciPy's compiled loops trust the indices.
    limits.check(values.nnz, limits.SPARSE_ENTRIES, "entries in a sparse matrix")
    entries = values.tocoo(copy=True)
    entries.sum_duplicates()
    zero = encode(np.zeros(1))
    dense = np.full(values.shape, zero[0], zero.dtype)
    dense[entries.coords] = encoded(entries.data, encode)
    return dense
