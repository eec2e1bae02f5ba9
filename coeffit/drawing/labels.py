"""Put each label beside its vertex, clear of the lines and of the other labels."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from coeffit.drawing.frames import Points

LABEL_SIZE = 0.36
"""The size of the font, in the unit of a picture."""

# Half the width and half the height of each letter, in the size of the font.
_LETTERS = {
    "s": 0.22 + 0.24j,
    "i": 0.22 + 0.34j,
    "j": 0.22 + 0.44j,
    "m": 0.4 + 0.24j,
    "L": 0.3 + 0.34j,
}
_AROUND = np.exp(1j * np.pi * (0.5 + np.arange(24) / 12))
_OFFSETS = np.outer((0.25, 0.31, 0.38, 0.46), _AROUND).ravel()
_FAR_OFFSETS = np.append(_OFFSETS, np.outer((0.58, 0.7), _AROUND))  # L may be a third label
_BEYOND = 0.39
_VERTEX_RADIUS = 0.11
_AMPLE_ROOM = 0.07
_LEAST_ROOM = 0.02


class Label(NamedTuple):
    """A letter, perhaps raised to a power, and the place of its centre."""

    centre: complex
    letter: str
    power: int

    @property
    def exponent(self) -> str:
        """The power as it is printed."""
        return "" if self.power == 1 else str(self.power).replace("-", "−")

    @property
    def reach(self) -> complex:
        """Half the width and half the height."""
        letter = _LETTERS[self.letter]
        if self.power != 1:
            letter = complex(letter.real + 0.02 + 0.2 * len(str(self.power)), 0.42)
        return LABEL_SIZE * letter

    @property
    def baseline(self) -> complex:
        """The middle of the line on which the letter stands."""
        return self.centre - 1j * (self.reach.imag - 0.21 * LABEL_SIZE * (self.letter == "j"))


def placed_labels(
    labels: list[Label], ink: Points, vertices: Points, scale: float
) -> tuple[list[Label], bool]:
    """Move the labels off their vertices in a scaled picture, and tell whether all found room."""
    ink, vertices = scale * ink, scale * vertices
    placed: list[Label] = []
    is_clear = True
    for label in labels:
        vertex, reach = scale * label.centre, label.reach
        offsets = _FAR_OFFSETS if label.letter == "L" else _OFFSETS
        nearby = abs(offsets[-1]) + _BEYOND
        spots = vertex + offsets
        room = _distance(spots[:, None] - ink[abs(ink - vertex) < nearby], reach).min(axis=1)
        room = np.minimum(room, _distance(offsets, reach) - _VERTEX_RADIUS)
        for other in placed:
            if abs(other.centre - vertex) < nearby:
                room = np.minimum(room, _distance(spots - other.centre, reach + other.reach) - 0.03)
        strangers = abs(spots[:, None] - vertices[abs(vertices - vertex) > 1e-6]).min(axis=1)
        room = np.minimum(room, strangers - abs(offsets) - 0.05)
        outward = (offsets * vertex.conjugate()).real / (1 + abs(vertex))
        upward = 0.25 * offsets.imag * (label.letter not in "ij")
        merit = np.minimum(room, _AMPLE_ROOM) + 0.1 * (room + outward + upward - 2 * abs(offsets))
        best = merit.round(4).argmax()
        placed.append(label._replace(centre=complex(spots[best])))
        is_clear &= bool(room[best] >= _LEAST_ROOM)
    return placed, is_clear


def _distance(points: Points, reach: complex) -> NDArray[np.float64]:
    """Return the distance from the ellipse around a label at 0, roughly; it is negative inside."""
    x, y = points.real, points.imag
    radius = np.sqrt(x * x + y * y)
    relative = np.sqrt((x / reach.real) ** 2 + (y / reach.imag) ** 2) / 1.12
    distance: NDArray[np.float64] = radius - radius / (relative + 1e-9)
    return distance
