"""Turn a placed diagram so that it is low, upright and shows its mirror symmetry."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from coeffit.drawing.frames import Points

# What each virtue is worth, in units of height.
_UPRIGHT_MIRROR = 1.0
_LEVEL_MIRROR = 0.7
_BARE_MIRROR = 0.5  # a share of the two above, if only the multiplicities break the mirror
_LEVEL_ENDS = 2.0
_LOW_WEIGHT = 0.2

_MOMENTS = np.arange(1, 9)


def oriented(points: Points, edges: Sequence[tuple[int, int, int]], ends: Sequence[int]) -> Points:
    """Rotate and reflect the points. Open ends go to the bottom, the first one to the left."""
    points = points - points.mean()
    gaps = (points - points[:, None])[~np.eye(len(points), dtype=bool)]
    levelling = gaps.conj() / abs(gaps)
    turns = np.concatenate([levelling, 1j * levelling])
    heights = np.outer(turns, points).imag
    top, bottom = heights.max(axis=1), heights.min(axis=1)
    cost = top - bottom - _LOW_WEIGHT * (top + bottom)
    level = np.array([1, _BARE_MIRROR]) @ _is_mirrored(_moments(points, edges), turns)
    upright = np.roll(level, len(levelling))  # The two halves of the turns are a right angle apart.
    cost -= _UPRIGHT_MIRROR * upright + _LEVEL_MIRROR * level
    if len(ends) == 2:
        cost -= _LEVEL_ENDS * (abs(heights[:, ends[0]] - heights[:, ends[1]]) < 1e-6)
    points = points * turns[cost.round(4).argmin()]
    if np.ptp(points.imag) < 0.2:  # a chain, which relaxation leaves not quite straight
        points = points.real + 0j
    if len(ends) == 2 and (points[ends[0]] + points[ends[1]]).imag > 1e-3:
        points = points.conj()
    if ends and points[ends[0]].real > 1e-3 + (points[ends[1]].real if len(ends) == 2 else 0):
        points = -points.conj()
    return np.asarray(points)


def _moments(points: Points, edges: Sequence[tuple[int, int, int]]) -> Points:
    """Return the sums of z, z², … over the middles of the lines, then of the edges."""
    first, second, counts = np.array(edges).T
    middles = (points[first] + points[second]) / 2
    middles /= max(abs(middles).max(), 1e-3)
    moments: Points = np.array([counts, counts > 0]) @ middles[:, None] ** _MOMENTS
    return moments


def _is_mirrored(moments: Points, turns: Points) -> NDArray[np.bool_]:
    """Tell for each turn if it makes the real axis a mirror: all the moments are then real."""
    defect: NDArray[np.float64] = abs((moments[:, None] * turns[:, None] ** _MOMENTS).imag).max(2)
    return defect < 0.1
