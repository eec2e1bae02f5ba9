"""The simple graphs, connected or not, in which every vertex has two lines or more."""

from collections.abc import Iterator

import numpy as np

from coeffit.diagrams.canonical import Bytes, as_strings, canonical_forms, upper_triangles

Graph = list[int]
"""The neighbours of each vertex, as a bit mask."""


def simple_graphs(most_lines: int) -> Iterator[tuple[int, Graph]]:
    """Yield each such graph once, with its number of lines, fewest lines first.

    >>> [lines for lines, _ in simple_graphs(5)]
    [3, 4, 5, 5]
    """
    parts = list(_connected_graphs(most_lines))
    for lines in range(3, most_lines + 1):
        yield from ((lines, graph) for graph in _unions(parts, 0, lines))


def _unions(parts: list[tuple[int, Graph]], first: int, lines: int) -> Iterator[Graph]:
    """Yield the disjoint unions with this many lines, of parts from ``first`` on."""
    for n in range(first, len(parts)):
        used, part = parts[n]
        if used > lines:
            return
        if used == lines:
            yield part
        elif 2 * used <= lines:
            for rest in _unions(parts, n, lines - used):
                yield part + [mask << len(part) for mask in rest]


def _connected_graphs(most_lines: int) -> Iterator[tuple[int, Graph]]:
    """Grow the connected ones a line at a time, while enough lines remain to end their leaves."""
    level: dict[int, Bytes] = {2: np.array([[[0, 1], [1, 0]]], np.uint8)}
    for lines in range(2, most_lines + 1):
        children: dict[int, list[Bytes]] = {}
        for size, parents in level.items():
            padded = np.pad(parents, ((0, 0), (0, 1), (0, 1)))
            for i, j in zip(*np.triu_indices(size + 1, 1), strict=True):
                vertices = max(size, int(j) + 1)
                grown = padded[padded[:, i, j] == 0, :vertices, :vertices]
                grown[:, i, j] = grown[:, j, i] = 1
                keep = _leaves(grown) <= 2 * (most_lines - lines)
                children.setdefault(vertices, []).append(grown[keep])
        level = {}
        for size in sorted(children):
            named = canonical_forms(np.concatenate(children[size]), compiled=lines > 7)[0]
            level[size] = graphs = named[distinct(named)]
            masks = graphs[_leaves(graphs) == 0] @ (1 << np.arange(size))
            yield from ((lines, graph) for graph in masks.tolist())


def distinct(matrices: Bytes) -> np.ndarray:
    """Return the place of one of each kind of matrix, in the order of their bytes."""
    return np.unique(as_strings(upper_triangles(matrices)), return_index=True)[1]


def _leaves(graphs: Bytes) -> np.ndarray:
    return np.asarray((graphs.sum(axis=2) == 1).sum(axis=1))
