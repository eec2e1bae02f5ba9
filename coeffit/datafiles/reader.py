"""Recognize a data file and read it."""

import os
import re

import numpy as np

from coeffit.datafiles.data import Data
from coeffit.errors import Refused
from coeffit.runtime.reading import PathLike, decode_text, read_bytes


def read_data(path: PathLike, *, sample_count: int | None = None, **options: object) -> Data:
    """Read a plain table, an array or an ACE ``.p`` file."""
    name = os.fspath(path)
    if name.endswith(".npy"):
        cells = np.load(path)
    elif name.endswith(".mat"):
        import h5py

        with h5py.File(name) as file:
            cells = next(iter(file.values()))[()].T
    else:
        lines = decode_text(read_bytes(path, 1 << 30), path).splitlines()
        cells = np.array([re.split(r"[,\s]+", line.strip()) for line in lines if line.strip()])
    if name.endswith(".p"):
        p = cells.astype(float).ravel()
        spins = int((2 * len(p)) ** 0.5)
        pairs = np.zeros((spins, spins))
        pairs[np.triu_indices(spins, 1)] = p[spins:].clip(0)
        p = p[:spins]
        c = 4 * (pairs + pairs.T + np.diag(p) - np.outer(p, p))
        names = tuple(str(i + 1) for i in range(spins))
        return Data(names=names, m=2 * p - 1, c=c, sample_count=sample_count)
    cells = cells.T if cells.shape[0] < cells.shape[1] else cells
    complete = cells[(cells != "?").all(axis=1)] if cells.dtype.kind == "U" else cells
    samples = np.empty(complete.shape, np.int8)
    for i, column in enumerate(complete.T):
        values = np.unique(column)
        if len(values) != 2:
            raise Refused(f"column {i + 1} does not have two values")
        samples[:, i] = np.where(column == values[1], 1, -1)
    names = tuple(str(i + 1) for i in range(samples.shape[1]))
    dropped = len(cells) - len(samples)
    return Data(names=names, samples=samples, sample_count=len(samples), dropped_rows=dropped)
