"""Plan the contraction of a graph: which tensors to multiply, in what order, in what slices.

A tensor has one axis for each vertex that it still depends on. The axis ``TERM`` runs over the
diagrams that share the graph, so that they are all contracted at once.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

from opt_einsum.paths import greedy

TERM = -1
Axes = tuple[int, ...]
Graph = tuple[tuple[int, int], ...]

# Plans are made for this many spins. The best order of products hardly depends on the number.
_TYPICAL_SPINS = 32


@dataclass(frozen=True)
class Plan:
    """The axes of every tensor, edges first, and the two factors of each later tensor."""

    axes: tuple[Axes, ...]
    products: tuple[tuple[int, int], ...]

    def entries(self, sizes: dict[int, int]) -> int:
        """Count the entries of all tensors, given the length of each axis."""
        return sum(math.prod(sizes[axis] for axis in axes) for axes in self.axes)

    def multiplications(self, sizes: dict[int, int]) -> int:
        """Count the multiplications of all products, given the length of each axis."""
        return sum(
            math.prod(sizes[axis] for axis in {*self.axes[left], *self.axes[right]})
            for left, right in self.products
        )

    def sizes(self, terms: int, spins: int) -> dict[int, int]:
        """Return the length of each axis, ``TERM`` first."""
        return {axis: terms if axis == TERM else spins for axes in self.axes for axis in axes}

    def slice_sizes(self, terms: int, spins: int, limit: int) -> dict[int, int]:
        """Halve axes until the tensors of one slice hold at most ``limit`` entries."""
        sizes = self.sizes(terms, spins)
        while self.entries(sizes) > limit and max(sizes.values()) > 1:
            # Slices along TERM repeat no work, so vertices are cut only once it is used up.
            axes = [TERM] if sizes[TERM] > 1 else [axis for axis in sizes if sizes[axis] > 1]
            sizes = min(
                (sizes | {axis: (sizes[axis] + 1) // 2} for axis in axes),
                key=lambda halved: self.entries(halved) * slice_count(halved, terms, spins),
            )
        return sizes


def slice_count(sizes: dict[int, int], terms: int, spins: int) -> int:
    """Count the slices of the given lengths that cover all terms and all spins."""
    return math.prod(-(-(terms if axis == TERM else spins) // size) for axis, size in sizes.items())


@lru_cache(maxsize=1 << 15)
def plan(graph: Graph) -> Plan:
    """Plan the sum, over a spin for each vertex, of a product of one matrix for each edge.

    >>> square = plan(((0, 1), (0, 2), (1, 3), (2, 3)))
    >>> square.multiplications(square.sizes(terms=1, spins=100))
    2010000
    """
    axes: list[Axes] = [(TERM, *edge) for edge in graph]
    products: list[tuple[int, int]] = []
    waiting = list(range(len(graph)))
    for positions in _path(graph):
        left, right = (waiting.pop(position) for position in sorted(positions, reverse=True))
        needed = {TERM}.union(*(axes[other] for other in waiting))
        waiting.append(len(axes))
        axes.append(product_axes(axes[left], axes[right], needed))
        products.append((left, right))
    return Plan(tuple(axes), tuple(products))


def product_axes(left: Axes, right: Axes, needed: set[int]) -> Axes:
    """Order the axes that a product keeps as a stack of matrix products gives them."""
    shared = [axis for axis in left if axis in right]
    own = [axis for axis in (*left, *right) if axis not in shared]
    return tuple(axis for axis in (*shared, *own) if axis in needed)


def _path(graph: Graph) -> list[tuple[int, ...]]:
    if len(graph) == 1:
        return []
    inputs = [frozenset(edge) for edge in graph]
    sizes = {vertex: _TYPICAL_SPINS for edge in graph for vertex in edge}
    return list(greedy(inputs, frozenset(), sizes))
