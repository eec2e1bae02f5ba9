"""Read CSV, TSV and whitespace tables, and rows of digits."""

import re
from dataclasses import replace
from itertools import chain

from coeffit.datafiles.cells import Row, split, split_line
from coeffit.datafiles.delimiters import find_delimiter
from coeffit.datafiles.grid import Grid
from coeffit.datafiles.heading import Heading
from coeffit.datafiles.options import DIGITS, SPACE, Options, delimiter_named
from coeffit.datafiles.source import Source
from coeffit.datafiles.table import read_table
from coeffit.datafiles.text import Text
from coeffit.datafiles.values import ZERO, Vocabulary, is_value, mostly_values
from coeffit.errors import Refused

_TITLE_CELLS, _TITLE_WORDS = 2, 60
_PROSE = re.compile(r"by|of|the|from|with|for|and|in|data|spins|samples|.*[:=].*", re.IGNORECASE)


def read_text_table(source: Source, vocabulary: Vocabulary, options: Options) -> Grid:
    """Read a table from text, one block at a time."""
    text = Text(source, options)
    blocks = text.blocks()
    first = next(blocks, None)
    if first is None:
        raise Refused("it holds no data; check the export")
    if options.delimiter is not None:
        delimiter = delimiter_named(options.delimiter)
    else:
        delimiter = text.separator or find_delimiter(first[1])

    def review(heading: Heading) -> Heading:
        longest_title = _TITLE_WORDS if delimiter == SPACE else _TITLE_CELLS
        unsure = not heading.header or (options.header and mostly_values(heading.header.cells))
        if unsure and delimiter != DIGITS and options.header is not False:
            _refuse_misfit_header(heading, longest_title)
        if options.header is not None:
            return heading
        if delimiter == DIGITS and heading.header:
            return replace(heading, header=None, titles=[*heading.titles, heading.header])
        if heading.header:
            return heading
        return replace(heading, header=_commented_header(text, heading, delimiter or SPACE))

    cells = (split(block, delimiter, line) for line, block in chain([first], blocks))
    grid = read_table(cells, vocabulary, options, review=review)
    if delimiter == "," and options.delimiter is None and not grid.column_names:
        _refuse_split_decimals(grid)
    return replace(grid, notes=[*text.notes, *grid.notes])


def _refuse_misfit_header(heading: Heading, longest_title: int) -> None:
    """Refuse a list of names, right above the data, that is too long or too short for it."""
    below = heading.header.line if heading.header else heading.first_line
    for line, cells in heading.titles[-1:]:
        if (count := sum(map(bool, cells))) > longest_title and line + 1 == below:
            raise Refused(
                f"line {line} has {count} names but the rows below have {heading.used} cells; "
                f"mend it, give --skip-lines {line}, or --row-names if the rows start with names"
            )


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


def _commented_header(text: Text, heading: Heading, delimiter: str) -> Row | None:
    """Return the names in a comment right above the data, where ``numpy.savetxt`` puts them."""
    line = heading.first_line - 1
    for mark in (delimiter, ","):
        names = list(split_line(text.comments.get(line, b"").strip(b" "), mark))
        prose = mark == SPACE and any(map(_PROSE.fullmatch, names))
        fits = len(set(names)) == len(names) == heading.used > 1
        if fits and not prose and not all(map(is_value, names)):
            return Row(line, names)
    return None
