"""Split lines of text into cells."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from coeffit.datafiles.options import DIGITS, SPACE
from coeffit.errors import Refused

_COMPILED_FROM_BYTES = 1 << 19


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
        return cls(
            list(known),
            np.array(indices, np.int32),
            np.array(lengths, np.int64),
            np.array(lines, np.int64),
        )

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

    def from_line(self, line: int) -> "Cells":
        """Return the rows from this line on."""
        row = np.searchsorted(self.lines, line)
        first = self.lengths[:row].sum()
        return Cells(self.texts, self.indices[first:], self.lengths[row:], self.lines[row:])


def split(block: bytes, delimiter: str, line: int) -> Cells:
    """Split whole lines, the first of which has the number ``line``."""
    if delimiter == DIGITS:
        return _split_digits(block, line)
    large = len(block) >= _COMPILED_FROM_BYTES
    return (split_compiled if large else split_plain)(block, delimiter, line)


def split_plain(block: bytes, delimiter: str, line: int) -> Cells:
    """Split by a regular expression. Quotes at the start of a cell protect what they enclose."""
    if delimiter == SPACE:
        pattern = r'(?=[^ \t])((?:"[^"]*")*[^ \t\n]*)[ \t]*(\n?)'
    else:
        mark = re.escape(delimiter)
        pattern = rf'( *(?:"[^"]*")*[^{mark}\n]*)(?:{mark}|(\n))'
    rows = [Row(line, [])]
    for cell, end in re.findall(pattern, block.decode("latin-1")):
        rows[-1].cells.append(cell)
        line += cell.count("\n") + len(end)
        if end:
            rows.append(Row(line, []))
    raw = Cells.of(rows[:-1])
    texts = [_text(cell.encode("latin-1")) for cell in raw.texts]
    return Cells(texts, raw.indices, raw.lengths, raw.lines)


def split_compiled(block: bytes, delimiter: str, line: int) -> Cells:
    """Split as ``split_plain`` does, in compiled code."""
    from coeffit.datafiles.scanner import scan

    spans, indices, lengths, lines = scan(block, ord(delimiter))
    texts = [_text(block[start:end]) for start, end in zip(*spans.T.tolist(), strict=True)]
    return Cells(texts, indices, lengths, lines + line)


def split_line(line: bytes, delimiter: str) -> Sequence[str]:
    """Return the cells of a single line."""
    cells = split_plain(line + b"\n", delimiter, 1)
    return [cells.texts[index] for index in cells.indices]


def _split_digits(block: bytes, line: int) -> Cells:
    block = block.replace(b"-1", b"\0").translate(None, b' \t"')
    characters = np.frombuffer(block, np.uint8)
    is_end = characters == ord("\n")
    lengths = np.diff(np.flatnonzero(is_end), prepend=-1) - 1
    texts = ["-1", *map(chr, range(1, 256))]
    lines = np.arange(line, line + len(lengths))
    return Cells(texts, characters[~is_end].astype(np.int32), lengths, lines)


def _text(cell: bytes) -> str:
    """Decode a cell, and take off its quotes and the space around it."""
    try:
        text = cell.decode().strip()
    except UnicodeDecodeError:
        text = cell.decode("cp1252", "replace").strip()
    if len(text) > 1 and text[0] == text[-1] == '"':
        return text[1:-1].replace('""', '"').replace("\n", " ").strip()
    if "\n" in text:
        raise Refused(f"the quote in {text.splitlines()[0][:40]!r} is not closed; close it")
    return text
