"""Read CSV, TSV and whitespace tables, and rows of digits, also with a count beside them."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice

from coeffit.datafiles.formats.content import Cells, Row, Table
from coeffit.datafiles.formats.source import Source
from coeffit.datafiles.formats.text.cells import split, split_line
from coeffit.datafiles.formats.text.lines import Text
from coeffit.datafiles.options import DIGITS, SPACE, Options, delimiter_named
from coeffit.datafiles.values import is_value, mostly_values
from coeffit.errors import Refused

_LINES, _LINE_BYTES = 200, 2000
_ANY_DELIMITER = re.compile(r"[\s,;|]+")
_DIGIT_ROW = re.compile(
    rb'"?(?:[0-9?]{2,}|(?:-?1){2,}|[-+?]{2,}|[yn?]{2,}|[tf?]{2,})"?', re.IGNORECASE
)
_DECIMAL_COMMAS = re.compile(rb"(\s*-?(0,[0-9]+|0|1)[ \t]*\n)+\s*")
# A first row that alone is all in quotes is the header, also where names such as "1" are values.
_QUOTED_ROW = re.compile(rb'\n*+("[^"\n]+"[,;\t ])*+"[^"\n]+"\n(?!\n*("[^"\n]*"[,;\t ]?)+\n)')
_SETTINGS: dict[bytes, dict[str, object]] = {
    b"model: potts": {"model": "potts"},
    b"samples-in: rows": {"samples_in": "rows"},
    b"row-names: no": {"row_names": False},
}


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
    pattern = delimiter != DIGITS and options.threshold is None and _pattern(head)
    if pattern:
        cells = (Cells.of(_spread(block, *pattern)) for block in cells)
        implied = {"samples_in": "rows", "row_names": False}
    for said in text.comments.get(1, b"").split(b";"):
        implied |= _SETTINGS.get(said.strip(b" ,\t"), {})
    table = Table(cells, text.notes, delimiter=delimiter, comments=text.comments, implied=implied)
    plain = delimiter != DIGITS and not pattern and options.input_format != "correlations"
    if plain and options.header is None and _QUOTED_ROW.match(first[1]):
        names, row = (*islice(head.rows(), 2), Row(0, []), Row(0, []))[:2]
        potts = (options.model or implied.get("model")) == "potts"
        fits = 0 < len(set(names.cells)) == len(names.cells) == len(row.cells)
        if fits and (potts or all(map(is_value, row.cells))):
            return replace(table, header=names)
    return table


def find_delimiter(block: bytes) -> str:
    r"""Return the delimiter of the lines that look like data, or else of all lines.

    >>> [find_delimiter(block) for block in (b"1,0;0,0\n", b"1, 0\n", b"1,0 0,0\n", b"0110\n")]
    [';', ',', ' ', '']
    """
    whole = [line for line in block.lstrip(b"\n").split(b"\n", _LINES)[:_LINES] if line.strip()]
    lines = [line[:_LINE_BYTES] for line in whole]
    lines = [line for line in lines if _is_data(line)] or lines
    if _most([bool(_DIGIT_ROW.fullmatch(line.strip())) for line in lines]):
        return DIGITS
    for delimiter in "\t;|,":
        if _most([_separates(line, delimiter) for line in lines]):
            return SPACE if delimiter == "\t" and _tabs_only_align(lines) else delimiter
    return SPACE


def _is_data(line: bytes) -> bool:
    pieces = _ANY_DELIMITER.split(line[:200].decode("latin-1").replace('"', ""))
    return mostly_values(pieces) or bool(_DIGIT_ROW.fullmatch(line.strip()))


def _separates(line: bytes, delimiter: str) -> bool:
    """Tell whether a delimiter splits the line, and leaves no cell that ends in two values."""
    cells = split_line(line, delimiter)
    for cell in set(cells):
        pieces = _ANY_DELIMITER.split(cell.replace('"', ""))
        if len(pieces) > 1 and all(map(is_value, pieces[-2:])) and not is_value(cell):
            return False
    return len(cells) > 1


def _tabs_only_align(lines: Sequence[bytes]) -> bool:
    """Tell whether the rows have equal lengths only if a run of tabs and spaces counts as one."""
    if any(len(line) == _LINE_BYTES for line in lines):
        return False
    by_tabs = {len(split_line(line, "\t")) for line in lines}
    by_spaces = {len(split_line(line, SPACE)) for line in lines}
    return len(by_tabs) > 1 and len(by_spaces) == 1


def _most(answers: Sequence[bool]) -> bool:
    return 2 * sum(answers) > len(answers)


def _pattern(head: Cells) -> tuple[int, int] | None:
    """Return the place and the length of the digits in rows such as ``0110 75`` or ``75 0110``."""
    rows = [row.cells for row in islice(head.rows(), 200)]
    rows = rows[min(3, max(0, len(rows) - 3)) :]  # Pass over a heading, but keep three rows.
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
