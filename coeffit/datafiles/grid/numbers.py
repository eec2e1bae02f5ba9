"""A matrix or a vector of real numbers, with the labels of its rows and columns."""

from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from coeffit.datafiles import limits
from coeffit.datafiles.formats.content import Array, Table
from coeffit.datafiles.grid.heading import commented_names
from coeffit.datafiles.values import meaning, shortened
from coeffit.errors import Refused


class Numbers(NamedTuple):
    """An empty cell is NaN. The labels are empty where there are none."""

    values: NDArray[np.float64]
    rows: list[str]
    columns: list[str]


def numbers_of(content: Table | Array) -> Numbers:
    """Read moments. None exceeds 1, which tells them from labels that count."""
    if isinstance(content, Array):
        limits.check(max(content.shape), limits.SPINS, "spins")
        return Numbers(np.atleast_2d(content.load(_floats)), [], [])
    header = content.header.cells if content.header else []
    labels: list[str] = []
    rows: list[NDArray[np.float64]] = []
    for line, cells in chain.from_iterable(block.rows() for block in content.blocks):
        values = [meaning(cell) for cell in cells]
        words = [cell for cell, v in zip(cells[1:], values[1:], strict=True) if isinstance(v, str)]
        numbers = [value for value in values if isinstance(value, float)]
        if not rows and (not numbers or (words and all(map(float.is_integer, numbers)))):
            header = cells if len(set(cells)) >= len(set(header)) else header
        elif words or (not numbers and None not in values):
            raise Refused(f"line {line} holds {shortened([*words, cells[0]][0])}, not a number")
        elif not rows and (_counts(cells, corner=not header) or _counts(cells[1:])):
            header = cells
        else:
            header = header or ([] if rows else commented_names(content, line - 1, len(cells)))
            labels.append(cells[0])
            rows.append(np.array([v if isinstance(v, float) else np.nan for v in values]))
            limits.check(max(len(rows), len(cells)) - 2, limits.SPINS, "spins")
    if not rows:
        raise Refused("it holds no numbers; check the export")
    while isinstance(meaning(labels[0]), str) and isinstance(meaning(labels[-1]), float):
        del labels[0], rows[0]  # A title that ends in a number.
    width = max(map(len, rows))
    if len(rows) == 3 and rows[0].tolist() == [0, 1]:  # What pandas calls two spins.
        del labels[0], rows[0]
    table = np.array([np.pad(row, (0, width - len(row)), constant_values=np.nan) for row in rows])
    named = any(isinstance(meaning(label), str) for label in labels) or _counts(labels)
    named = width > 1 and (named or (header[:1] == [""] and len(header) == width and all(labels)))
    table = table[:, int(named) :]
    if table.shape[1] != len(table) or len(table) < 3:  # A triangle may leave a column empty.
        table = table[:, ~np.isnan(table).all(axis=0)]
    elif [len(row) for row in rows] == [*range(width, width - len(rows), -1)]:
        table = np.array([np.roll(row, place) for place, row in enumerate(table)])  # An upper one.
    return Numbers(
        table, labels if named else [], [name for name in header if name][-table.shape[1] :]
    )


def _floats(block: NDArray[Any]) -> NDArray[np.float64]:
    try:
        return block.astype(float)
    except ValueError:
        raise Refused("m and c must hold numbers only, with NaN for an empty cell") from None


def _counts(cells: list[str], corner: bool = False) -> bool:
    """Tell whether cells are distinct whole numbers, and too large for moments."""
    filled = [cell for cell in cells if cell]
    whole = all(map(str.isdecimal, filled)) and len(set(filled)) == len(filled) > 0
    return whole and (max(map(float, filled)) > 1 or (corner and not cells[0]))
