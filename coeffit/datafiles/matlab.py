"""Read the arrays of a MATLAB file of version 5, 6 or 7, as a stream.

``scipy.io.loadmat`` allocates what a header claims, and holds a whole array of doubles in memory.
The tests compare this reader with it.
"""

import math
import os
import struct
import zlib
from collections.abc import Iterator
from functools import partial
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from coeffit.datafiles import limits
from coeffit.datafiles.arrays import (
    Variable,
    dense_symbols,
    number_blocks,
    read_exactly,
    sparse_symbols,
)
from coeffit.datafiles.grid import Symbols
from coeffit.datafiles.source import BLOCK_BYTES
from coeffit.datafiles.values import Vocabulary

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_TYPES = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_CELL, _STRUCT, _SPARSE, _NUMERIC = 1, 2, 5, range(6, 16)
_COMPLEX, _LOGICAL = 0x800, 0x200


class _Stream:
    """The content of one top-level element, inflated as it is read."""

    def __init__(self, file: BinaryIO, offset: int, order: str) -> None:
        self.file, self.offset, self.order = file, offset, order
        self.position = 0
        file.seek(offset)
        kind, size = struct.unpack(order + "II", read_exactly(file.read, 8))
        self.end = offset + 8 + size
        self._inflater = zlib.decompressobj() if kind == _COMPRESSED else None
        self._inline = b""
        if not self._inflater:
            file.seek(offset)

    def read(self, size: int) -> bytes:
        """Return the next ``size`` bytes, or all that are left."""
        content, self._inline = self._inline[:size], self._inline[size:]
        while len(content) < size and (more := self._next(size - len(content))):
            content += more
        self.position += len(content)
        return content

    def skip_to(self, position: int) -> None:
        """Move forwards."""
        while self.position < position:
            read_exactly(self.read, min(position - self.position, BLOCK_BYTES))

    def tag(self) -> tuple[int, int]:
        """Move to the next element, and return its type and its size in bytes."""
        self.skip_to(self.position + -self.position % 8)
        content = read_exactly(self.read, 8)
        kind, size = struct.unpack(self.order + "II", content)
        if kind >> 16:  # An element of up to four bytes lies inside its tag.
            self._inline, self.position = content[4:], self.position - 4
            return kind & 0xFFFF, kind >> 16
        return kind, size

    def text(self) -> bytes:
        """Read an element that holds names."""
        size = self.tag()[1]
        limits.check(size, BLOCK_BYTES, "bytes of names")
        return read_exactly(self.read, size)

    def blocks(self, most: int, *, logical_count: int = -1) -> Iterator[NDArray[Any]]:
        """Yield the numbers of the next element, which may have at most ``most``."""
        kind, size = self.tag()
        # MATLAB declares the entries of a sparse logical matrix as doubles, and writes bytes.
        dtype = np.dtype("u1" if size == logical_count else self.order + _TYPES[kind])
        limits.check(size // dtype.itemsize, most, "numbers for an element of this array")
        return number_blocks(self.read, dtype, size // dtype.itemsize)

    def numbers(self, most: int) -> NDArray[Any]:
        """Read the next element whole."""
        return np.concatenate([*self.blocks(most)] or [np.empty(0, int)])

    def verify(self) -> None:
        """Inflate the rest, since the checksum comes last."""
        while self._inflater and self.read(BLOCK_BYTES):
            limits.check(self.position, limits.UNPACKED_BYTES, "unpacked bytes")
        if self._inflater and not self._inflater.eof:
            raise ValueError("the checksum is missing")

    def _next(self, size: int) -> bytes:
        if not self._inflater:
            return self.file.read(max(0, min(size, self.end - self.file.tell())))
        while not self._inflater.eof:
            packed = self._inflater.unconsumed_tail
            packed = packed or self.file.read(min(1 << 16, self.end - self.file.tell()))
            if (content := self._inflater.decompress(packed, size)) or not packed:
                return content
        return b""


def matlab_variables(file: BinaryIO) -> Iterator[Variable]:
    """Yield each real numeric or logical array, also from inside structs and cell arrays."""
    order = "<" if read_exactly(file.read, _HEADER_BYTES).endswith(b"IM") else ">"
    offset, size = _HEADER_BYTES, file.seek(0, os.SEEK_END)
    count = unpacked = 0
    while offset < size:
        stream = _Stream(file, offset, order)
        for variable in _walk(stream, "", 0):
            count += 1
            limits.check(count, limits.VARIABLES, "variables")
            limits.check(unpacked + stream.position, limits.UNPACKED_BYTES, "unpacked bytes")
            if variable:
                yield variable
        offset, unpacked = stream.end, unpacked + stream.position


def _walk(stream: _Stream, name: str, depth: int) -> Iterator[Variable | None]:
    """Yield the next array, or None if it is not of numbers, and then the arrays inside it."""
    limits.check(depth, limits.NESTING, "levels of nesting")
    kind, size = stream.tag()
    if kind != _MATRIX:
        raise ValueError("an array was expected")
    end = stream.position + size
    flags = int(stream.numbers(2)[0]) if size else 0
    category = flags & 0xFF
    if category not in (_CELL, _STRUCT, _SPARSE, *_NUMERIC) or flags & _COMPLEX:
        yield None
    else:
        shape = tuple(map(int, stream.numbers(32)))
        name += stream.text().decode("latin-1")
        if category in (_CELL, _STRUCT):
            yield None
            for member in _members(stream, name, category, math.prod(shape)):
                yield from _walk(stream, member, depth + 1)
        else:
            load = partial(_load, stream, stream.position, shape, flags)
            yield Variable(name, shape, load) if name else None
    if depth:
        stream.skip_to(end)


def _members(stream: _Stream, name: str, category: int, count: int) -> Iterator[str]:
    """Name the members of a cell array or a struct as MATLAB does."""
    if count > limits.CELL_ARRAY:
        return
    if category == _CELL:
        yield from (f"{name}{{{place + 1}}}" for place in range(count))
        return
    length, names = int(stream.numbers(1)[0]), stream.text().decode("latin-1")
    fields = [names[i : i + length].split("\0")[0] for i in range(0, len(names), length or 1)]
    for place in range(count):
        owner = name if count == 1 else f"{name}({place + 1})"
        yield from (f"{owner}.{field}" for field in fields)


def _load(
    listed: _Stream, position: int, shape: tuple[int, ...], flags: int, vocabulary: Vocabulary
) -> Symbols:
    stream = _Stream(listed.file, listed.offset, listed.order)
    stream.skip_to(position)
    if flags & 0xFF == _SPARSE:
        most = limits.SPARSE_ENTRIES
        rows, starts = stream.numbers(most), stream.numbers(min(shape[-1], most) + 1)
        blocks = stream.blocks(most, logical_count=int(starts[-1]) if flags & _LOGICAL else -1)
        entries = dense_symbols(blocks, vocabulary)
        symbols = sparse_symbols(shape, starts, rows, entries, vocabulary)
    else:
        flat = dense_symbols(stream.blocks(math.prod(shape)), vocabulary)
        symbols = flat.reshape(shape, order="F")
    stream.verify()
    return symbols
