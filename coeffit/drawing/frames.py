"""Frames: sets of seats in the plane, as complex numbers, on which the vertices may sit."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from coeffit.runtime.compiled import compiled

Points = NDArray[np.complex128]

# An inner ring: its number of seats, its radius, and its turn in steps of the outer ring.
_INNER_RINGS = (
    (1, 0.0, 0.0),
    (2, 0.36, 0.0),
    (2, 0.36, 0.5),
    (3, 0.38, 0.0),
    (3, 0.38, 0.5),
    (4, 0.45, 0.0),
    (4, 0.42, 0.5),
)
_RELAXATION_STEPS = 160
_MOMENTUM = 0.85


@cache
def regular_frames(seats: int) -> tuple[Points, ...]:
    """Return the regular polygon, then the polygons that hold a centre or a smaller polygon."""
    frames = [_ring(seats)]
    for inner, radius, turn in _INNER_RINGS:
        outer = seats - inner
        if outer >= max(3, inner):
            core = radius * np.exp(2j * np.pi * turn / outer) * _ring(inner)
            frames.append(np.concatenate([_ring(outer), core]))
    return tuple(frames)


def _ring(seats: int) -> Points:
    return np.exp(2j * np.pi * np.arange(seats) / seats)


@compiled
def relaxed_frame(start: Points, hops: NDArray[np.float64]) -> Points:
    """Move the vertices until their distances come close to ``hops``, those along the lines.

    This is stress majorization. All vertices move at once, so a symmetry of the start is kept.
    """
    size = len(start)
    points, steps = start.copy(), start.copy()
    for i in range(size):
        steps[i] = 0
    for _ in range(_RELAXATION_STEPS):
        for i in range(size):
            pull, total = 0j, 0.0
            for j in range(size):
                gap = points[j] - points[i]
                distance = np.sqrt(gap.real**2 + gap.imag**2)
                if distance > 0:
                    weight = 1 / hops[i, j] ** 2
                    pull += gap * (weight * (1 - hops[i, j] / distance))
                    total += weight
            steps[i] = _MOMENTUM * steps[i] + pull * (1 / total)
        for i in range(size):
            points[i] += steps[i]
    return points


@compiled
def hop_counts(lines: NDArray[np.int64]) -> NDArray[np.float64]:
    """Return the length of the shortest path between each two vertices."""
    size = len(lines)
    hops = np.empty((size, size))
    for i in range(size):
        for j in range(size):
            hops[i, j] = 1 if lines[i, j] else size
    for k in range(size):
        for i in range(size):
            for j in range(size):
                hops[i, j] = min(hops[i, j], hops[i, k] + hops[k, j])
    return hops
