"""Read ``.npy`` and ``.npz`` files as streams. Nothing is ever unpickled."""

import io
import math
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple
from zipfile import ZipFile

import numpy as np
from numpy.typing import NDArray

from coeffit.datafiles import limits
from coeffit.datafiles.arrays import (
    NUMBER_KINDS,
    Variable,
    dense_symbols,
    number_blocks,
    read_exactly,
    sparse_symbols,
)
from coeffit.datafiles.grid import Symbols
from coeffit.datafiles.values import Vocabulary
from coeffit.errors import Refused

Read = Callable[[int], bytes]

_HEADER_BYTES = 10_000
_ITEM_BYTES = 1024


class _Header(NamedTuple):
    shape: tuple[int, ...]
    by_columns: bool
    dtype: np.dtype[Any]


def npy_variable(read: Read) -> Variable:
    """Return the array of a ``.npy`` stream."""
    header = _header(read)
    return Variable("", header.shape, partial(_load, read, header))


def npz_variables(archive: ZipFile) -> Iterator[Variable]:
    """Yield the arrays of a ``.npz`` archive, or the matrix that ``scipy.sparse`` put there."""
    members = [name for name in archive.namelist() if name.endswith(".npy")]
    if {"format.npy", "shape.npy", "data.npy"} <= set(members):
        shape = tuple(map(int, _whole(archive, "shape", 2)))
        yield Variable("", shape, partial(_load_sparse, archive, shape))
        return
    for member in members:
        with archive.open(member) as file:
            shape = _header(file.read).shape
        yield Variable(member.removesuffix(".npy"), shape, partial(_load_member, archive, member))


def _header(read: Read) -> _Header:
    version = np.lib.format.read_magic(io.BytesIO(read_exactly(read, 8)))
    length = read_exactly(read, 2 if version == (1, 0) else 4)
    size = int.from_bytes(length, "little")
    limits.check(size, _HEADER_BYTES, "bytes in an array's header", "save a plain array")
    stream = io.BytesIO(size.to_bytes(4, "little") + read_exactly(read, size))
    with warnings.catch_warnings(action="ignore"):
        return _Header(*np.lib.format.read_array_header_2_0(stream))


def _blocks(read: Read, header: _Header) -> Iterator[NDArray[Any]]:
    dtype = header.dtype
    if dtype.kind not in NUMBER_KINDS + "SU" or not 0 < dtype.itemsize <= _ITEM_BYTES:
        kind = "pickled objects, which are never loaded" if dtype.hasobject else f"{dtype.name}"
        raise Refused(f"the array holds {kind}; save it as plain numbers, with astype(float)")
    yield from number_blocks(read, dtype, math.prod(header.shape))
    if read(1):
        raise Refused("more data follows the array; join the arrays and save them as one")


def _load(read: Read, header: _Header, vocabulary: Vocabulary) -> Symbols:
    symbols = dense_symbols(_blocks(read, header), vocabulary)
    return symbols.reshape(header.shape, order="F" if header.by_columns else "C")


def _load_member(archive: ZipFile, member: str, vocabulary: Vocabulary) -> Symbols:
    with archive.open(member) as file:
        return _load(file.read, _header(file.read), vocabulary)


def _whole(archive: ZipFile, name: str, most: int) -> NDArray[Any]:
    with archive.open(f"{name}.npy") as file:
        header = _header(file.read)
        limits.check(math.prod(header.shape), most, f"items in a sparse matrix's {name}")
        return np.concatenate([*_blocks(file.read, header)] or [np.empty(0, int)])


def _load_sparse(archive: ZipFile, shape: tuple[int, ...], vocabulary: Vocabulary) -> Symbols:
    layout = str(_whole(archive, "format", 1).astype(str)[0])
    if layout not in ("csr", "csc"):
        raise Refused("its sparse matrix is not stored by rows or columns; save it after tocsr()")
    most = min(math.prod(shape), limits.SPARSE_ENTRIES) + 1
    starts, places = _whole(archive, "indptr", most), _whole(archive, "indices", most)
    with archive.open("data.npy") as file:
        header = _header(file.read)
        limits.check(math.prod(header.shape), most, "entries in a sparse matrix")
        entries = dense_symbols(_blocks(file.read, header), vocabulary)
    if layout == "csc":
        return sparse_symbols(shape, starts, places, entries, vocabulary)
    return sparse_symbols(shape[::-1], starts, places, entries, vocabulary).T
