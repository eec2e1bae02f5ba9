"""The compiled loop that finds the cells of a large text, and which of them are equal."""

import numpy as np
from numpy.typing import NDArray

from coeffit.runtime.compiled import compiled

Integers = NDArray[np.int64]

_TAB, _NEWLINE, _SPACE, _QUOTE = b'\t\n "'
_SLOTS = 1 << 14


def scan(block: bytes, delimiter: int) -> tuple[Integers, NDArray[np.int32], Integers, Integers]:
    """Return the spans of the texts, each cell's text, and each row's length and line from 0.

    ``block`` ends with a newline. A text that is pushed out of its slot is listed once more.
    """
    if not block.endswith(b"\n"):
        raise ValueError("the block must end with a newline")
    text = np.frombuffer(block, np.uint8)
    most_rows = int(np.count_nonzero(text == _NEWLINE))
    marks = text <= _SPACE if delimiter == _SPACE else text == delimiter
    most_cells = most_rows + int(np.count_nonzero(marks))
    spans, indices = np.empty((most_cells, 2), np.int32), np.empty(most_cells, np.int32)
    lengths, lines = np.zeros(most_rows + 1, np.int64), np.zeros(most_rows + 1, np.int64)
    slots = np.full(_SLOTS, -1, np.int32)
    texts, cells, rows = _scan(text, delimiter, slots, spans, indices, lengths, lines)
    return spans[:texts].astype(np.int64), indices[:cells], lengths[:rows], lines[:rows]


@compiled
def _scan(
    text: NDArray[np.uint8],
    delimiter: int,
    slots: NDArray[np.int32],
    spans: NDArray[np.int32],
    indices: NDArray[np.int32],
    lengths: Integers,
    lines: Integers,
) -> tuple[int, int, int]:
    spaced = delimiter == _SPACE
    other = _TAB if spaced else delimiter
    at = texts = cells = rows = line = 0
    while at < len(text):
        start = at
        while text[at] == _SPACE or (spaced and text[at] == _TAB):
            at += 1
        if spaced:
            start = at
        while text[at] == _QUOTE:
            closing, newlines = at + 1, 0
            while closing < len(text) and text[closing] != _QUOTE:
                newlines += text[closing] == _NEWLINE
                closing += 1
            if closing == len(text):
                break
            at, line = closing + 1, line + newlines
        while text[at] != delimiter and text[at] != other and text[at] != _NEWLINE:
            at += 1

        slot = 0
        for place in range(start, at):
            slot = (slot * 131 + text[place]) & (_SLOTS - 1)
        index = slots[slot]
        same = index >= 0 and spans[index, 1] - spans[index, 0] == at - start
        offset = 0
        while same and start + offset < at:
            same = text[start + offset] == text[spans[index, 0] + offset]
            offset += 1
        if not same:
            index = slots[slot] = texts
            spans[index, 0], spans[index, 1] = start, at
            texts += 1
        indices[cells] = index
        cells += 1
        lengths[rows] += 1

        while spaced and (text[at] == _SPACE or text[at] == _TAB):
            at += 1
        if text[at] == _NEWLINE:
            at, rows, line = at + 1, rows + 1, line + 1
            lines[rows] = line
        elif not spaced:
            at += 1
    return texts, cells, rows
