"""Choose where the vertices go: try them on each frame, and keep the clearest picture."""

from functools import cache, lru_cache
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from coeffit.drawing.frames import Points, hop_counts, regular_frames, relaxed_frame
from coeffit.runtime.compiled import compiled

Integers = NDArray[np.int64]
Reals = NDArray[np.float64]

# What each flaw costs. Lengths count in the distance between the two closest seats.
_CROSSING = 1.0
_LENGTH = 0.3
_GRAZING = 60.0
_NARROW_ANGLE = 5.0
_SYMMETRY = 1.3
_ENCLOSED_BUNDLE = 0.22
_STRAIN = 5.0
_IRREGULAR_FRAME = 0.6
_BLOCKED = 1000.0

_STARTS = 8
_SAME_SEAT = 0.06
_SPARSE = 1.7  # Up to this many edges a vertex, frames relaxed to suit the diagram are tried too.
_BY_COST = attrgetter("cost")


class _Candidate(NamedTuple):
    cost: float
    points: Points


class _Survey(NamedTuple):
    """What the cost of a seating needs to know about its frame, indexed by seats a, b, c."""

    length: Reals  # from a to b
    clearance: Reals  # from the segment ab to the nearest other seat
    enclosed: Reals  # 1 if there are seats on both sides of the segment ab, else 0
    angle: Reals  # at a, counterclockwise from b to c
    symmetries: Integers  # rotations and reflections, one permutation of the seats a row


@lru_cache(maxsize=4096)
def place_vertices(edges: tuple[tuple[int, int, int], ...]) -> Points:
    """Return a position for each vertex, the two closest at distance 1."""
    size = 1 + max(max(i, j) for i, j, _ in edges)
    lines = np.zeros((size, size), np.int64)
    for i, j, multiplicity in edges:
        lines[i, j] = lines[j, i] = multiplicity
    table, starts = np.array(edges, np.int64), _starts(size)
    hops = hop_counts(lines)

    def seated(frame: Points, survey: _Survey, starts: Integers, cost: float) -> _Candidate:
        flaws, seats = _best_seating(table, lines, survey, starts)
        cost += flaws + _STRAIN * _strain(survey.length, seats, hops)
        return _Candidate(round(cost, 4), frame[seats])

    candidates = [seated(frame, survey, starts, 0) for frame, survey in _surveyed_frames(size)]
    if size > 2 and len(edges) <= _SPARSE * size:
        polygon = candidates[0].points
        others = [candidate.points for candidate in sorted(candidates[1:], key=_BY_COST)]
        for start in (polygon, *others[:1], _shaken(polygon), *map(_shaken, others[1:2])):
            frame = _normalized(relaxed_frame(start, hops))
            candidates.append(seated(frame, _survey(frame), starts[:1], _IRREGULAR_FRAME))
    return min(candidates, key=_BY_COST).points


def _shaken(points: Points) -> Points:
    """Push the vertices about, so that they can relax into another arrangement."""
    pushes: Points = 0.6 * np.exp(1j * np.arange(1, len(points) + 1) ** 2)
    return points + pushes


@cache
def _starts(size: int) -> Integers:
    """Return the seatings that the search starts from: the identity, then fixed shuffles."""
    keys = np.outer(np.arange(_STARTS) * 7919, np.arange(1, size + 1) ** 3) % 1009
    return np.argsort(keys, axis=1, kind="stable").astype(np.int64)


@cache
def _surveyed_frames(size: int) -> list[tuple[Points, _Survey]]:
    frames = map(_normalized, regular_frames(size))
    return [(frame, _survey(frame)) for frame in frames]


def _normalized(frame: Points) -> Points:
    distances = abs(frame - frame[:, None])
    np.fill_diagonal(distances, np.inf)
    centred: Points = frame - frame.mean()
    return centred / max(float(distances.min()), 1e-3)


def _survey(frame: Points) -> _Survey:
    gaps = frame - frame[:, None]
    length, heading = np.abs(gaps), np.angle(gaps)
    angle = (heading[:, None, :] - heading[:, :, None] + np.pi) % (2 * np.pi) - np.pi
    along, across = length[:, None] * np.cos(angle), length[:, None] * np.sin(angle)
    between = (along > 1e-6) & (along < length[:, :, None] - 1e-6)
    clearance = np.where(between, abs(across), np.inf).min(axis=2)
    beside = across * ((along > -0.35) & (along < length[:, :, None] + 0.35))
    enclosed = (beside.min(axis=2) < -0.3) & (beside.max(axis=2) > 0.3)
    return _Survey(length, clearance, enclosed.astype(float), angle, _symmetries(frame))


def _symmetries(frame: Points) -> Integers:
    radii = abs(frame)
    farthest = frame[radii.argmax()]
    targets = frame[radii > radii.max() - _SAME_SEAT, None]
    images = np.concatenate([targets * (frame / farthest), targets * (frame / farthest).conj()])
    misses = abs(images[:, :, None] - frame)
    kept = misses[misses.min(axis=2).max(axis=1) < _SAME_SEAT]
    return np.asarray(kept.argmin(axis=2), np.int64)


@compiled
def _strain(length: Reals, seats: Integers, hops: Reals) -> float:
    """Measure how far the distances are from any multiple of those along the lines."""
    total, squares, pairs = 0.0, 0.0, 0
    for i in range(len(seats)):
        for j in range(i):
            ratio = length[seats[i], seats[j]] / hops[i, j]
            total, squares, pairs = total + ratio, squares + ratio**2, pairs + 1
    return len(seats) * (1 - total**2 / (pairs * squares))


@compiled
def _best_seating(
    edges: Integers, lines: Integers, survey: _Survey, starts: Integers
) -> tuple[float, Integers]:
    """From each start, exchange two vertices for as long as that lowers the cost."""
    size = len(lines)
    lowest, best = np.inf, starts[0].copy()
    occupants = best.copy()
    for start in range(len(starts)):
        seats = starts[start].copy()
        cost, improved = _cost(edges, lines, survey, seats, occupants, np.inf), True
        while improved:
            improved = False
            for i in range(size):
                for j in range(i):
                    seats[i], seats[j] = seats[j], seats[i]
                    trial = _cost(edges, lines, survey, seats, occupants, cost)
                    if trial < cost - 1e-6:
                        cost, improved = trial, True
                    else:
                        seats[i], seats[j] = seats[j], seats[i]
        if cost < lowest - 1e-6:
            lowest, best = cost, seats
    return lowest, best


@compiled
def _cost(
    edges: Integers,
    lines: Integers,
    survey: _Survey,
    seats: Integers,
    occupants: Integers,
    bound: float,
) -> float:
    """Add up the flaws of a seating, and give up once they pass ``bound``."""
    length, clearance, enclosed, angle, symmetries = survey
    cost = -_SYMMETRY * np.sqrt(_kept_symmetries(edges, lines, symmetries, seats, occupants) - 1.0)
    for e in range(len(edges)):
        a, b, count = seats[edges[e, 0]], seats[edges[e, 1]], edges[e, 2]
        cost += _LENGTH * length[a, b] * np.sqrt(count)
        cost += _ENCLOSED_BUNDLE * enclosed[a, b] * (count - 1) * np.sqrt(count - 1.0)
        cost += _GRAZING * max(0.0, min(0.36 + 0.08 * count, 0.6) - clearance[a, b]) ** 2
        if clearance[a, b] < 0.15:
            cost += _BLOCKED
    for e in range(len(edges)):
        if cost > bound:
            break
        a, b, count = seats[edges[e, 0]], seats[edges[e, 1]], edges[e, 2]
        for f in range(e):
            c, d, other = seats[edges[f, 0]], seats[edges[f, 1]], edges[f, 2]
            if a in (c, d):
                opening = abs(angle[a, b, c + d - a])
            elif b in (c, d):
                opening = abs(angle[b, a, c + d - b])
            else:
                if angle[a, b, c] * angle[a, b, d] < 0 and angle[c, d, a] * angle[c, d, b] < 0:
                    cost += _CROSSING * count * other
                continue
            cost += _NARROW_ANGLE * max(0.0, min(0.2 + 0.2 * (count + other), 1.3) - opening) ** 2
    return float(cost)


@compiled
def _kept_symmetries(
    edges: Integers, lines: Integers, symmetries: Integers, seats: Integers, occupants: Integers
) -> int:
    """Count the frame's symmetries that the seated diagram has too. ``occupants`` is scratch."""
    for vertex in range(len(seats)):
        occupants[seats[vertex]] = vertex
    kept = 0
    for s in range(len(symmetries)):
        kept += 1
        for e in range(len(edges)):
            i = occupants[symmetries[s, seats[edges[e, 0]]]]
            j = occupants[symmetries[s, seats[edges[e, 1]]]]
            if lines[i, j] != edges[e, 2]:
                kept -= 1
                break
    return kept
