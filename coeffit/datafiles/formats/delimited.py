"""Read CSV, TSV and whitespace tables, and rows of digits, also with a count beside them."""

import re
from collections.abc import Iterator
from itertools import chain, islice

from coeffit.datafiles.formats.content import Cells, Row, Table
from coeffit.datafiles.formats.source import Source
from coeffit.datafiles.formats.text.cells import split
from coeffit.datafiles.formats.text.delimiters import find_delimiter
from coeffit.datafiles.formats.text.lines import Text
from coeffit.datafiles.options import DIGITS, SPACE, Options, delimiter_named
from coeffit.datafiles.values import is_value
from coeffit.errors import Refused

_DECIMAL_COMMAS = re.compile(rb"(\s*-?(0,[0-9]+|0|1)[ \t]*\n)+\s*")
_POTTS = re.compile(rb" *model: potts")


def read(source: Source, options: Options) -> Table:
    """Read a table from text, one block at a time."""
    text = Text(source, options)
    blocks = text.blocks()
    first = next(blocks, None)
    if first is None:
        raise Refused("it holds no data; check the export")
    if options.delimiter is not None:
        delimiter = delimiter_named(options.delimiter)
    elif options.input_format == "correlations" and _DECIMAL_COMMAS.fullmatch(first[1]):
        delimiter = SPACE
    else:
        delimiter = text.separator or find_delimiter(first[1])
    rest = (split(block, delimiter, line) for line, block in blocks)
    head = split(first[1], delimiter, first[0])
    cells: Iterator[Cells] = chain([head], rest)
    implied: dict[str, object] = {}
    if delimiter != DIGITS and options.threshold is None and (pattern := _pattern(head)):
        cells = (Cells.of(_spread(block, *pattern)) for block in cells)
        implied = {"samples_in": "rows", "row_names": False}
    if _POTTS.match(text.comments.get(1, b"")):
        implied["model"] = "potts"
    return Table(cells, text.notes, delimiter=delimiter, comments=text.comments, implied=implied)


def _pattern(head: Cells) -> tuple[int, int] | None:
    """Return the place and the length of the digits in rows such as ``0110 75`` or ``75 0110``."""
    rows = [row.cells for row in islice(head.rows(), 200)]
    rows = rows[min(3, len(rows) // 2) :]
    for place in (0, 1) if rows and all(len(cells) == 2 for cells in rows) else ():
        words = {cells[place] for cells in rows}
        alike = len(set(map(len, words))) == 1 and len(words) > 2 and len(min(words)) > 1
        if alike and set("".join(words)) - {"?"} in ({*"01"}, {*"12"}, {*"+-"}):
            return place, len(min(words))
    return None


def _spread(block: Cells, place: int, length: int) -> Iterator[Row]:
    """Give each digit a cell. Under a header, the digits go by their numbers."""
    for line, cells in block.rows():
        if len(cells) == 2 and not any(map(is_value, cells)) and set(cells[place]) - {*"012+-?"}:
            cells[place : place + 1] = map(str, range(1, length + 1))
        elif len(cells) == 2 and len(cells[place]) == length:
            cells[place : place + 1] = cells[place]
        yield Row(line, cells)
