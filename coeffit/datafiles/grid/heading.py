"""Tell a table's titles and header from its data, by comparing its first rows with later ones."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, pairwise
from string import ascii_lowercase

from coeffit.datafiles.formats.content import Row, Table
from coeffit.datafiles.formats.text.cells import split_line
from coeffit.datafiles.options import DIGITS, SPACE, Options
from coeffit.datafiles.values import (
    NUMBER_CODINGS,
    WORD_CODINGS,
    WORD_SIGNS,
    Value,
    is_value,
    meaning,
    mostly_values,
    shortened,
    some_of,
)
from coeffit.errors import Refused

NO_CHANCE = 12  # So many numbers rise by chance once in 12! = 5 × 10⁸ times.
_COMPARED_COLUMNS = 200
_USUAL: set[Value] = {*WORD_SIGNS, *chain(*NUMBER_CODINGS)}
_SPARE_COLUMNS = 8
_ALPHABET = ",".join(ascii_lowercase)
_TITLE_CELLS, _TITLE_WORDS = 2, 60
_PROSE = re.compile(r"by|of|the|from|with|for|and|in|data|spins|samples|.*[:=].*", re.IGNORECASE)
_NO_TABLE = "it holds no table of spins; expected rows of two-valued cells, such as 0 and 1"


@dataclass(frozen=True)
class Heading:
    """What the top of a table shows.

    The data starts on ``first_line``. Its rows have ``width`` cells, of which the first
    ``margin`` and those from ``used`` on have been empty so far.
    """

    first_line: int
    margin: int
    used: int
    width: int
    header: Row | None
    titles: Sequence[Row]

    def notes(self) -> Iterator[str]:
        """Say which lines were not read as data."""
        if self.titles:
            texts = (f"{at} ({shortened(' '.join(filter(None, row)))})" for at, row in self.titles)
            yield f"lines skipped above the data: {some_of(texts, 3)}"
        if self.header and self.header.line:
            yield f"line {self.header.line} is read as the header"


def find_heading(rows: Sequence[Row], table: Table, options: Options) -> Heading:
    """Find the header and the first row of data."""
    if table.header:
        width = len(table.header.cells)
        return Heading(table.header.line + 1, 0, width, width, table.header, ())
    if len(rows) < 2:
        found = "only one row" if rows else "no data"
        raise Refused(f"it holds {found}, apart from any comments after # or %; check the export")
    body, header, row_names = _Body(rows, table.padded, options), options.header, options.row_names
    start = next((i for i, row in enumerate(rows) if body.matches(row.cells)), None)
    if start is None:
        raise Refused(_NO_TABLE)
    names = None
    if header is None:
        names = _likeliest_header(rows[:start], body, row_names)
    else:
        fitting = (i for i, row in enumerate(rows[:start]) if body.fits(row.cells, row_names))
        first = next(fitting, start)
        names, start = (rows[first], max(start, first + 1)) if header else (None, first)
    if start == len(rows):
        raise Refused("it holds a header and no data; check the export")
    titles = [row for row in rows[:start] if row is not names]
    for row in titles:
        if _used(row.cells) == body.used > 1 and _are_values(row.cells[body.margin + 1 :]):
            raise Refused(
                f"line {row.line} holds values that are neither spins nor the header; "
                "mend it, or if it is no sample, pass over it with --skip-lines"
            )
    if names and not body.used - 1 <= _used(names.cells) <= body.width:
        raise Refused(
            f"line {names.line} has {_used(names.cells)} names but the rows below have "
            f"{body.used} cells; mend it, or pass over it with --skip-lines {names.line}"
        )
    used = max(body.used, _used(names.cells) if names else 0)
    heading = Heading(rows[start].line, body.margin, used, max(body.width, used), names, titles)
    return heading if table.delimiter is None else _in_text(heading, table, header)


def _in_text(heading: Heading, table: Table, wanted: bool | None) -> Heading:
    """Refuse names of the wrong number right above the data, and look for names in a comment."""
    header, delimiter = heading.header, table.delimiter
    unsure = not header or (wanted and mostly_values(header.cells))
    if unsure and heading.titles and delimiter != DIGITS and wanted is not False:
        line, cells = heading.titles[-1]
        count, longest = sum(map(bool, cells)), _TITLE_WORDS if delimiter == SPACE else _TITLE_CELLS
        if count > longest and line + 1 == (header.line if header else heading.first_line):
            raise Refused(
                f"line {line} has {count} names but the rows below have {heading.used} cells; "
                f"mend it, give --skip-lines {line}, or --row-names if the rows start with names"
            )
    if wanted is None and header and delimiter == DIGITS:
        return replace(heading, header=None, titles=[*heading.titles, header])
    line = heading.first_line - 1
    if wanted is None and not header and (names := commented_names(table, line, heading.used)):
        return replace(heading, header=Row(line, names))
    return heading


def commented_names(table: Table, line: int, count: int) -> list[str]:
    """Return the names in a comment, as ``numpy.savetxt`` writes them, if there are so many."""
    for mark in table.delimiter or SPACE, ",":
        names = split_line(table.comments.get(line, b"").strip(b" "), mark)
        prose = mark == SPACE and any(map(_PROSE.fullmatch, names))
        if (
            len(set(names)) == len(names) == count > 1
            and not prose
            and not all(map(is_value, names))
        ):
            return names
    return []


class _Body:
    """The shape and the values of the rows that are surely data."""

    def __init__(self, rows: Sequence[Row], padded: bool, options: Options) -> None:
        self._potts, self._padded = options.model == "potts", padded
        self._many_valued = self._potts or options.threshold is not None
        valued = [row.cells for row in rows if mostly_values(row.cells[:_COMPARED_COLUMNS])]
        later = valued if len(valued) > 1 and not self._potts else [row.cells for row in rows]
        later = later[max(1, len(later) // 3) :]
        width, count = Counter(map(len, reversed(later))).most_common(1)[0]
        if not padded:
            if not valued and 5 * count < 4 * len(later):
                raise Refused(_NO_TABLE)
            later = [cells for cells in later if len(cells) == width]
        self.used, self._later = max(map(_used, later)), len(later)
        self._first = next((row.cells for row in rows if _used(row.cells) >= self.used - 1), None)
        self.width = self.used + _SPARE_COLUMNS
        if not padded:
            self.width = min(self.width, width)
        self.margin = min(next(i for i, cell in enumerate(cells) if cell) for cells in later)
        self._columns = [
            {value for cell in texts if (value := meaning(cell)) is not None}
            for i in range(min(self.used, self.margin + _COMPARED_COLUMNS))
            for texts in [{cells[i] for cells in later if i < len(cells)}]
        ]
        self._pool = {value for seen in self._columns if len(seen) <= 2 for value in seen}
        kin = (pair for pair in (*NUMBER_CODINGS, *WORD_CODINGS) if self._pool.intersection(pair))
        self._spins = self._pool.union(*kin)
        self._spellings = {cell for cells in later for cell in cells[self.margin :][:3]}
        firsts = [cells[self.margin] for cells in valued if len(cells) == width > self.margin]
        self._labelled = len(self._columns[self.margin]) > 2 or len(set(firsts)) == len(firsts) > 2
        self._numbered = self._labelled and all(map(_has_digit, firsts[1:]))

    def fits(self, cells: Sequence[str], row_names: bool | None) -> bool:
        """Tell whether a row could name the columns, with or without one of row names."""
        least = self.used - self.margin - 1
        filled = sum(map(bool, cells))
        if _used(cells) == self.used - 1:
            if row_names is None:
                row_names = self._labelled or not self._columns[self.margin] <= _USUAL
            return filled == least and row_names
        return self.used <= _used(cells) <= self.width and filled >= max(1, (least + 1) // 2)

    def matches(self, cells: Sequence[str]) -> bool:
        """Tell whether a row is data: no more of its cells are out of place than in place."""
        if self._numbers_columns(cells):
            return False
        if self._potts:
            return self._holds_states(cells)
        known = foreign = possible = 0
        for cell, seen in zip(cells, self._columns, strict=False):
            if not cell:
                continue
            value = meaning(cell)
            if value is None:
                known += 1
            elif self._many_valued and isinstance(value, float):
                known += value in seen or not value.is_integer()
                possible += 1
            elif len(seen) <= 2:
                known += value in self._spins
                foreign += value not in self._spins
            elif isinstance(value, float) or value in seen:
                possible += 1
            else:
                foreign += all(isinstance(other, float) for other in seen)
        if _used(cells) != self.used and foreign and 2 * foreign >= known:
            return False
        repeats = len(set(cells[self.margin : self.used])) < self.used - self.margin
        if len(cells) >= self.used and repeats and _are_values(cells[self.margin + 1 : self.used]):
            return bool(cells[self.margin]) or foreign <= known
        return foreign <= known and known + possible > 0

    def _holds_states(self, cells: Sequence[str]) -> bool:
        """Tell whether a row has the values of later ones, and is not A, B, C, ... at the top."""
        lettered = len(cells) > 2 and _ALPHABET.startswith(",".join(cells).lower())
        if lettered and cells is self._first:
            return False
        pairs = [(meaning(cell), seen) for cell, seen in zip(cells, self._columns, strict=False)]
        if len(self._columns[self.margin]) == self._later and len(pairs) > self.margin + 1:
            del pairs[self.margin]  # Row names.
        pairs = [(value, seen) for value, seen in pairs if value is not None]
        pool = set().union(*(seen for seen in self._columns if len(seen) < self._later))
        known = sum(value in seen for value, seen in pairs)
        whole = self._padded or len(cells) >= self.used
        return 2 * known > len(pairs) or (whole and all(value in pool for value, _ in pairs))

    def _numbers_columns(self, cells: Sequence[str]) -> bool:
        """Tell whether a row counts 0, 1, 2, ... as a header that pandas or R makes up does."""
        start = self.margin
        values = [meaning(cell) for cell in cells[start : min(_used(cells), len(self._columns))]]
        corner = bool(values) and not isinstance(values[0], float)
        numbers = [value for value in values[corner:] if isinstance(value, float)]
        if len(numbers) < max(2, len(values) - corner):
            return False
        steps = {after - before for before, after in pairwise(numbers)}
        if self._many_valued and cells is self._first and len(numbers) > 2 and min(steps) > 0:
            fresh = not any(map(set.__contains__, self._columns[start + corner :], numbers))
            whole = all(map(str.isdecimal, cells[start + corner : _used(cells)]))
            counting = whole and (fresh or (steps == {1} and numbers[0] in (0, 1)))
            if counting or len(numbers) >= NO_CHANCE:
                return True
        if steps != {1}:
            return False
        if self._labelled and (not cells[start] or len(cells) == self.used - 1):
            return True
        if len(numbers) == 2:
            if corner and self._numbered and not _has_digit(cells[start]):
                return True
            spelled_alike = self._spellings.issuperset(cells[start + corner : _used(cells)])
            return len(self._pool) > 1 and not spelled_alike
        columns = zip(numbers, self._columns[start + corner :], strict=False)
        return any(len(seen) <= 2 and number not in seen for number, seen in columns)


def _likeliest_header(rows: Sequence[Row], body: _Body, row_names: bool | None) -> Row | None:
    """Of the rows above the data, return the one with the most different names."""
    variety = [len(set(row.cells) - {""}) if body.fits(row.cells, row_names) else 0 for row in rows]
    best = [row for row, count in zip(rows, variety, strict=True) if 0 < count == max(variety)]
    if len(best) > 2 and body.used == 1:
        raise Refused(_NO_TABLE)
    if len(best) > 1:
        lines = some_of(f"line {row.line} ({shortened(' '.join(row.cells))})" for row in best[:3])
        raise Refused(
            f"the header could be {lines}; take the first with --header, "
            "or pass over lines with --skip-lines"
        )
    return best[0] if best else None


def _has_digit(name: str) -> bool:
    """Tell whether a name is numbered, as row names often are and the name above them is not."""
    return any(character.isdigit() for character in name[:100])


def _are_values(cells: Sequence[str]) -> bool:
    """Tell whether cells hold only values. A row of dashes is a rule, or says "no unit"."""
    filled = set(cells[:_COMPARED_COLUMNS]) - {"", "-"}
    return bool(filled) and all(map(is_value, filled))


def _used(cells: Sequence[str]) -> int:
    """Return a row's length without the empty cells at its end."""
    return next((i + 1 for i in reversed(range(len(cells))) if cells[i]), 0)
