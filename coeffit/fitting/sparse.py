"""Monomial sums on samples whose correlations vanish outside a simple graph, their *support*.

A diagram's *skeleton* is the simple graph left when its multiple lines are merged. On a sample, a
diagram has a non-zero monomial only where its skeleton lies inside the support. So a sample whose
support is one skeleton sees the diagrams on that skeleton, and otherwise only smaller ones.

A *placement* puts the vertices of a skeleton on distinct spins, with each edge inside the support.
``SparseSamples`` sums one skeleton's monomials over them in NumPy, for any exact numbers.
``SkeletonStack`` does it for thousands of skeletons at once, in a compiled loop, for integers.
"""

from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from functools import cache, lru_cache
from itertools import groupby
from math import inf, lcm, prod
from typing import Any, NamedTuple

import numpy as np
from gmpy2 import mpq

from coeffit.diagrams.canonical import canonical_forms
from coeffit.diagrams.diagram import Diagram, stacked

_MOST_PRODUCTS = 1 << 16  # in one array, which then stays in the processor's cache
_WORTH_COMPILING = 1000  # NumPy sums fewer monomials in less time than Numba takes to load
_DISTINCT, _JOINED, _SAME, _ANYWHERE = range(4)

Pairs = tuple[tuple[int, int], ...]


class Monomials(NamedTuple):
    """One monomial for each of some diagrams with the same skeleton and the same open ends."""

    pairs: Pairs
    ends: tuple[int, ...]
    exponents: Any
    """A row for each diagram: its power of r on each pair, then its power of s on each vertex."""
    symmetries: Sequence[int]

    @property
    def vertices(self) -> int:
        """The number of vertices."""
        return int(self.exponents.shape[1]) - len(self.pairs)

    @property
    def lines(self) -> Any:
        """The power of r in each monomial."""
        return self.exponents[:, : len(self.pairs)].sum(axis=1)

    @property
    def factors(self) -> list[tuple[int, int]]:
        """The entry of a sample that each column of ``exponents`` raises, as two vertices."""
        return [*self.pairs, *((v, v) for v in range(self.vertices))]

    def part(self, rows: Any) -> "Monomials":
        """Return the monomials with these numbers."""
        symmetries = [self.symmetries[row] for row in rows]
        return self._replace(exponents=self.exponents[rows], symmetries=symmetries)


def by_skeleton(diagrams: Sequence[Diagram]) -> Iterator[tuple[Monomials, list[Diagram]]]:
    """Group diagrams by their skeleton, so that no skeleton comes before one that it contains."""
    for vertices, group in groupby(sorted(diagrams, key=_vertices), _vertices):
        members = list(group)
        matrices, powers = stacked(members)
        simple = (matrices > 0).astype(np.uint8)
        # Colours only break the ties between equal numberings, so they can carry the old numbers.
        skeletons, old, _ = canonical_forms(simple, np.indices(powers.shape, np.uint8)[1])
        rows: dict[Pairs, list[int]] = {}
        for row, skeleton in enumerate(skeletons):
            rows.setdefault(pairs_of(skeleton), []).append(row)
        for pairs in sorted(rows, key=lambda pairs: (len(pairs), pairs)):
            at, (i, j) = np.array(rows[pairs])[:, None], np.array(pairs).T
            lines = matrices[at, old[at, i], old[at, j]]
            exponents = np.hstack([lines, powers[at, old[at, range(vertices)]]]).astype(int)
            found = [members[row] for row in rows[pairs]]
            yield Monomials(pairs, (), exponents, [d.symmetry for d in found]), found


def _vertices(diagram: Diagram) -> int:
    return diagram.vertices


def vertices_of(pairs: Pairs) -> int:
    """Return the number of a skeleton's vertices."""
    return 1 + max(j for _, j in pairs)


def pairs_of(matrix: Any) -> Pairs:
    """Return the pairs i < j at which a matrix is not zero."""
    return tuple([(i, j) for i, j in np.argwhere(matrix).tolist() if i < j])


class SparseSamples:
    """Samples on one number of spins, with r off the diagonal and s on it, as exact numbers.

    A sum has one value for each *slot*. That is a sample, and with open ends also the spins at
    them: the slots are the entries of an array of shape (samples, spins, …), in order.
    """

    def __init__(self, samples: Any) -> None:
        self._samples = np.array(samples)
        self.count, self.spins, _ = self._samples.shape
        self._support = (self._samples != 0).any(axis=0).tobytes()

    def design(self, monomials: Monomials) -> Any:
        """Return each diagram's sum of distinct monomials, in a row for each slot."""
        slots, sums = self._sums(monomials)
        design = np.zeros((self.count * self.spins ** len(monomials.ends), len(sums)), object)
        design[slots] = sums.T
        return design // np.array(monomials.symmetries, object)

    def terms(
        self, monomials: Monomials, coefficients: Sequence[Fraction]
    ) -> Iterator[tuple[int, Any, Any]]:
        """For each power of r, yield it, the slots that it reaches, and the terms' sum there."""
        kept = [row for row, value in enumerate(coefficients) if value]
        if not kept or not len(_placed(monomials.pairs, self._support, self.spins)):
            return
        slots, sums = self._sums(monomials := monomials.part(kept))
        weights = [coefficients[row] / n for row, n in zip(kept, monomials.symmetries, strict=True)]
        denominator = lcm(*(weight.denominator for weight in weights))
        numerators = np.array([int(weight * denominator) for weight in weights], object)
        lines = monomials.lines
        for power in np.unique(lines).tolist():
            rows = lines == power
            yield power, slots, numerators[rows] @ sums[rows].astype(object) * mpq(1, denominator)

    def _sums(self, monomials: Monomials) -> tuple[Any, Any]:
        """Return the slots where the skeleton fits, and each monomial's sum over its placements."""
        pairs, ends, exponents, _ = monomials
        placed = _placed(pairs, self._support, self.spins)
        sample, spins = np.arange(self.count).repeat(len(placed)), np.tile(placed, (self.count, 1))
        if not len(sample) or not len(exponents):
            return sample[:0], np.zeros((len(exponents), 0), object)
        slot = sample
        for end in ends:
            slot = slot * self.spins + spins[:, end]
        if ends:
            order = np.argsort(slot)
            sample, spins, slot = sample[order], spins[order], slot[order]
        starts = np.r_[True, slot[1:] != slot[:-1]]
        column = np.cumsum(starts) - 1
        lines, of_s = monomials.lines.max(), exponents[:, len(pairs) :].sum(axis=1).max()
        bound = largest_monomial(self._samples, lines, of_s) * int(np.bincount(column).max())
        kind = np.int64 if bound < 2**63 else object
        sums = np.zeros((len(exponents), column[-1] + 1), kind)
        step = max(256, _MOST_PRODUCTS // max(len(exponents), 8))
        for part in (slice(first, first + step) for first in range(0, len(slot), step)):
            products: Any = np.ones((len(exponents), len(slot[part])), kind)
            for (i, j), wanted in zip(monomials.factors, exponents.T, strict=True):
                if highest := wanted.max():
                    base = self._samples[sample[part], spins[part, i], spins[part, j]].astype(kind)
                    products *= _powers(base, highest)[wanted]
            starts[part.start] = True
            firsts = np.flatnonzero(starts[part])
            sums[:, column[part][firsts]] += np.add.reduceat(products, firsts, axis=1)
        return np.unique(slot), sums


@lru_cache(maxsize=512)
def _placed(pairs: Pairs, support: bytes, spins: int) -> Any:
    """Return one skeleton's placements. Many terms share a skeleton, and many samples a support."""
    return _placements(_relations([pairs]), np.frombuffer(support, bool).reshape(1, spins, -1))[1]


def _relations(skeletons: Sequence[Pairs]) -> Any:
    """Say how each two vertices are related, in the shape (vertices, vertices, skeletons).

    Smaller skeletons are padded with vertices that may lie anywhere.
    """
    sizes = list(map(vertices_of, skeletons))
    relations = np.full((max(sizes), max(sizes), len(sizes)), _ANYWHERE, np.uint8)
    for table, pairs, size in zip(relations.T, skeletons, sizes, strict=True):
        table[:size, :size] = np.where(np.eye(size), _SAME, _DISTINCT)
        for i, j in pairs:
            table[i, j] = table[j, i] = _JOINED
    return relations


def _placements(relations: Any, samples: Any) -> tuple[Any, Any]:
    """Place skeletons in the samples' support. Return each placement's skeleton, and its spins.

    The vertices are placed one by one, in all partial placements at once. ``free[vertex, n]`` is a
    bit mask of the spins that a vertex may still take in placement n.
    """
    spins = samples.shape[1]
    bits = 1 << np.arange(spins, dtype=np.min_scalar_type(2**spins - 1))
    support = (samples != 0).any(axis=0) & ~np.eye(spins, dtype=bool)
    allowed = np.array([~bits, support @ bits, bits, bits | ~bits])  # by relation, then spin
    skeleton = np.flatnonzero((relations[0, spins:] == _ANYWHERE).all(axis=0))
    degrees = (relations[:spins, :, skeleton] == _JOINED).sum(axis=1)
    free = (support.sum(axis=1) >= degrees[..., None]) @ bits
    free[relations[0][:spins, skeleton] == _ANYWHERE] = 1
    for vertex, related in enumerate(relations[:spins, :spins] * np.uint8(spins)):
        alive = np.flatnonzero(free[vertex:].all(axis=0))
        rows, spin = np.divmod(np.flatnonzero(free[vertex, alive, None] & bits != 0), spins)
        skeleton, free = skeleton[alive[rows]], free.take(alive[rows], axis=1)
        free[vertex:] &= allowed.take(related[vertex:].take(skeleton, axis=1) + np.uint8(spin))
    return skeleton, np.bitwise_count(free.T - 1, order="C")


class SkeletonStack:
    """The monomials of many skeletons, whose sums are found together on integer samples."""

    def __init__(self, skeletons: Sequence[Monomials]) -> None:
        # The vertices of highest degree are placed first, since they have the fewest choices.
        relations = _relations([x.pairs for x in skeletons])
        order = np.argsort(-(relations == _JOINED).sum(axis=1), axis=0, kind="stable")
        self._relations = relations[order[:, None], order, range(len(skeletons))]
        self._firsts = np.cumsum([0, *(len(x.exponents) for x in skeletons)])
        width = max(x.exponents.shape[1] for x in skeletons)
        self._factors = np.full((len(skeletons), width + 1, 2), -1)
        self._exponents = np.zeros((self._firsts[-1], width), np.uint8)
        for h, x in enumerate(skeletons):
            used, first = np.flatnonzero(x.exponents.any(axis=0)), self._firsts[h]
            self._factors[h, : len(used)] = order[:, h].argsort()[np.array(x.factors)[used]]
            self._exponents[first : first + len(x.exponents), : len(used)] = x.exponents[:, used]
        self.lines = np.concatenate([x.lines for x in skeletons])
        self._most = self.lines.max(), (self._exponents.sum(axis=1) - self.lines).max()

    def sums(self, samples: Any) -> tuple[Any, Any]:
        """Return the monomials that fit into the support, and their sums over all placements."""
        skeleton, spins = _placements(self._relations, samples)
        counts = np.bincount(skeleton, minlength=len(self._factors))
        rows, most = np.flatnonzero(counts.repeat(np.diff(self._firsts))), int(counts.max())

        def sums(kind: type) -> Any:
            powers = _powers(samples.astype(kind), self._most[0])
            found: Any = np.zeros((len(self.lines), len(samples)), kind)
            plain = kind is object or len(found) < _WORTH_COMPILING
            kernel = _array_sums if plain else _compiled_sums()
            kernel(self._exponents, self._firsts, self._factors, counts, spins, powers, found)
            return found[rows]

        return rows, exactly(sums, largest_monomial(samples, *self._most) * most, most + 128)


def _placed_sums(
    exponents: Any, firsts: Any, factors: Any, counts: Any, spins: Any, powers: Any, sums: Any
) -> None:
    """Sum monomial d over the placements of its skeleton on sample n, into ``sums[d, n]``.

    Skeleton h has the monomials from ``firsts[h]`` up to ``firsts[h + 1]``, and the next
    ``counts[h]`` rows of ``spins[placement, vertex]``. Its factor f lies between the two vertices
    ``factors[h, f]``, which are −1 after the last, and has the power ``exponents[d, f]``.
    ``powers[k, n, i, j]`` is an entry of sample n to the power k. A monomial shares the products of
    its first factors with the one before, as far as their exponents agree.
    """
    start, size = 0, powers.shape[2]
    table = powers.reshape(len(powers), sums.shape[1], size * size)
    for h in range(len(counts)):
        count, width = counts[h], 0
        cells = np.empty((factors.shape[1], count), np.uint8)
        products = np.empty(cells.shape, sums.dtype)
        while factors[h, width, 0] >= 0:
            i, j = factors[h, width, 0], factors[h, width, 1]
            for p in range(count):
                cells[width, p] = spins[start + p, i] * size + spins[start + p, j]
                products[0, p] = 1
            width += 1
        start += count
        for n in range(sums.shape[1] if count else 0):
            for d in range(firsts[h], firsts[h + 1]):
                shared = d > firsts[h]
                for f in range(width):
                    k = exponents[d, f]
                    shared = shared and k == exponents[d - 1, f]
                    for p in range(0 if shared else count):
                        products[f + 1, p] = products[f, p] * table[k, n, cells[f, p]]
                sums[d, n] = products[width].sum()


def _array_sums(
    exponents: Any, firsts: Any, factors: Any, counts: Any, spins: Any, powers: Any, sums: Any
) -> None:
    """Do the same in NumPy, which also takes Python's integers."""
    ends = np.cumsum(counts)
    for h in np.flatnonzero(counts):
        placed, rows = spins[ends[h] - counts[h] : ends[h]].T, slice(*firsts[h : h + 2])
        used = zip(factors[h, factors[h, :, 0] >= 0], exponents[rows].T, strict=False)
        sums[rows] = np.sum(prod(powers[:, :, *placed[pair]][k] for pair, k in used), axis=2)


@cache
def _compiled_sums() -> Any:
    from coeffit.runtime.compiled import compiled

    return compiled(_placed_sums)


def largest_monomial(samples: Any, lines: int, of_s: int) -> Any:
    """Bound a monomial with these powers of r and of s. Only machine integers have a bound."""
    if samples.dtype == object:
        return inf
    diagonal = np.eye(samples.shape[1], dtype=bool)
    most_r, most_s = (int(abs(samples[:, x]).max(initial=1)) for x in (~diagonal, diagonal))
    return most_r ** int(lines) * most_s ** int(of_s)


def exactly(sums: Callable[[type], Any], bound: int, roundings: int) -> Any:
    """Return ``sums(kind)`` in exact integers. The sizes of a sum's terms add up to ``bound``.

    Machine integers give a sum modulo 2^64. Floats give it to ``roundings × bound / 2^53``, and if
    that is below 2^62, the two together give it exactly.
    """
    if roundings * bound >= 2**115:
        return sums(object)
    low = sums(np.int64)
    if bound < 2**63:
        return low
    high = np.rint((sums(np.float64) - low) / 2**64).astype(np.int64)
    return low.astype(object) + (high.astype(object) << 64)


def exact_product(vector: Any, matrix: Any) -> Any:
    """Return ``vector @ matrix`` for integers, without overflow."""
    if object in (vector.dtype, matrix.dtype):
        return vector @ matrix
    bound = len(vector) * int(abs(vector).max()) * int(abs(matrix).max())
    return exactly(lambda kind: vector.astype(kind) @ matrix.astype(kind), bound, len(vector) + 2)


def _powers(base: Any, highest: int) -> Any:
    table = np.ones((highest + 1, *base.shape), base.dtype)
    for power in range(highest):
        np.multiply(table[power], base, out=table[power + 1])
    return table
