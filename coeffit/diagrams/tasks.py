"""Cut stacks of multigraphs into tasks, and find them among the pieces of an earlier release."""

from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from coeffit.diagrams.canonical import Bytes
from coeffit.runtime.batch import Batch

Stack = tuple[tuple[int, ...], Bytes]  # some numbers that describe the graphs, and their triangles


def bundles(stacks: Iterable[tuple[Stack, int]]) -> list[list[Stack]]:
    """Cut long stacks and gather short ones, in order. With each comes how many graphs fill a task.

    The result depends on nothing else, so another run finds the same tasks in a checkpoint.
    """
    tasks: list[list[Stack]] = []
    room = Fraction(0)
    for (numbers, triangles), most in stacks:
        for part in np.array_split(triangles, -(-len(triangles) // most)) if len(triangles) else ():
            if room < Fraction(len(part), most):
                tasks.append([])
                room = Fraction(1)
            tasks[-1].append((numbers, part))
            room -= Fraction(len(part), most)
    return tasks


def pack_stacks(stacks: list[Stack]) -> list[list[Any]]:
    """Return stacks as plain values."""
    return [[list(numbers), len(rows), rows.tobytes()] for numbers, rows in stacks]


def unpack_stacks(packed: list[list[Any]]) -> Iterator[Stack]:
    """Undo ``pack_stacks``."""
    for numbers, count, data in packed:
        yield tuple(numbers), np.frombuffer(data, np.uint8).reshape(count, len(data) // count)


def in_hexadecimal(triangles: Bytes, size: int) -> Iterator[tuple[Bytes, str]]:
    """Yield ``size`` graphs at a time, and the same as text, each graph ended by a space."""
    for start in range(0, len(triangles), size):
        rows = triangles[start : start + size]
        yield rows, rows.tobytes().hex(" ", rows.shape[1]) + " "


def from_hexadecimal(text: str, vertices: int) -> Bytes:
    """Read the text of ``in_hexadecimal``."""
    return np.frombuffer(bytes.fromhex(text), np.uint8).reshape(-1, vertices * (vertices - 1) // 2)


class EarlierPieces:
    """The pieces of one kind that the first release kept. Each task ended with graphs as text."""

    def __init__(self, batch: Batch, kind: str, graphs_per_piece: int) -> None:
        self._batch, self._kind, self._size = batch, kind, graphs_per_piece
        self._any = batch.has_kept(kind)

    def look_up(
        self, arguments: Sequence[Any], triangles: Bytes
    ) -> tuple[list[tuple[Bytes, Any]], Bytes]:
        """Return the graphs and the result of each piece that is there, and the other graphs."""
        if not self._any:
            return [], triangles
        found, left = [], [triangles[:0]]
        for rows, text in in_hexadecimal(triangles, self._size):
            if (result := self._batch.kept(self._kind, [*arguments, text])) is None:
                left.append(rows)
            else:
                found.append((rows, result))
        return found, np.concatenate(left)
