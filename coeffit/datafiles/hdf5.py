"""Read the arrays of a MATLAB 7.3 or plain HDF5 file. Nothing outside the file is opened."""

import math
from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import Any, BinaryIO

import h5py
import numpy as np
from numpy.typing import NDArray

from coeffit.datafiles import limits
from coeffit.datafiles.arrays import (
    BLOCK_VALUES,
    NUMBER_KINDS,
    Variable,
    read_variable,
    sparse_symbols,
    symbols_of,
)
from coeffit.datafiles.grid import Grid, Symbols
from coeffit.datafiles.values import Vocabulary
from coeffit.errors import Refused


def read_hdf5(file: BinaryIO, matlab: bool, wanted: str | None, vocabulary: Vocabulary) -> Grid:
    """Read one array. MATLAB stores its axes in reverse order, which is undone here."""
    with h5py.File(file, "r") as root:
        variables = []
        for count, (name, node) in enumerate(_walk(root, "", (root,)), 1):
            limits.check(count, limits.VARIABLES, "variables")
            if variable := _variable(name, node, matlab):
                variables.append(variable)
        return read_variable(variables, wanted, vocabulary)


def _walk(node: Any, prefix: str, parents: tuple[Any, ...]) -> Iterator[tuple[str, Any]]:
    limits.check(len(parents) - 1, limits.NESTING, "levels of nesting")
    for name, member in _members(node, prefix):
        yield name, member
        if member is not None and member not in parents:
            yield from _walk(member, name, (*parents, member))


def _members(node: Any, name: str) -> Iterator[tuple[str, Any]]:
    """Yield the members of a group, or of a cell array, which is a dataset of references."""
    if isinstance(node, h5py.Group) and not _is_sparse(node):
        for key in node:
            yield f"{name}.{key}" if name else key, None if key[0] == "#" else _member(node, key)
    elif _is_cell_array(node) and node.size <= limits.CELL_ARRAY:
        _check_storage(node)
        for place, reference in enumerate(np.ravel(node[()]), 1):
            yield f"{name}{{{place}}}", node.file[reference] if reference else None


def _is_cell_array(node: Any) -> bool:
    is_array = isinstance(node, h5py.Dataset) and bool(node.shape)
    return is_array and h5py.check_dtype(ref=node.dtype) is h5py.Reference


def _member(group: Any, key: str) -> Any:
    """Return a group's member, or None if it is absent or only a link."""
    return group[key] if group.get(key, getlink=True, getclass=True) is h5py.HardLink else None


def _is_sparse(node: Any) -> bool:
    return isinstance(node, h5py.Group) and "MATLAB_sparse" in node.attrs


def _variable(name: str, node: Any, matlab: bool) -> Variable | None:
    if _is_sparse(node):
        shape = (int(node.attrs["MATLAB_sparse"]), _member(node, "jc").size - 1)
        return Variable(name, shape, partial(_load_sparse, node, shape))
    if not isinstance(node, h5py.Dataset) or node.dtype.kind not in NUMBER_KINDS:
        return None
    if "MATLAB_empty" in node.attrs or "MATLAB_object_decode" in node.attrs or not node.shape:
        return None
    if not matlab:
        return Variable(name, node.shape, partial(_load, node))
    if node.attrs.get("MATLAB_class") in (b"char", "char"):
        return None
    return Variable(name, node.shape[::-1], lambda vocabulary: _load(node, vocabulary).T)


def _check_storage(dataset: Any) -> None:
    if dataset.is_virtual or dataset.external:
        raise Refused("its array is stored in other files, which are not opened; name that file")
    size = dataset.size * dataset.dtype.itemsize
    limits.check(size, limits.UNPACKED_BYTES, "unpacked bytes in an array")
    limits.check_ratio(size, dataset.id.get_storage_size(), limits.HDF5_RATIO)
    chunk = math.prod(dataset.chunks or ()) * dataset.dtype.itemsize
    limits.check(chunk, limits.HDF5_CHUNK_BYTES, "bytes in a chunk", "save it in smaller chunks")


def _load(dataset: Any, vocabulary: Vocabulary) -> Symbols:
    _check_storage(dataset)
    symbols = np.empty(dataset.shape, np.uint8)
    for window in _windows(dataset.shape, dataset.chunks):
        block = dataset[window]
        symbols[window] = symbols_of(block.ravel(), vocabulary).reshape(block.shape)
    return symbols


def _windows(shape: tuple[int, ...], chunks: tuple[int, ...] | None) -> Iterator[tuple[slice, ...]]:
    """Cover an array with blocks of whole chunks, so that each chunk is inflated once."""
    steps = list(chunks or [1] * len(shape))
    # HDF5 spends kilobytes on each chunk of a selection, however small the chunk.
    most = min(BLOCK_VALUES, 1024 * math.prod(chunks)) if chunks else BLOCK_VALUES
    for axis in reversed(range(len(shape))):
        steps[axis] = min(shape[axis], steps[axis] * max(1, most // math.prod(steps)))
    for corner in product(*map(range, [0] * len(shape), shape, steps)):
        yield tuple(slice(start, start + step) for start, step in zip(corner, steps, strict=True))


def _load_sparse(group: Any, shape: tuple[int, ...], vocabulary: Vocabulary) -> Symbols:
    starts, rows, entries = (_vector(_member(group, key)) for key in ("jc", "ir", "data"))
    return sparse_symbols(shape, starts, rows, symbols_of(entries, vocabulary), vocabulary)


def _vector(dataset: Any) -> NDArray[Any]:
    if dataset is None:  # MATLAB leaves out the entries of a matrix of zeros.
        return np.empty(0, int)
    if dataset.dtype.kind not in NUMBER_KINDS:
        raise Refused("its sparse matrix does not hold real numbers; save it as a logical one")
    limits.check(dataset.size, limits.SPARSE_ENTRIES, "entries in a sparse matrix")
    _check_storage(dataset)
    return np.ravel(dataset[()])
