"""Gather the cells of a text or a sheet into a grid, and set its names apart."""

import re
from collections.abc import Iterator, Sequence
from itertools import chain, islice, pairwise

import numpy as np
from numpy.typing import NDArray

from coeffit.datafiles import limits
from coeffit.datafiles.formats.content import Cells, Row, Table
from coeffit.datafiles.grid.heading import Heading, find_heading
from coeffit.datafiles.grid.vocabulary import BLANK, OTHER, ZERO, Grid, Symbols, Vocabulary
from coeffit.datafiles.options import Options
from coeffit.datafiles.values import is_value, meaning, shortened
from coeffit.errors import Refused

_HEAD_ROWS, _FEWEST_HEAD_ROWS, _HEAD_CELLS = 200, 6, 2_000_000
_HOPELESS_CELLS, _WIDEST_SQUARE = 200_000, 1_000
_COUNTER_NAME = re.compile(
    r"time|trial|sample|frame|step|index|subject|neuron|unit|cell"
    r"|(?<![a-z])(?:t|i|n|id|idx|no|nr|row|bin)(?![a-z])",
    re.IGNORECASE,
)
_ID_NAME = re.compile(
    r"(.*[ _.])?(?i:id|idx|index|subject|participant|respondent|case|trial|sample)"
    r"(?i:[ _.]?(id|no|number))?|.*[a-z]I[Dd]"
)
_SUMMARY = re.compile(r"(grand )?totals?|sum|mean|average|std", re.IGNORECASE)
_NO_NAME = ("", "Unnamed: 0")


def table_grid(table: Table, options: Options) -> Grid:
    """Read a table, one block at a time."""
    (taken, rows), vocabulary = _head(table.blocks), Vocabulary(options)
    heading = find_heading(rows, table, options)
    content, added, size, strays = bytearray(), np.zeros(heading.width, int), 0, 0
    first_cells: list[str] = []
    for block in chain(taken, table.blocks):
        texts, indices = _rectangle(block, heading, table.padded)
        limits.check(size := size + indices.size, limits.VALUES, "values")
        if vocabulary.stores:
            _refuse_thousands(texts, table.delimiter)
        symbols = vocabulary.of_cells(texts, indices, added)
        content += symbols.tobytes()
        wanted = limits.SPINS_BEFORE_CHOICE - len(first_cells)
        first_cells += [texts[index] for index in indices[:wanted, heading.margin]]
        strays += int(np.count_nonzero(symbols[:, heading.margin + 1 :] == OTHER))
        hopeless = strays > max(_HOPELESS_CELLS, min(heading.width, _WIDEST_SQUARE) ** 2)
        if hopeless and options.columns is options.drop is options.weights is None:
            break  # One stray gets the file refused, and these are enough to name its columns.
    symbols = np.frombuffer(content, vocabulary.dtype).reshape(-1, heading.width)
    grid = _named(Grid(symbols, vocabulary, notes=table.notes()), first_cells, heading, options)
    if table.delimiter == "," and options.delimiter is None and not grid.column_names:
        _refuse_split_decimals(grid)
    return grid


def _head(blocks: Iterator[Cells]) -> tuple[list[Cells], list[Row]]:
    """Take blocks until there are enough rows to find the heading by."""
    taken: list[Cells] = []
    rows: list[Row] = []
    for block in blocks:
        if more := list(islice(block.rows(), _HEAD_ROWS - len(rows))):
            taken.append(block)
            rows += more
        many = sum(len(row.cells) for row in rows) > _HEAD_CELLS
        if len(rows) >= (_FEWEST_HEAD_ROWS if many else _HEAD_ROWS):
            break
    return taken, rows


def _rectangle(block: Cells, heading: Heading, padded: bool) -> tuple[list[str], NDArray[np.int32]]:
    """Return a block's texts and a matrix of indices into them, for its filled rows of data."""
    used = np.where(block.lines < heading.first_line, 0, block.used_lengths())
    lengths, width = block.lengths, heading.width
    ragged = (used > width) | ((used > 0) & (lengths < heading.used) & (not padded))
    if ragged.any():
        row = ragged.argmax()
        raise Refused(
            f"line {block.lines[row]} has {used[row]} cells where other rows have {heading.used}; "
            "mend it, or see --delimiter and --skip-lines"
        )
    if (lengths == width).all():
        return block.texts, block.indices.reshape(-1, width)[used > 0]
    starts = (np.cumsum(lengths) - lengths)[used > 0, None]
    places = np.arange(width)
    indices = block.indices.take(starts + places, mode="clip")
    indices[places >= lengths[used > 0, None]] = len(block.texts)
    return [*block.texts, ""], indices


def _named(grid: Grid, first_cells: list[str], heading: Heading, options: Options) -> Grid:
    """Take the column of row names, and empty columns without a name, out of the grid."""
    symbols, names = grid.symbols, _column_names(heading, options)
    notes = [*grid.notes, *heading.notes()]
    has_row_names = options.row_names
    if has_row_names is None:
        name = names[heading.margin] if names else None
        has_row_names = _are_row_names(first_cells, name, str(options.weights))
        if has_row_names and name in ("n", "N"):
            has_row_names = not _could_be_counts(first_cells, symbols[:, heading.margin + 1 :])
    keep = (symbols.min(axis=0) != BLANK) | (symbols.max(axis=0) != BLANK)
    if names:
        keep |= np.array([bool(name) for name in names])
    if inner := np.count_nonzero(~keep[heading.margin : heading.used]):
        notes.append(f"empty columns without a name skipped: {inner:,}")
    if has_row_names:
        if _SUMMARY.fullmatch(first_cells[-1]) and grid.vocabulary.dtype != "u1":
            raise Refused(f"its last row, {first_cells[-1]}, is no sample; remove it")
        keep[heading.margin] = False
        examples = ", ".join(map(shortened, first_cells[:3]))
        called = f", {shortened(name)}" if names and (name := names[heading.margin]) else ""
        notes.append(f"the first column{called} ({examples}, ...) is read as row names")
    kept = np.flatnonzero(keep)
    if len(kept) == 1 and has_row_names and not options.row_names:
        raise Refused(
            "it has one column of many values and one other, as a list of events has, and not a "
            "column a spin; bin the events, or give --row-names if it is a single spin"
        )
    if not len(kept):
        raise Refused(
            "it holds one column, of many different values, and no binary spins; "
            "see --delimiter, or give --input-format ace for frequencies, alignment for sequences"
        )
    if options.header is None and not names and len(kept) == 2 and _counts(symbols[0, kept]):
        notes.append("the first row, 0 and 1, is read as a sample; if it is names, give --header")
    if options.row_names is None and not has_row_names and _counts(symbols[:3, kept[0]]):
        notes.append("the first column, 0 and 1, is read as data; if it is names, give --row-names")
    unbroken = kept[-1] - kept[0] + 1 == len(kept)
    symbols = symbols[:, kept[0] : kept[-1] + 1] if unbroken else symbols.take(kept, axis=1)
    names = [names[column] for column in kept] if names else []
    return Grid(symbols, grid.vocabulary, names, first_cells if has_row_names else (), notes, True)


def _counts(symbols: Symbols) -> bool:
    """Tell whether cells are just 0 and 1, which is also what pandas calls two spins."""
    return bool(symbols.tolist() == [ZERO, ZERO + 1])


def _column_names(heading: Heading, options: Options) -> list[str]:
    """Return a name or an empty text for every column. R leaves out that of the row names."""
    if heading.header is None:
        return []
    names = heading.header.cells[: heading.width]
    if not any(names[heading.used - 1 :]) and options.row_names is not False:
        names = ["", *names]
    return (names + [""] * heading.width)[: heading.width]


def _are_row_names(cells: Sequence[str], name: str | None, weights: str) -> bool:
    """Tell whether a first column is distinct words, ids, rising numbers, or has no heading."""
    values = [meaning(cell) for cell in cells]
    variety = len(set(values) - {None})
    if name in _NO_NAME:
        if variety <= 2 < len(cells):
            raise Refused(
                "the first column has no name, as row names do, but at most two values, as a spin "
                "does; give --row-names or --no-row-names"
            )
        return True
    numbers = [value for value in values if isinstance(value, float)]
    if len(numbers) == len(cells):
        if weights in (name, "1") or variety <= 2:
            return False
        if name and _ID_NAME.fullmatch(name) and variety == len(cells):
            return True
        counter = name is None or bool(_COUNTER_NAME.search(name))
        return counter and all(a < b for a, b in pairwise(numbers))
    return len(set(cells)) == len(cells) > 2 * sum(map(is_value, cells))


def _could_be_counts(cells: Sequence[str], rows: Symbols) -> bool:
    """Tell whether numbers rise unevenly, beside rows that all differ, as sorted counts do."""
    numbers = [value for value in map(meaning, cells) if isinstance(value, float)]
    uneven = len(set(np.diff(numbers).round(6))) > 1 and numbers[-1] - numbers[0] >= len(cells)
    return uneven and len(np.unique(rows, axis=0)) == len(rows)


def _refuse_split_decimals(grid: Grid) -> None:
    """Refuse rows such as 1,0,0,0,1,0 throughout, which may be 1.0, 0.0 and 1.0."""
    rows, columns = grid.symbols.shape
    if rows >= 10 and columns >= 4 and not columns % 2:
        whole, decimals = grid.symbols[:, ::2], grid.symbols[:, 1::2]
        if decimals.min() == decimals.max() == ZERO and (whole.max(axis=0) > ZERO).all():
            raise Refused(
                "every second column is 0, as when commas mark both decimals and cells; "
                "save it with semicolons, or give --delimiter , if those columns are spins"
            )


def _refuse_thousands(texts: list[str], delimiter: str | None) -> None:
    """Refuse a number such as 1,250 if no other shows that its mark is a decimal one."""
    for mark in ",." if delimiter == ";" else ",":
        marked = [text for text in texts if mark in text and isinstance(meaning(text), float)]
        if marked and all(re.fullmatch(r"[1-9][0-9]{0,2}.[0-9]{3}", text) for text in marked):
            raise Refused(f"{marked[0]} could mark decimals or thousands; save it as a plain CSV")
