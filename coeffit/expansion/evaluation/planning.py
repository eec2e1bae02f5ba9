"""Plan the contraction of a graph: which tensors to multiply, in what order, in what slices.

A tensor has one axis for each spin that it still depends on and, in a Potts diagram, one for the
state of each such copy. The axis ``TERM`` runs over the diagrams that share the graph, so that they
are all contracted at once.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

from opt_einsum.paths import greedy

TERM = -1
STATE = 32
"""The axis of a copy's state is its number plus this."""
Axes = tuple[int, ...]
Graph = tuple[tuple[int, int], ...]
Sizes = dict[int, int]

# Plans are made for this many spins. The best order of products hardly depends on the number.
_TYPICAL_SPINS = 32


@dataclass(frozen=True)
class Plan:
    """The axes of every tensor, edges first, and the two factors of each later tensor."""

    axes: tuple[Axes, ...]
    products: tuple[tuple[int, int], ...]

    def entries(self, sizes: Sizes) -> int:
        """Count the entries of all tensors, given the length of each axis."""
        return sum(math.prod(sizes[axis] for axis in axes) for axes in self.axes)

    def multiplications(self, sizes: Sizes) -> int:
        """Count the multiplications of all products, given the length of each axis."""
        return sum(
            math.prod(sizes[axis] for axis in {*self.axes[left], *self.axes[right]})
            for left, right in self.products
        )

    def sizes(self, terms: int, spins: int, states: int = 1) -> Sizes:
        """Return the length of each axis, ``TERM`` first."""
        return {
            axis: terms if axis == TERM else spins if axis < STATE else states
            for axes in self.axes
            for axis in axes
        }

    def slice_sizes(self, full: Sizes, limit: int) -> Sizes:
        """Halve axes until the tensors of one slice hold at most ``limit`` entries."""
        sizes = full
        while self.entries(sizes) > limit and max(sizes.values()) > 1:
            # Slices along TERM repeat no work, so vertices are cut only once it is used up.
            axes = [TERM] if sizes[TERM] > 1 else [axis for axis in sizes if sizes[axis] > 1]
            sizes = min(
                (sizes | {axis: (sizes[axis] + 1) // 2} for axis in axes),
                key=lambda halved: self.entries(halved) * slice_count(halved, full),
            )
        return sizes


def slice_count(sizes: Sizes, full: Sizes) -> int:
    """Count the slices of the given lengths that cover the full ones."""
    return math.prod(-(-full[axis] // size) for axis, size in sizes.items())


def vertex_axes(vertex: int, spins: Axes | None) -> Axes:
    """Return a vertex's axes. A Potts diagram has ``spins``, the spin of each copy."""
    return (vertex,) if spins is None else (spins[vertex], STATE + vertex)


@lru_cache(maxsize=1 << 15)
def plan(graph: Graph, spins: Axes | None = None, states: int = 1) -> Plan:
    """Plan the sum, over the axes of each vertex, of a product of one tensor for each edge.

    >>> square = plan(((0, 1), (0, 2), (1, 3), (2, 3)))
    >>> square.multiplications(square.sizes(terms=1, spins=100))
    2010000
    """
    edges = [vertex_axes(i, spins) + vertex_axes(j, spins) for i, j in graph]
    axes: list[Axes] = [(TERM, *edge) for edge in edges]
    products: list[tuple[int, int]] = []
    waiting = list(range(len(graph)))
    for positions in _path(edges, states):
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


def _path(edges: list[Axes], states: int) -> list[tuple[int, ...]]:
    if len(edges) == 1:
        return []
    sizes = {axis: _TYPICAL_SPINS if axis < STATE else states for edge in edges for axis in edge}
    return list(greedy([frozenset(edge) for edge in edges], frozenset(), sizes))
