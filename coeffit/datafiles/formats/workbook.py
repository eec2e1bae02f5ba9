"""Read one sheet of an Excel workbook."""

import warnings
from collections.abc import Iterator
from itertools import islice
from typing import Any
from zipfile import ZipFile

import openpyxl

from coeffit.datafiles import limits
from coeffit.datafiles.formats.content import Cells, Row, Table
from coeffit.datafiles.formats.source import Source
from coeffit.datafiles.options import Options
from coeffit.datafiles.values import C_NAME, M_NAME, mostly_values, shortened, some_of
from coeffit.errors import Refused

_BLOCK_ROWS = 200
_AS_CSV = "save the sheet as CSV"


def read(source: Source, options: Options) -> Table:
    """Read the sheet that is asked for, or the only one that holds values."""
    _check_sizes(source.archive)
    source.enter_context(warnings.catch_warnings(action="ignore"))
    book = openpyxl.load_workbook(source.on_disk, read_only=True, data_only=True, keep_links=False)
    source.callback(book.close)
    sheet = _chosen_sheet(book.worksheets, options.sheet, source.declared)
    rows = (row for row in _rows(sheet) if row.line > (options.skip_lines or 0))
    blocks = map(Cells.of, iter(lambda: list(islice(rows, _BLOCK_ROWS)), []))
    notes = [f"read the sheet {shortened(sheet.title)}"] * (len(book.worksheets) > 1)
    return Table(blocks, notes.copy, padded=True)


def _check_sizes(archive: ZipFile) -> None:
    """Go by the declared sizes, since ``zipfile`` never returns more than is declared."""
    parts = archive.infolist()
    size = sum(part.file_size for part in parts)
    limits.check(size, limits.WORKBOOK_BYTES, "unpacked bytes in a workbook", _AS_CSV)
    limits.check_ratio(size, sum(part.compress_size for part in parts), limits.WORKBOOK_RATIO)
    for part in parts:
        if part.filename.endswith(".xml") and "worksheets/" not in part.filename:
            what = "bytes of strings or styles in a workbook"
            limits.check(part.file_size, limits.WORKBOOK_PART_BYTES, what, _AS_CSV)


def _chosen_sheet(sheets: list[Any], wanted: str | None, declared: str | None) -> Any:
    if wanted is None:
        usual = {"correlations": C_NAME, "magnetizations": M_NAME}.get(declared or "")
        found = [
            sheet
            for sheet in sheets
            if len(sheets) == 1 or (usual and usual.fullmatch(sheet.title))
        ]
        found = found or [sheet for sheet in sheets if _has_values(sheet)]
    else:
        name = str(wanted).casefold()
        found = [sheet for sheet in sheets if sheet.title.casefold() == name]
        found = found or [sheet for place, sheet in enumerate(sheets, 1) if str(place) == name]
    if len(found) == 1:
        return found[0]
    cause = "the spins could be on several sheets" if wanted is None else f"no sheet is {wanted!r}"
    titles = some_of((shortened(sheet.title) for sheet in found or sheets), 12)
    raise Refused(f"{cause}; choose with --sheet from {titles}")


def _has_values(sheet: Any) -> bool:
    """Tell whether a sheet starts like a table of values, and not like notes."""
    rows = [row.cells for row in islice(_rows(sheet), _BLOCK_ROWS)]
    valued = [cells for cells in rows if mostly_values(cells)]
    return len(valued) > 1 and mostly_values([cell for cells in valued for cell in cells])


def _rows(sheet: Any) -> Iterator[Row]:
    """Yield the rows that hold something other than a comment."""
    sheet.reset_dimensions()  # Many writers declare a wrong range.
    count = 0
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        count += len(values)
        limits.check(line, limits.WORKBOOK_ROWS, "rows in a sheet", _AS_CSV)
        limits.check(count, limits.WORKBOOK_CELLS, "cells in a sheet", _AS_CSV)
        if values.count(None) < len(values):
            cells = ["" if value is None else " ".join(str(value).split()) for value in values]
            if any(cells) and not cells[0].startswith("# "):
                yield Row(line, cells)
