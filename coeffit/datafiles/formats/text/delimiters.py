"""Find what separates the cells of a text table."""

import re
from collections.abc import Sequence

from coeffit.datafiles.formats.text.cells import split_line
from coeffit.datafiles.options import DIGITS, SPACE
from coeffit.datafiles.values import is_value, mostly_values

_LINES, _LINE_BYTES = 200, 2000
_ANY_DELIMITER = re.compile(r"[\s,;|]+")
_DIGIT_ROW = re.compile(
    rb'"?(?:[0-9?]{2,}|(?:-?1){2,}|[-+?]{2,}|[yn?]{2,}|[tf?]{2,})"?', re.IGNORECASE
)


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
