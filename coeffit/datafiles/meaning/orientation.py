"""Decide which way a grid's samples run, or refuse to guess."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from coeffit.datafiles import limits
from coeffit.datafiles.grid.vocabulary import Grid, Symbols
from coeffit.datafiles.options import Options
from coeffit.errors import Refused

_CLEAR_RATIO, _CLEAR_LENGTH, _CLEAR_NAMED_LENGTH = 5, 100, 1000
# What R, pandas and MATLAB put where there are no names, and what people call their samples.
_COUNTER = re.compile(r"(?:V|X|Var|(?i:t|time|bin|frame|sample|trial))?[ _]?[-+.,:/ 0-9eT]*")


class Oriented(NamedTuple):
    """Samples × spins, the spins' names, what to call a spin in a message, and what was done."""

    symbols: Symbols
    names: list[str]
    noun: str
    description: str


def orient(grid: Grid, options: Options) -> Oriented:
    """Put the samples in rows."""
    symbols = grid.symbols
    if symbols.ndim == 1:
        symbols = symbols[:, None]
    elif symbols.ndim > 2 and options.spin_axis is None and np.squeeze(symbols).ndim > 1:
        symbols = np.squeeze(symbols)
    if (options.spin_axis or 0) > symbols.ndim:
        raise Refused(f"--spin-axis is {options.spin_axis}, but the data has {symbols.ndim} axes")
    if symbols.ndim > 2:
        return _oriented_raster(symbols, options)
    if _could_be_correlations(grid, symbols) and options.threshold is None:
        raise Refused(
            "it is a symmetric matrix, as correlations are; give --input-format correlations, "
            "and --magnetizations FILE unless they are all zero"
        )
    if options.samples_in or options.spin_axis:
        in_rows = options.samples_in == "rows" or options.spin_axis == 2
    else:
        in_rows = _has_samples_in_rows(grid, *symbols.shape)
    if in_rows:
        names = distinct_names(grid.column_names, symbols.shape[1])
        return Oriented(symbols, names, "column", "samples in rows")
    return Oriented(
        symbols.T, distinct_names(grid.row_names, len(symbols)), "row", "samples in columns"
    )


def _could_be_correlations(grid: Grid, symbols: Symbols) -> bool:
    if not 1 < len(symbols) == symbols.shape[1]:
        return False
    numbers = grid.vocabulary.numbers()[np.unique(symbols)]
    numbers = numbers[np.isfinite(numbers)]
    varied = len(numbers) > 2 or np.array_equal(
        symbols == symbols[0, 0], np.eye(len(symbols), dtype=bool)
    )
    return bool(varied and (numbers % 1).any() and (symbols == symbols.T).mean() > 0.5)


def _has_samples_in_rows(grid: Grid, rows: int, columns: int) -> bool:
    named_columns, named_rows = _are_names(grid.column_names), _are_names(grid.row_names)
    if rows > columns and (named_columns or not named_rows or rows >= 2 * columns):
        return True
    wide = columns >= max(_CLEAR_RATIO * rows, _CLEAR_LENGTH)
    if wide and (
        not named_columns or columns > (_CLEAR_NAMED_LENGTH if named_rows else limits.SPINS)
    ):
        return False
    if not wide and named_columns and not named_rows:
        return True
    if named_rows and not named_columns and columns > rows:
        return False
    raise Refused(
        f"with {rows:,} rows and {columns:,} columns, its samples could run either way; "
        "give --samples-in rows or --samples-in columns"
    )


def _are_names(labels: Sequence[str]) -> bool:
    """Tell whether labels do more than count."""
    return not all(map(_COUNTER.fullmatch, labels[:_CLEAR_LENGTH]))


def _oriented_raster(symbols: Symbols, options: Options) -> Oriented:
    shape = " × ".join(map(str, symbols.shape))
    usual = symbols.ndim == 3 and symbols.shape[1] < min(symbols.shape[::2])
    if options.spin_axis is None and (options.samples_in or not usual):
        raise Refused(
            f"the spins of this {shape} raster could lie along any axis; name it with "
            "--spin-axis, which is 2 for trials × neurons × time"
        )
    axis = options.spin_axis or 2
    names = distinct_names((), symbols.shape[axis - 1])
    samples = np.moveaxis(symbols, axis - 1, -1).reshape(-1, len(names))
    return Oriented(samples, names, "spin", f"a {shape} raster with spins along axis {axis}")


def distinct_names(labels: Sequence[str], count: int) -> list[str]:
    """Number the spins that have no name, and tell apart those that share one."""
    limits.check(count, limits.SPINS_BEFORE_CHOICE, "spins", "check --samples-in or --spin-axis")
    names: dict[str, None] = {}
    for place, label in enumerate(labels or [""] * count, 1):
        name = label or str(place)
        while name in names:
            name = f"{name} ({place})"
        names[name] = None
    return list(names)
