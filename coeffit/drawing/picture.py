"""A diagram as curves, dots and labels, which each output format only has to copy."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import cycle, pairwise

import numpy as np

from coeffit.drawing.arcs import Curve, Edge, arc, bulges
from coeffit.drawing.frames import Points
from coeffit.drawing.labels import Label, placed_labels
from coeffit.drawing.orientation import oriented
from coeffit.drawing.seating import place_vertices

# Sizes, in the unit of a picture: about the length of its shortest line.
LINE_WIDTH = 0.028
DOT_RADIUS = 0.075
RING_RADIUS = 0.095
DASH = 0.08
BAND_WIDTH = 0.34
BAND_COLOURS = ("4C9BE8", "F2A23A", "54B87A", "C77BD6", "E8706A", "9A9A9A")
BAND_OPACITY = 0.35

_TIE_WEIGHT = 2  # To the seating, two copies of a spin are joined by this many lines.
_NARROWEST_GAP = 0.115
_LARGEST_STRETCHED_SIZE = 2.5
_COMFORTABLE_SIZE = 2.4
_SMALLEST_SHRINK = 0.78
_MARGIN = 0.12
_ROOM_FOR_LABELS = (1.0, 1.2, 1.45)
_ROOM_FOR_MORE = (1.8, 2.3)  # if a vertex may have three labels
_ALONG = np.linspace(0, 1, 25)
_BERNSTEIN = np.array([(1 - _ALONG) ** (3 - k) * _ALONG**k * (1, 3, 3, 1)[k] for k in range(4)])


@dataclass(frozen=True)
class Picture:
    """Points are complex numbers, from 0 at the bottom left to ``size`` at the top right."""

    size: complex
    lines: tuple[Curve, ...]
    dashed: tuple[Curve, ...]
    dots: tuple[complex, ...]
    rings: tuple[complex, ...]
    labels: tuple[Label, ...]
    bands: tuple[tuple[str, tuple[Curve, ...]], ...] = ()
    """For each Potts spin with several copies, a colour and the wide strokes that join them."""

    def fit(self, width: float, height: float, largest: float) -> float:
        """Return the length of the unit at which the picture fits a box, up to ``largest``."""
        return min(largest, width / self.size.real, height / self.size.imag)


def lay_out(
    edges: Sequence[Edge],
    powers: Sequence[int] = (),
    ends: Sequence[int] = (),
    variances: Sequence[int] = (),
    copies: Sequence[int] = (),
) -> Picture:
    """Draw the diagram with these edges ``(i, j, multiplicity)`` and powers of s.

    The vertices in ``ends`` are open: rings named i and j. If there are two, one of the lines
    between them is dashed. With ``variances``, the powers of L, the other powers are of m.
    ``copies`` gives the Potts spin of each vertex.

    >>> picture = lay_out([(0, 1, 3)], [1, 1], ends=(0, 1))
    >>> len(picture.lines), len(picture.dashed), [label.letter for label in picture.labels]
    (2, 1, ['i', 'j', 's', 's'])
    """
    edges = tuple((i, j, count) for i, j, count in edges)
    groups = [[v for v, spin in enumerate(copies) if spin == one] for one in sorted(set(copies))]
    ties = tuple((*pair, _TIE_WEIGHT) for group in groups for pair in pairwise(group))
    points = oriented(place_vertices(edges + ties), edges + ties, ends)
    spreads = [bulges(edge, edges, points.tolist()) for edge in edges]
    vertices: list[complex] = points.tolist()
    lines, dashed = [], []
    for (i, j, _), spread in zip(edges, spreads, strict=True):
        curves = [arc(vertices[i], vertices[j], bulge) for bulge in spread]
        if {i, j} == set(ends):
            dashed.append(curves.pop(0 if vertices[i].real < vertices[j].real else -1))
        lines += curves
    ink = _ink(lines + dashed)
    wanted = [Label(vertices[end], letter, 1) for end, letter in zip(ends, "ij", strict=False)]
    for letter, row in (("m" if variances else "s", powers), ("L", variances)):
        wanted += [Label(vertices[v], letter, power) for v, power in enumerate(row) if power]
    bands = [list(pairwise([vertices[v] for v in group])) for group in groups if len(group) > 1]
    least = _scale(points, spreads)
    for scale in (
        least * stretch for stretch in _ROOM_FOR_LABELS + _ROOM_FOR_MORE * any(variances)
    ):
        labels, is_clear = placed_labels(wanted, ink, points, scale)
        if is_clear:
            break
    shaded = [scale * point for band in bands for stroke in band for point in stroke]
    rims = np.add.outer(shaded, (BAND_WIDTH / 2 - _MARGIN / 2) * np.array([1 + 1j, -1 - 1j]))
    corner, size = _bounds(np.append(scale * ink, rims), labels)

    def moved(points: Iterable[complex]) -> tuple[complex, ...]:
        return tuple([scale * point - corner for point in points])

    return Picture(
        size=size,
        lines=tuple(map(moved, lines)),
        dashed=tuple(map(moved, dashed)),
        dots=moved(point for v, point in enumerate(vertices) if v not in ends),
        rings=moved(vertices[end] for end in ends),
        labels=tuple(label._replace(centre=label.centre - corner) for label in labels),
        bands=tuple(zip(cycle(BAND_COLOURS), [tuple(map(moved, band)) for band in bands])),
    )


def _scale(points: Points, spreads: list[list[float]]) -> float:
    """Shrink a wide diagram a little, but stretch one whose arcs would run together."""
    diameter = 2 * float(abs(points).max())
    gap = min((b - a for spread in spreads for a, b in pairwise(spread)), default=1.0)
    stretch = min(_NARROWEST_GAP / max(gap, 1e-3), _LARGEST_STRETCHED_SIZE / diameter)
    return max(min(1.0, _COMFORTABLE_SIZE / diameter), _SMALLEST_SHRINK, stretch)


def _ink(curves: list[Curve]) -> Points:
    """Return points along all the curves."""
    cubics = [
        c if len(c) == 4 else (c[0], (2 * c[0] + c[1]) / 3, (c[0] + 2 * c[1]) / 3, c[1])
        for c in curves
    ]
    ink: Points = (np.array(cubics) @ _BERNSTEIN).ravel()
    return ink


def _bounds(ink: Points, labels: list[Label]) -> tuple[complex, complex]:
    """Return the bottom left corner of the picture, and its size."""
    inset = 0.7 * _MARGIN * (1 + 1j)
    corners = [label.centre + side * (label.reach - inset) for label in labels for side in (1, -1)]
    drawn = np.append(ink, corners)
    corner = complex(drawn.real.min() - _MARGIN, drawn.imag.min() - _MARGIN)
    return corner, complex(drawn.real.max() + _MARGIN, drawn.imag.max() + _MARGIN) - corner
