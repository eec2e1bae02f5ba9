"""Evaluate free sums as products of tensors, with their derivatives.

Each edge of a graph is a tensor, and the free sum is their product summed over all axes. There is
one axis for each spin and, in a Potts diagram, one for the state of each copy. The axis ``TERM``
runs over the diagrams that share the graph, so that they are all contracted at once.

A *plan* says which two tensors to multiply at each step. Running it forwards gives the sum, and
running it backwards gives the derivatives, by the chain rule. To bound the memory, the axes are cut
into *slices*, which are contracted one after another.
"""

import itertools
import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from coeffit.expansion.evaluation.free_sums import Axes, Family, Graph
from coeffit.runtime.numbers import Array

TERM = -1
STATE = 32
"""The axis of a copy's state is its number plus this."""
Sizes = dict[int, int]

# Plans are made for this many spins. The best order of products hardly depends on the number.
_TYPICAL_SPINS = 32

# The most entries that the tensors of one slice hold together: 16 MB of floats.
SLICE_ENTRIES = 1 << 21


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


def _vertex_axes(vertex: int, spins: Axes | None) -> Axes:
    """Return a vertex's axes. A Potts diagram has ``spins``, the spin of each copy."""
    return (vertex,) if spins is None else (spins[vertex], STATE + vertex)


@lru_cache(maxsize=1 << 15)
def plan(graph: Graph, spins: Axes | None = None, states: int = 1) -> Plan:
    """Plan the sum, over the axes of each vertex, of a product of one tensor for each edge.

    >>> square = plan(((0, 1), (0, 2), (1, 3), (2, 3)))
    >>> square.multiplications(square.sizes(terms=1, spins=100))
    2010000
    """
    from opt_einsum.paths import greedy  # Most commands never evaluate a table.

    edges = [_vertex_axes(i, spins) + _vertex_axes(j, spins) for i, j in graph]
    axes: list[Axes] = [(TERM, *edge) for edge in edges]
    products: list[tuple[int, int]] = []
    waiting = list(range(len(graph)))
    sizes = {axis: _TYPICAL_SPINS if axis < STATE else states for edge in edges for axis in edge}
    for positions in greedy(list(map(frozenset, edges)), frozenset(), sizes) if graph[1:] else ():
        left, right = (waiting.pop(position) for position in sorted(positions, reverse=True))
        needed = {TERM}.union(*(axes[other] for other in waiting))
        waiting.append(len(axes))
        axes.append(_product_axes(axes[left], axes[right], needed))
        products.append((left, right))
    return Plan(tuple(axes), tuple(products))


def _product_axes(left: Axes, right: Axes, needed: set[int]) -> Axes:
    """Order the axes that a product keeps as a stack of matrix products gives them."""
    shared = [axis for axis in left if axis in right]
    own = [axis for axis in (*left, *right) if axis not in shared]
    return tuple(axis for axis in (*shared, *own) if axis in needed)


@dataclass
class Sum:
    """A function of r and s: its value, ∂/∂r_ij (for the pair, so symmetric) and ∂/∂s_i."""

    value: Any
    by_r: Array
    by_s: Array


def contract(
    family: Family, weights: Array, r: Array, s: Array, total: Sum, derivatives: bool, limit: int
) -> None:
    """Add a family's free sums, times ``weights``, to ``total``.

    ``r[k, i, j]`` and ``s[k, i]`` hold the k-th power of each entry. For Potts spins they are
    ``r[k, i, a, j, b]`` and ``s[k, i, a]``, with the states a and b. The tensors of one slice hold
    at most ``limit`` entries.
    """
    steps = plan(family.graph, family.spins, *s.shape[2:])
    full = steps.sizes(len(weights), *s.shape[1:])
    sizes = steps.slice_sizes(full, limit)
    cuts = [[slice(i, i + size) for i in range(0, full[a], size)] for a, size in sizes.items()]
    for cut in itertools.product(*cuts):
        window = dict(zip(sizes, cut, strict=True))
        edges = [_Edge(family, edge, window) for edge in range(len(family.graph))]
        tensors = _forwards(steps, [edge.matrices(r, s) for edge in edges])
        seed = weights[window[TERM]].reshape(-1, *[1] * (tensors[-1].ndim - 1))
        total.value += (seed * tensors[-1]).sum()
        if derivatives:
            for edge, adjoint in zip(edges, _backwards(steps, tensors, seed), strict=True):
                edge.add_derivatives(adjoint, r, s, total)


class _Edge:
    """The tensor of one edge in one slice: r_ij^k, perhaps times powers of s_i and s_j.

    A vertex's power of s must be counted once, so it goes with the first edge at that vertex.
    """

    def __init__(self, family: Family, edge: int, window: dict[int, slice]) -> None:
        ends = family.graph[edge]
        self.ends = [tuple(window[axis] for axis in _vertex_axes(i, family.spins)) for i in ends]
        self.place = self.ends[0] + self.ends[1]
        depth = len(self.ends[0])
        self.axes = (tuple(range(1, 1 + depth)), tuple(range(1 + depth, 1 + 2 * depth)))
        self.lines = family.lines[window[TERM], edge]
        earlier = {vertex for other in family.graph[:edge] for vertex in other}
        self.powers = {
            side: family.powers[window[TERM], vertex]
            for side, vertex in enumerate(ends)
            if vertex not in earlier and family.powers[:, vertex].any()
        }

    def matrices(self, r: Array, s: Array) -> Array:
        return self._weighted(r[:, *self.place][self.lines], s)

    def add_derivatives(self, adjoint: Array, r: Array, s: Array, total: Sum) -> None:
        """Apply the chain rule, given the derivative of the sum in this edge's tensor."""
        by_r = (adjoint * self._weighted(_slope(r, self.lines, self.place), s)).sum(axis=0)
        total.by_r[self.place] += by_r
        turned = [axis - 1 for axis in self.axes[1] + self.axes[0]]
        total.by_r.transpose(turned)[self.place] += by_r
        for side, powers in self.powers.items():
            rest = adjoint * self._weighted(r[:, *self.place][self.lines], s, without=side)
            by_s = rest.sum(axis=self.axes[1 - side]) * _slope(s, powers, self.ends[side])
            total.by_s[self.ends[side]] += by_s.sum(axis=0)

    def _weighted(self, matrices: Array, s: Array, without: int | None = None) -> Array:
        for side, powers in self.powers.items():
            if side != without:
                factors = s[:, *self.ends[side]][powers]
                matrices = matrices * np.expand_dims(factors, self.axes[1 - side])
        return matrices


def _slope(table: Array, powers: Array, place: tuple[slice, ...]) -> Array:
    """Return the derivative of each of these powers, from a table of powers."""
    factors = powers.astype(table.dtype).reshape(-1, *[1] * len(place))
    return np.asarray(table[:, *place][np.maximum(powers - 1, 0)] * factors)


def _forwards(steps: Plan, edges: list[Array]) -> list[Array]:
    """Return every tensor of the plan. The last holds the value of each free sum."""
    tensors, axes = list(edges), steps.axes
    for left, right in steps.products:
        kept = axes[len(tensors)]
        tensors.append(_product(tensors[left], axes[left], tensors[right], axes[right], kept))
    return tensors


def _backwards(steps: Plan, tensors: list[Array], seed: Array) -> list[Array]:
    """Return the derivative of Σ seed × the last tensor with respect to each edge's tensor."""
    axes, edges = steps.axes, len(tensors) - len(steps.products)
    adjoints = {len(tensors) - 1: seed}
    for result, (left, right) in reversed(list(enumerate(steps.products, edges))):
        adjoint = np.broadcast_to(adjoints.pop(result), tensors[result].shape)
        for own, other in ((left, right), (right, left)):
            adjoints[own] = _product(adjoint, axes[result], tensors[other], axes[other], axes[own])
    return [adjoints[edge] for edge in range(edges)]


def _product(left: Array, left_axes: Axes, right: Array, right_axes: Axes, kept: Axes) -> Array:
    """Multiply and sum over the axes not ``kept``. A kept axis that neither has gets length 1."""
    left, left_axes = _summed(left, left_axes, {*right_axes, *kept})
    right, right_axes = _summed(right, right_axes, {*left_axes, *kept})
    inner = [axis for axis in left_axes if axis not in kept]
    if not inner:
        return np.asarray(_aligned(left, left_axes, kept) * _aligned(right, right_axes, kept))
    axes = _product_axes(left_axes, right_axes, set(kept))
    stack = [axis for axis in axes if axis in left_axes and axis in right_axes]
    rows = [axis for axis in axes if axis not in right_axes]
    columns = [axis for axis in axes if axis not in left_axes]
    sizes = dict(zip(left_axes + right_axes, left.shape + right.shape, strict=True))
    product = np.matmul(
        _grouped(left, left_axes, stack, rows, inner),
        _grouped(right, right_axes, stack, inner, columns),
    )
    return _aligned(product.reshape([sizes[axis] for axis in axes]), axes, kept)


def _summed(tensor: Array, axes: Axes, needed: set[int]) -> tuple[Array, Axes]:
    """Sum over the axes that are not needed."""
    spare = tuple(place for place, axis in enumerate(axes) if axis not in needed)
    if not spare:
        return tensor, axes
    return tensor.sum(axis=spare), tuple(axis for axis in axes if axis in needed)


def _aligned(tensor: Array, axes: Axes, wanted: Axes) -> Array:
    """Put the axes in the wanted order, with length 1 for those that the tensor lacks."""
    ordered = tensor.transpose([axes.index(axis) for axis in wanted if axis in axes])
    return ordered[tuple(slice(None) if axis in axes else None for axis in wanted)]


def _grouped(tensor: Array, axes: Axes, *groups: list[int]) -> Array:
    """Merge each group of axes into one."""
    places = [[axes.index(axis) for axis in group] for group in groups]
    shape = [math.prod(tensor.shape[place] for place in group) for group in places]
    return tensor.transpose([place for group in places for place in group]).reshape(shape)
