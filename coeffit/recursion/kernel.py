"""The compiled inner loop: sum over the ways to place disjoint pieces in a diagram.

Each placement adds (the number of ways to choose its lines) × (the pieces' values) × (at each
vertex, ``⟨y^n He_d(y)⟩`` for its n factors y and the d lines that no piece took).

The sum is made twice, modulo 2^64 and in float64, along with a bound on the float's error.
"""

import numpy as np
from numpy.typing import NDArray

from coeffit.recursion.pieces import Pieces
from coeffit.runtime.compiled import compiled

Bytes = NDArray[np.uint8]
Integers = NDArray[np.int64]
Residues = NDArray[np.uint64]
Floats = NDArray[np.float64]

MAX_LINES = 31  # an edge of k lines takes at most 2k bits of a signed machine word
_MAX_WAYS = 2.0**62
_ROUNDING = 2.0**-52  # twice the unit roundoff, which covers the higher-order terms of the bound
_ROUNDINGS_PER_TERM = 128  # a term has fewer than 64 factors, each rounded and then multiplied in


@compiled
def placement_sums(
    matrices: Bytes,
    widths: Integers,
    pieces: Pieces,
    moment_residues: Residues,
    moment_floats: Floats,
    binomials: Integers,
) -> tuple[Residues, Floats, Floats]:
    """Return residues, floats and error bounds, for each graph's polynomial in turn.

    Vertex i of graph n has ``widths[n, i]`` powers of ``s``, and the last vertex varies fastest.
    """
    ends = np.zeros(len(matrices) + 1, np.int64)
    for n in range(len(matrices)):
        size = 1
        for width in widths[n]:
            size *= width
        ends[n + 1] = ends[n] + size
    residues, floats, errors = np.zeros(ends[-1], np.uint64), np.zeros(ends[-1]), np.zeros(ends[-1])
    for n in range(len(matrices)):
        part = slice(ends[n], ends[n + 1])
        sums = (residues[part], floats[part], errors[part])
        _sum_placements(
            matrices[n], widths[n], pieces, moment_residues, moment_floats, binomials, sums
        )
    return residues, floats, errors


@compiled
def _fitting_pieces(matrix: Bytes, edge: Integers, edges: int, pieces: Pieces) -> Integers:
    """List the pieces that fit in a graph, one a row.

    A row holds the piece's number, then what it changes: the lines on each edge, and at each
    vertex the degree, the power of ``s`` and the power of ``y``.
    """
    size = len(matrix)
    rows, count = np.zeros((64, 1 + edges + 3 * size), np.int64), 0
    chosen, inner = np.empty(size, np.int64), np.empty(size * size, np.int64)
    for subset in range(1 << size):
        v = 0
        for i in range(size):
            chosen[v] = i
            v += subset >> i & 1
        if v + 1 >= len(pieces.first_shape):
            continue
        pairs = absent = room = 0
        for a in range(v):
            for b in range(a + 1, v):
                inner[pairs] = matrix[chosen[a], chosen[b]]
                absent |= (inner[pairs] == 0) << pairs
                room += inner[pairs]
                pairs += 1
        for shape in range(pieces.first_shape[v], pieces.first_shape[v + 1]):
            if pieces.lines[shape] > room:
                break
            if pieces.supports[shape] & absent:
                continue
            pair = 0
            while pair < pairs and pieces.shapes[shape, pair] <= inner[pair]:
                pair += 1
            if pair < pairs:
                continue
            for piece in range(pieces.first_piece[shape], pieces.first_piece[shape + 1]):
                if count == len(rows):
                    rows = _doubled(rows)
                rows[count, 0], pair = piece, 0
                for a in range(v):
                    at = 1 + edges + 3 * chosen[a]
                    rows[count, at + 1] = pieces.s_powers[piece, a]
                    rows[count, at + 2] = pieces.y_powers[piece, a]
                    for b in range(a + 1, v):
                        lines = np.int64(pieces.shapes[shape, pair])
                        rows[count, 1 + edge[chosen[a], chosen[b]]] -= lines
                        rows[count, at] -= lines
                        rows[count, 1 + edges + 3 * chosen[b]] -= lines
                        pair += 1
                count += 1
    return rows[:count]


@compiled
def _doubled(rows: Integers) -> Integers:
    larger = np.zeros((2 * len(rows), rows.shape[1]), np.int64)
    for n in range(len(rows)):
        for column in range(rows.shape[1]):
            larger[n, column] = rows[n, column]
    return larger


@compiled
def _sum_placements(
    matrix: Bytes,
    widths: Integers,
    pieces: Pieces,
    moment_residues: Residues,
    moment_floats: Floats,
    binomials: Integers,
    sums: tuple[Residues, Floats, Floats],
) -> None:
    """Walk depth first through the multisets of pieces that fit together."""
    size, deepest = len(matrix), MAX_LINES // 2 + 2
    edge, edges = np.zeros((size, size), np.int64), 0
    for i in range(size):
        for j in range(i + 1, size):
            if matrix[i, j]:
                edge[i, j] = edges
                edges += 1
    rows = _fitting_pieces(matrix, edge, edges, pieces)

    # `free` packs the untaken lines of every edge into one word, each field under a guard bit.
    # Subtracting a piece clears a guard bit exactly when the piece does not fit.
    state = np.zeros((deepest, edges + 3 * size), np.int64)
    free, needs = np.zeros(deepest, np.int64), np.zeros(len(rows), np.int64)
    guards = shift = 0
    for i in range(size):
        for j in range(i + 1, size):
            lines = np.int64(matrix[i, j])
            if lines > 0:
                state[0, edge[i, j]] = lines
                state[0, edges + 3 * i] += lines
                state[0, edges + 3 * j] += lines
                for n in range(len(rows)):
                    needs[n] -= rows[n, 1 + edge[i, j]] << shift
                free[0] += lines << shift
                width = 1
                while lines >> width:
                    width += 1
                guards |= 1 << (shift + width)
                shift += width + 1
    free[0] |= guards

    options = np.empty((deepest, len(rows)), np.int64)
    counts, tried = np.zeros(deepest, np.int64), np.zeros(deepest, np.int64)
    ways, repeats = np.ones(deepest, np.int64), np.zeros(deepest, np.int64)
    residue, value = np.ones(deepest, np.uint64), np.ones(deepest)
    for n in range(len(rows)):
        options[0, n] = n
    counts[0] = len(rows)
    room = len(sums[0])
    scratch = (np.empty(room, np.uint64), np.empty(room), np.empty(room, np.int64))
    depth, nodes, arrived, counted = 0, 0, True, True
    while depth >= 0:
        if arrived:
            scratch[0][0] = residue[depth] * np.uint64(ways[depth])
            scratch[1][0] = value[depth] * ways[depth]
            _add_term(state, depth, widths, moment_residues, moment_floats, scratch, sums)
            nodes += 1
        arrived = tried[depth] < counts[depth]
        if not arrived:
            depth -= 1
            continue
        first, below = tried[depth], depth + 1
        n = options[depth, first]
        tried[depth] += 1
        same = depth > 0 and n == options[depth - 1, tried[depth - 1] - 1]
        repeats[below] = repeats[depth] + 1 if same else 1
        choices = 1
        for e in range(edges):
            choices *= binomials[state[depth, e], -rows[n, 1 + e]]
        counted &= float(ways[depth]) * choices < _MAX_WAYS
        ways[below] = ways[depth] * choices // repeats[below]
        residue[below] = residue[depth] * pieces.residues[rows[n, 0]]
        value[below] = value[depth] * pieces.floats[rows[n, 0]]
        for column in range(state.shape[1]):
            state[below, column] = state[depth, column] + rows[n, 1 + column]
        left, kept = free[depth] - needs[n], 0
        for later in range(first, counts[depth]):
            options[below, kept] = options[depth, later]
            kept += (left - needs[options[depth, later]]) & guards == guards
        depth, free[below], counts[below], tried[below] = below, left, kept, 0
    for place in range(room):
        sums[2][place] *= (nodes + _ROUNDINGS_PER_TERM) * _ROUNDING
        if not counted:
            sums[2][place] = np.inf


@compiled
def _add_term(
    state: Integers,
    depth: int,
    widths: Integers,
    moment_residues: Residues,
    moment_floats: Floats,
    scratch: tuple[Residues, Floats, Integers],
    sums: tuple[Residues, Floats, Floats],
) -> None:
    """Multiply the number in ``scratch`` by each vertex's polynomial, and add it to the sums."""
    residues, floats, places = scratch
    places[0], count = 0, 1
    for vertex in range(len(widths)):
        at = state.shape[1] - 3 * (len(widths) - vertex)
        d, s, y = state[depth, at], state[depth, at + 1], state[depth, at + 2]
        lowest, made = (y + d) & 1, 0
        powers = min(max((y + d) // 2, 1), widths[vertex]) if y + d != 1 else 0
        if powers == 0 or (powers == 1 and moment_floats[y, d, lowest] == 0):
            return
        for k in range(powers - 1, -1, -1):  # k = 0 comes last, since it overwrites its source
            power = lowest + 2 * k
            for n in range(count):
                to = k * count + n
                residues[to] = residues[n] * moment_residues[y, d, power]
                floats[to] = floats[n] * moment_floats[y, d, power]
                places[to] = places[n] * widths[vertex] + (s + power) // 2
            made += count
        count = made
    for n in range(count):
        sums[0][places[n]] += residues[n]
        sums[1][places[n]] += floats[n]
        sums[2][places[n]] += abs(floats[n])
