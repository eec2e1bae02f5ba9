"""Spread a multiple line into separate arcs, within the room that its neighbours leave.

An arc's *bend* is the angle between it and its chord at either end, positive to the left.
Its *bulge* is its greatest distance from the chord.
"""

from cmath import phase, rect
from collections.abc import Sequence
from math import asin, atan, cos, pi, sqrt, tan, tau

Edge = tuple[int, int, int]
Curve = tuple[complex, ...]
"""The two ends of a straight line, or the four control points of a cubic Bézier curve."""

_WIDEST_BEND = 0.53 * pi
_VERTEX_MARGIN = 0.22
_SPARE_ANGLE = 0.3
_SQUEEZE_BEFORE_SHIFT = 0.75


def bulges(edge: Edge, edges: Sequence[Edge], points: Sequence[complex]) -> list[float]:
    """Return the evenly spaced bulges of an edge's lines, from its right to its left."""
    i, j, count = edge
    if count == 1:
        return [0.0]
    half = abs(points[j] - points[i]) / 2
    left_at_i, right_at_i = _room_between_lines(i, j, count, edges, points)
    right_at_j, left_at_j = _room_between_lines(j, i, count, edges, points)
    left_free, right_free = _room_between_vertices(i, j, points)
    left = half * tan(min(left_at_i, left_at_j, left_free) / 2)
    right = half * tan(min(right_at_i, right_at_j, right_free) / 2)
    wanted = 0.7 * (count - 1) * sqrt(half / count)
    width = min(wanted, max(2 * min(left, right), _SQUEEZE_BEFORE_SHIFT * wanted), left + right)
    first = min(max(-width / 2, -right), left - width)
    return [first + width * line / (count - 1) for line in range(count)]


def arc(start: complex, end: complex, bulge: float) -> Curve:
    """Return the curve that follows the circular arc with this bulge."""
    if abs(bulge) < 0.005:
        return start, end
    chord = end - start
    bend = 2 * atan(2 * bulge / abs(chord))
    handle = rect(1 / (3 * cos(bend / 2) ** 2), bend)
    return start, start + chord * handle, end - chord * handle.conjugate(), end


def _room_between_lines(
    vertex: int, toward: int, count: int, edges: Sequence[Edge], points: Sequence[complex]
) -> tuple[float, float]:
    """Return an edge's share of the angles to the other edges at a vertex, left and right."""
    left = right = _WIDEST_BEND
    chord = points[toward] - points[vertex]
    for i, j, other in edges:
        if vertex in (i, j) and toward not in (i, j):
            angle = phase((points[i + j - vertex] - points[vertex]) / chord) % tau
            share = (count - 1) / (count + other - 2)
            left = min(left, share * _usable(angle))
            right = min(right, share * _usable(tau - angle))
    return left, right


def _usable(angle: float) -> float:
    return max(angle - _SPARE_ANGLE, 0.55 * angle)


def _room_between_vertices(i: int, j: int, points: Sequence[complex]) -> tuple[float, float]:
    """Return the bends, to the left and right, at which an arc comes too close to another vertex.

    With the ends at 0 and 1, the map z / (1 − z) takes each arc to a ray at the angle of its bend,
    and the margin around a vertex to another disc.
    """
    left = right = _WIDEST_BEND
    chord = points[j] - points[i]
    margin = _VERTEX_MARGIN / abs(chord)
    for vertex, point in enumerate(points):
        if vertex not in (i, j):
            z = (point - points[i]) / chord
            centre = z * (1 - z).conjugate() + margin**2
            free = max(0.0, abs(phase(centre)) - asin(min(1.0, margin / abs(centre))))
            if centre.imag > 0:
                left = min(left, free)
            else:
                right = min(right, free)
    return left, right
