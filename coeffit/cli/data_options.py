"""The flags that say how to read a data file. Each is a keyword of ``read_data``."""

import argparse
from typing import Any

_YES_OR_NO = argparse.BooleanOptionalAction
_FLAGS: dict[str, dict[str, Any]] = {
    "samples-in": {
        "choices": ("rows", "columns"),
        "help": "where a table has its samples (default: along its longer side)",
    },
    "spin-axis": {
        "type": int,
        "metavar": "AXIS",
        "help": "which axis of a raster runs over the spins, counted from 1",
    },
    "variable": {"metavar": "NAME", "help": "the array to read from a MATLAB, HDF5 or .npz file"},
    "sheet": {"metavar": "NAME", "help": "the sheet to read from a workbook"},
    "header": {"action": _YES_OR_NO, "help": "whether the first row holds names"},
    "row-names": {"action": _YES_OR_NO, "help": "whether the first column holds names"},
    "columns": {"metavar": "LIST", "help": "read only these spins, such as 2-9,12 or a,b,c"},
    "drop": {"metavar": "LIST", "help": "leave out these spins, by name, number or range"},
    "coding": {
        "metavar": "DOWN,UP",
        "help": "the values that mean -1 and +1, such as off,on or --coding=-1,1",
    },
    "missing": {"metavar": "LIST", "help": "further values that mark a missing cell, such as 9"},
    "delimiter": {
        "metavar": "CHARACTER",
        "help": "what separates cells: one character, tab, space, or none for rows of digits",
    },
    "encoding": {"metavar": "NAME", "help": "the encoding of a text file, such as cp1251"},
    "skip-lines": {"type": int, "metavar": "N", "help": "ignore the first N lines of a table"},
    "input-format": {
        "choices": ("samples", "ace", "correlations", "alignment"),
        "help": "what the file holds (default: by its content, or ACE moments if named *.p)",
    },
    "magnetizations": {"metavar": "FILE", "help": "the vector m, when FILE is the matrix c"},
    "sample-count": {
        "type": int,
        "metavar": "N",
        "help": "the number of samples behind moments, or behind weights that are not counts",
    },
    "weights": {"metavar": "COLUMN", "help": "the name or number of a column of counts or weights"},
    "threshold": {
        "type": float,
        "metavar": "X",
        "help": "read a number above X as +1, others as -1",
    },
    "incomplete": {
        "choices": ("drop", "use"),
        "help": "what to do with samples that have a missing value (default: drop)",
    },
    "model": {
        "choices": ("ising", "potts"),
        "help": "potts reads a table's values as states (default: ising, but for an alignment "
        "or a Potts .p file)",
    },
}


def add_data_options(parser: argparse.ArgumentParser) -> None:
    """Add the flags to a command that reads a data file."""
    group = parser.add_argument_group("reading the file")
    for flag, settings in _FLAGS.items():
        group.add_argument(f"--{flag}", **settings)


def data_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return the flags that were given, as keywords for ``read_data``."""
    keywords = (flag.replace("-", "_") for flag in _FLAGS)
    values = {keyword: getattr(arguments, keyword) for keyword in keywords}
    return {keyword: value for keyword, value in values.items() if value is not None}
