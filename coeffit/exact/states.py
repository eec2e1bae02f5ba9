"""Sums over all states of spins that have any number of states, in floats or gmpy2 numbers.

A *feature* says that one spin, or two, are in given states other than state 0. It is kept in a
table over all states, at the place where every other spin is in state 0. One pass along each axis
then turns parameters into energies, and another turns weights into the moments of all such sets,
so the Hessian is a look-up.
"""

from functools import cached_property, lru_cache
from itertools import combinations, product
from typing import Any

import numpy as np

from coeffit.runtime.numbers import Array


class States:
    """The states and the features of spins of these ``sizes``. Fields come first, then pairs."""

    def __init__(self, sizes: tuple[int, ...]) -> None:
        spins = range(len(sizes))
        self.sizes = sizes
        self._digits = np.array(
            [
                [dict(zip(group, states, strict=True)).get(i, 0) for i in spins]
                for group in (*combinations(spins, 1), *combinations(spins, 2))
                for states in product(*(range(1, sizes[i]) for i in group))
            ]
        )
        self._places = np.ravel_multi_index(tuple(self._digits.T), sizes)

    def energies(self, parameters: Array) -> Array:
        """Return, for each state, the sum of its features' parameters."""
        return self._spread(parameters, np.add)

    def weights(self, factors: Array) -> Array:
        """Return, for each state, the product of its features' factors."""
        return self._spread(factors, np.multiply)

    def sums(self, weights: Array) -> Array:
        """Overwrite the weights with their sums over each set of states. The total comes first."""
        for view in self._axes(weights):
            view[:, 0] = view.sum(axis=1)
        return weights

    def means(self, sums: Array) -> Array:
        """Return the mean of each feature."""
        return np.asarray(sums[self._places] * (1 / sums[0]))

    def covariance(self, sums: Array) -> Array:
        """Return the covariance of the features, which is the Hessian of log Z."""
        means = self.means(sums)
        both = np.append(sums, 0)[self._unions] * (1 / sums[0])
        return np.asarray(both - np.outer(means, means))

    @cached_property
    def _unions(self) -> Array:
        """The place of each product of two features, or −1 where they exclude each other."""
        places, clash = np.zeros((1, 1), np.int64), np.zeros((1, 1), bool)
        for size, column in zip(self.sizes, self._digits.T, strict=True):
            row = column[:, None]
            places = places * size + np.maximum(row, column)
            clash = clash | ((row != column) & (row * column > 0))
        return np.where(clash, -1, places)

    def _spread(self, values: Array, operation: Any) -> Array:
        table = np.full(np.prod(self.sizes), operation.identity, values.dtype)
        table[self._places] = values
        for view in self._axes(table):
            operation(view[:, 1:], view[:, :1], out=view[:, 1:])
        return table

    def _axes(self, table: Array) -> list[Array]:
        before = np.cumprod([1, *self.sizes])
        return [table.reshape(before[i], size, -1) for i, size in enumerate(self.sizes)]


states_of = lru_cache(maxsize=4)(States)
