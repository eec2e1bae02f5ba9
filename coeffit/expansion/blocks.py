"""Terms as arrays: the form in which they are computed, sent, stored, written and checked."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coeffit.diagrams.canonical import Bytes, as_strings, from_triangles
from coeffit.diagrams.diagram import TIE, Diagram, named_diagrams

Whole = NDArray[Any]  # int64, or Python's integers if one of them does not fit
Packed = list[Any]

_fraction = lru_cache(maxsize=1 << 14)(Fraction)


@dataclass(frozen=True, eq=False)
class Block:
    """Terms with the same numbers of lines and of vertices, one a row, in Nickel numbering.

    In a table the triangles descend, the powers on one triangle ascend, and the coefficients are
    in lowest terms and not zero.
    """

    triangles: Bytes
    powers: Bytes
    symmetries: NDArray[np.int64]
    numerators: Whole
    denominators: Whole

    @classmethod
    def of(cls, terms: Sequence[tuple[Diagram, Fraction]]) -> Block:
        """Hold some terms of one size, in the order given."""
        joined = b"".join([diagram._triangle for diagram, _ in terms])
        return cls(
            np.frombuffer(joined, np.uint8).reshape(len(terms), -1),
            np.array([diagram.powers for diagram, _ in terms], np.uint8),
            np.array([diagram.symmetry for diagram, _ in terms], np.int64),
            whole_numbers([value.numerator for _, value in terms]),
            whole_numbers([value.denominator for _, value in terms]),
        )

    @classmethod
    def joined(cls, blocks: Sequence[Block]) -> Block:
        """Put blocks of one size end to end."""
        if len(blocks) == 1:
            return blocks[0]
        return cls(*map(np.concatenate, zip(*(block.columns for block in blocks), strict=True)))

    @classmethod
    def unpack(cls, packed: Packed) -> Block:
        """Undo ``pack``."""
        vertices, triangles, powers, *numbers = packed
        return cls(
            np.frombuffer(triangles, np.uint8).reshape(-1, vertices * (vertices - 1) // 2),
            np.frombuffer(powers, np.uint8).reshape(-1, vertices),
            *map(_unpack_numbers, numbers),
        )

    def pack(self) -> Packed:
        """Return the block as plain values, for a worker or a checkpoint."""
        numbers = map(_pack_numbers, self.columns[2:])
        return [self.vertices, self.triangles.tobytes(), self.powers.tobytes(), *numbers]

    @property
    def columns(self) -> tuple[NDArray[Any], ...]:
        """All the arrays."""
        return self.triangles, self.powers, self.symmetries, self.numerators, self.denominators

    @property
    def vertices(self) -> int:
        """The number of vertices of each term."""
        return int(self.powers.shape[1])

    @property
    def lines(self) -> int:
        """The number of lines of each term. The block must not be empty."""
        return sum(self.triangles[0].tolist()) % TIE

    def __len__(self) -> int:
        return len(self.triangles)

    def __getitem__(self, rows: slice | NDArray[Any]) -> Block:
        return Block(*(column[rows] for column in self.columns))

    def matrices(self) -> Bytes:
        """Return the symmetric matrix of each term."""
        return from_triangles(self.triangles, self.vertices)

    def diagrams(self) -> list[Diagram]:
        """Make the diagrams."""
        return named_diagrams(self.triangles, self.powers, self.symmetries)

    def fractions(self) -> list[Fraction]:
        """Make the coefficients."""
        return list(map(_fraction, self.numerators.tolist(), self.denominators.tolist()))

    def sort_keys(self) -> NDArray[np.bytes_]:
        """Return a string for each diagram. They ascend in a table."""
        return as_strings(np.concatenate([~self.triangles, self.powers], axis=1))


def whole_numbers(values: Iterable[int]) -> Whole:
    """Return integers as an array, of machine words if they all fit with either sign."""
    values = list(values)
    return np.array(values, np.int64 if max(map(abs, values), default=0) < 1 << 63 else object)


def _pack_numbers(numbers: Whole) -> bytes | list[str]:
    if numbers.dtype == object:
        return [hex(number) for number in numbers]
    return numbers.astype("<i8", copy=False).tobytes()


def _unpack_numbers(packed: bytes | list[str]) -> Whole:
    if isinstance(packed, list):
        return whole_numbers(int(number, 16) for number in packed)
    return np.frombuffer(packed, "<i8").astype(np.int64, copy=False)
