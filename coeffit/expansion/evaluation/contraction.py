"""Run a plan: forwards for a sum of diagrams, then backwards for its derivatives."""

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from coeffit.expansion.evaluation.free_sums import Family
from coeffit.expansion.evaluation.planning import TERM, Axes, Plan, plan, product_axes, vertex_axes
from coeffit.runtime.numbers import Array

# The most entries that the tensors of one slice hold together: 16 MB of floats.
SLICE_ENTRIES = 1 << 21


@dataclass
class Sum:
    """A function of r and s: its value, ∂/∂r_ij (for the pair, so symmetric) and ∂/∂s_i."""

    value: Any
    by_r: Array
    by_s: Array


def contract(
    family: Family,
    weights: Array,
    r: Array,
    s: Array,
    total: Sum,
    *,
    derivatives: bool,
    limit: int = SLICE_ENTRIES,
) -> None:
    """Add a family's free sums, times ``weights``, to ``total``.

    ``r[k]`` and ``s[k]`` hold the k-th power of each entry. For Potts spins each index of theirs
    is a spin followed by its state.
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
    """One edge in one slice: r_ij^k, times s^p of each end for which it is the first edge."""

    def __init__(self, family: Family, edge: int, window: dict[int, slice]) -> None:
        ends = family.graph[edge]
        self.ends = [tuple(window[axis] for axis in vertex_axes(i, family.spins)) for i in ends]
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
    axes = product_axes(left_axes, right_axes, set(kept))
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
    spare = tuple(place for place, axis in enumerate(axes) if axis not in needed)
    if not spare:
        return tensor, axes
    return tensor.sum(axis=spare), tuple(axis for axis in axes if axis in needed)


def _aligned(tensor: Array, axes: Axes, wanted: Axes) -> Array:
    ordered = tensor.transpose([axes.index(axis) for axis in wanted if axis in axes])
    return ordered[tuple(slice(None) if axis in axes else None for axis in wanted)]


def _grouped(tensor: Array, axes: Axes, *groups: list[int]) -> Array:
    places = [[axes.index(axis) for axis in group] for group in groups]
    shape = [math.prod(tensor.shape[place] for place in group) for group in places]
    return tensor.transpose([place for group in places for place in group]).reshape(shape)
