"""Read CSV, TSV and whitespace tables, and rows of digits."""

from itertools import chain

from coeffit.datafiles.formats.content import Table
from coeffit.datafiles.formats.source import Source
from coeffit.datafiles.formats.text.cells import split
from coeffit.datafiles.formats.text.delimiters import find_delimiter
from coeffit.datafiles.formats.text.lines import Text
from coeffit.datafiles.options import Options, delimiter_named
from coeffit.errors import Refused


def read(source: Source, options: Options) -> Table:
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
    cells = (split(block, delimiter, line) for line, block in chain([first], blocks))
    return Table(cells, text.notes, delimiter=delimiter, comments=text.comments)
