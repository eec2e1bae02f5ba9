"""Fit a formula's terms on one skeleton.

A diagram's *skeleton* is the simple graph that is left when its multiple lines are merged. In a
coupling's diagram the pair ij counts as an edge, whether or not r_ij is a factor. If a sample has
no correlation outside a skeleton, only the diagrams on it and on smaller skeletons contribute.
So the skeletons are fitted from small to large, and each has only a few unknowns.
"""

from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from itertools import combinations, combinations_with_replacement, islice, pairwise, product
from typing import Any, NamedTuple

import numpy as np
from gmpy2 import mpfr, mpq

from coeffit.diagrams import list_diagrams
from coeffit.diagrams.canonical import canonical_forms
from coeffit.diagrams.marked import Term
from coeffit.fitting import sparse
from coeffit.fitting.least_squares import MAX_CONDITION, condition_number, least_squares
from coeffit.fitting.rounding import round_to_fraction
from coeffit.fitting.sparse import Monomials, Pairs, SparseSamples, by_skeleton, vertices_of
from coeffit.formulas.calls import NEGLIGIBLE, Formula, NoSeries, integer_sample

Ends = tuple[int, ...]

_MOST_R, _MOST_S = 99, 16
_MAX_UNKNOWNS, _MAX_TOTAL_POWER = 3000, 64
_NODES = [mpq((-1) ** n * (n + 2), 16) for n in range(27)]  # values of s: 25 fix s²⁴, 2 check it
_CONSISTENT = 1e-48
_CLOSER_THAN_CHANCE = Fraction(1, 10**20)
_ROUNDED = "comes from a constant with too few digits, such as the float 1/3 for mpmath.mpf(1)/3"
_IRRATIONAL = "is not a fraction with a denominator below 10^18: it is irrational, or from a float"
_TOO_MANY = "it has too many powers of s, or too high ones, to tell them apart"


def skeletons(most_edges: int, even: bool) -> list[list[Pairs]]:
    """Return the connected simple graphs with 1, 2, … edges.

    With ``even``, keep those of a diagram with even degrees and at most as many lines.
    """
    levels: list[set[Pairs]] = [{((0, 1),)}, *(set() for _ in range(most_edges - 1))]
    if even and most_edges > 1:
        for monomials, _ in by_skeleton(list_diagrams(most_edges - 1, basis="full", force=True)):
            levels[len(monomials.pairs) - 1].add(monomials.pairs)
        return list(map(sorted, levels))
    for parents, children in pairwise(levels):
        for pairs in parents:
            for pair in set(combinations(range(vertices_of(pairs) + 1), 2)) - set(pairs):
                child = _matrix((*pairs, pair), [1] * (len(pairs) + 1))
                children.add(sparse.pairs_of(canonical_forms(child[None])[0][0]))
    return list(map(sorted, levels))


def _matrix(pairs: Pairs, multiplicities: Sequence[int]) -> Any:
    matrix = np.zeros((vertices_of(pairs),) * 2, np.uint8)
    i, j = np.array(pairs).T
    matrix[i, j] = matrix[j, i] = multiplicities
    return matrix


def _term(pairs: Pairs, ends: Ends, exponents: Sequence[int], coefficient: Any = 1) -> Term:
    """Return the term of a monomial: the power of r on each pair, then of s on each vertex."""
    powers = exponents[len(pairs) :]
    new = [*ends, *(v for v in range(len(powers)) if v not in ends)]
    lines = [(new.index(i), new.index(j), exponents[n]) for n, (i, j) in enumerate(pairs)]
    return Term.of(coefficient, lines, [powers[v] for v in new], len(ends))


def _markings(pairs: Pairs, count: int) -> Iterable[tuple[Ends, list[int]]]:
    """Return the choices of ``count`` open ends that no automorphism turns into each other.

    Each comes with the entries of the formula's flattened result at which its diagrams appear.
    """
    vertices, orbits = vertices_of(pairs), dict[Term, tuple[Ends, list[int]]]()
    for entry, ends in enumerate(product(range(vertices), repeat=count)):
        if count < 2 or tuple(sorted(ends)) in pairs:
            marked = _term(pairs, ends, [1] * len(pairs) + [0] * vertices)
            orbits.setdefault(marked, (ends, []))[1].append(entry)
    return orbits.values()


def _candidates(
    pairs: Pairs, ends: Ends, lines: int, powers: Sequence[Sequence[int]] | None, flips: bool
) -> Iterator[list[int]]:
    """Yield the exponents of the monomials with these ``lines`` and ``powers`` at each vertex.

    No ``powers`` stands for those of the exact series. With ``flips``, keep only the monomials that
    change sign as the quantity does when a spin is flipped.
    """
    least = [int(set(pair) != set(ends)) for pair in pairs]
    extra = lines - sum(least)
    for more in combinations_with_replacement(range(len(pairs)), extra) if extra >= 0 else ():
        multiplicities = [k + more.count(n) for n, k in enumerate(least)]
        choices = []
        for v, degree in enumerate(_matrix(pairs, multiplicities).sum(axis=1).tolist()):
            usual = range(degree + 1 if len(ends) == 1 else degree + (v in ends) - 1)
            allowed = usual if powers is None else powers[v]
            choices.append([p for p in allowed if not flips or (degree + (v in ends) + p) % 2 == 0])
        yield from ([*multiplicities, *row] for row in product(*choices))


class Found(NamedTuple):
    """Terms of the series with the same skeleton and the same open ends."""

    monomials: Monomials
    coefficients: Sequence[Fraction]

    def terms(self) -> Iterator[Term]:
        """Yield each as a ``Term``."""
        pairs, ends, exponents, _ = self.monomials
        for row, coefficient in zip(exponents.tolist(), self.coefficients, strict=True):
            yield _term(pairs, ends, row, coefficient)

    def packed(self) -> list[Any]:
        """Return the terms as JSON values, for a worker or a checkpoint."""
        pairs, ends, exponents, symmetries = self.monomials
        return [pairs, ends, exponents.tolist(), symmetries, list(map(str, self.coefficients))]

    @classmethod
    def unpacked(cls, values: Sequence[Any]) -> "Found":
        """Undo ``packed``."""
        pairs, ends, exponents, symmetries, coefficients = values
        skeleton = tuple(map(tuple, pairs)), tuple(ends)
        monomials = Monomials(*skeleton, np.array(exponents), symmetries)
        return cls(monomials, list(map(Fraction, coefficients)))


class Remainder:
    """What is left of a formula's values on some samples, once the known terms are taken off.

    The formula is called at r and at −r, which separates its even orders from its odd ones. Each of
    the two parts has a row for each sample, and a column for each entry of the formula's result.
    """

    def __init__(self, formula: Formula, samples: Sequence[Any], known: Iterable[Found]) -> None:
        stack = np.array(samples)
        whole = all(type(x) is int for x in stack.flat)
        self._samples = SparseSamples(stack.astype(int) if whole else stack)
        self._unit = formula.scale
        plus, minus = (
            np.array([formula.values(sample, unit).ravel() for sample in samples])
            for unit in (self._unit, -self._unit)
        )
        self._parts = [(plus + minus) / 2, (plus - minus) / 2]
        for found in known:
            self.subtract(found)

    def subtract(self, found: Found, sign: int = 1) -> None:
        """Take some terms off, or with a ``sign`` of −1 put them back."""
        if found.monomials.vertices <= self._samples.spins:
            for lines, slots, sums in self._samples.terms(*found):
                self._parts[lines % 2].flat[slots] -= sums * (sign * self._unit**lines)

    def at(self, lines: int, entries: Any) -> Any:
        """Return the part with this power of r, if the lower ones are gone, per unit of r."""
        return self._parts[lines % 2][:, entries] / self._unit**lines


class SkeletonFit:
    """The samples on one skeleton, and the terms that are known so far.

    One generic sample, the *test sample*, never enters a least-squares problem. If the known terms
    leave nothing of it at some order, there is no new term. Otherwise least squares proposes
    terms, and they are accepted only if they leave nothing of the test sample.
    """

    def __init__(self, formula: Formula, pairs: Pairs, known: list[Found], flips: bool) -> None:
        self._formula, self._pairs, self._known, self._flips = formula, pairs, list(known), flips
        self._spins, self._seed = vertices_of(pairs), f"expand {formula.seed} {pairs}"
        self._generic = formula.sample(self._seed, self._spins, pairs)
        self._test = Remainder(formula, [self._generic], known)
        self._rows: list[Remainder] = []  # on the samples of the least squares, in batches
        self._measured = 0  # the number of those samples
        self._at_nodes: dict[tuple[int, int], Remainder] = {}

    def terms(self) -> Iterator[Found]:
        """Yield the terms, order by order, or raise ``NoSeries``."""
        orbits = _markings(self._pairs, self._formula.ends)
        for lines, (ends, entries) in product(range(self._formula.lines + 1), orbits):
            if abs(self._test.at(lines, entries)).max() > NEGLIGIBLE:
                self._known.append(found := self._fitted(lines, ends, entries))
                for remainder in (*self._rows, *self._at_nodes.values()):
                    remainder.subtract(found)
                yield found

    def _fitted(self, lines: int, ends: Ends, entries: list[int]) -> Found:
        """Return terms that account for the test sample, and take them off it."""
        for powers, flips in self._hypotheses(lines, entries[0]):
            listed = _candidates(self._pairs, ends, lines, powers, flips)
            rows = list(islice(listed, _MAX_UNKNOWNS + 1))
            if len(rows) > _MAX_UNKNOWNS or any(sum(x) > _MAX_TOTAL_POWER + lines for x in rows):
                raise NoSeries(lines, self._spins, _TOO_MANY)
            distinct = {_term(self._pairs, ends, row): row for row in rows}
            symmetries = [term.symmetry for term in distinct]
            diagrams = Monomials(self._pairs, ends, np.array([*distinct.values()]), symmetries)
            if rows and (values := self._solved(diagrams, lines, entries)):
                fractions = [_fraction(value, lines, self._spins) for value in values]
                kept = [row for row, fraction in enumerate(fractions) if fraction]
                found = Found(diagrams.part(kept), [fractions[row] for row in kept])
                self._test.subtract(found)
                if abs(self._test.at(lines, entries)).max() < NEGLIGIBLE:
                    return found
                self._test.subtract(found, -1)
        raise NoSeries(lines, self._spins)

    def _hypotheses(self, lines: int, entry: int) -> Iterator[tuple[Any, bool]]:
        """Yield the powers of s at each vertex, and whether flips are respected: cheapest first."""
        if self._formula.general:
            yield None, True
            yield [self._powers(vertex, lines, entry) for vertex in range(self._spins)], self._flips
        else:
            yield [[0]] * self._spins, self._flips

    def _powers(self, vertex: int, lines: int, entry: int) -> list[int]:
        """Measure which powers of one spin's s occur, by interpolation at more and more nodes."""
        values: list[Any] = []
        for count in (6, 10, 16, len(_NODES)):
            if (vertex, count) not in self._at_nodes:
                samples = np.array([self._generic] * (count - len(values)))
                samples[:, vertex, vertex] = _NODES[len(values) : count]
                self._at_nodes[vertex, count] = Remainder(self._formula, list(samples), self._known)
            values += list(self._at_nodes[vertex, count].at(lines, entry))
            if (powers := _powers_present(values)) is not None:
                return powers
        symptom = "its coefficient is not a polynomial in s = −2m/√(1 − m²), up to degree 24"
        raise NoSeries(lines, self._spins, f"{symptom}, or it has a threshold or a fixed tolerance")

    def _solved(self, monomials: Monomials, lines: int, entries: Any) -> list[Fraction] | None:
        """Return the values that least squares gives, or None if these diagrams do not fit."""
        design = self._design(monomials, entries)
        if more := list(map(self._sample, range(self._measured, len(design) // len(entries)))):
            self._rows.append(Remainder(self._formula, more, self._known))
            self._measured += len(more)
        targets = np.concatenate([x.at(lines, entries) for x in self._rows]).ravel()[: len(design)]
        if abs(targets).max() > 10**200:
            return None
        solution = least_squares(design, list(targets))
        if solution.values is None:
            raise NoSeries(lines, self._spins, _TOO_MANY)
        return solution.values if solution.misfit < _CONSISTENT else None

    def _design(self, monomials: Monomials, entries: list[int]) -> Any:
        """Return the design matrix on as few samples as tell the diagrams apart, and a spare."""
        unknowns = len(monomials.exponents)
        count = -(-unknowns // len(entries)) + 1
        while True:
            samples = SparseSamples(np.array([self._sample(n) for n in range(count)], int))
            design = samples.design(monomials).reshape(count, -1, unknowns)[:, entries]
            design = design.reshape(-1, unknowns)
            condition = condition_number(design[: -len(entries)])
            if condition < MAX_CONDITION / 1000 or count > 3 * unknowns + 20:
                return design
            count += 1 + count // 4

    def _sample(self, number: int) -> Any:
        most_s = _MOST_S * self._formula.general
        return integer_sample(f"{self._seed} {number}", self._spins, _MOST_R, most_s, self._pairs)


def with_node(differences: list[Any], nodes: Sequence[Any], node: Any, value: Any) -> list[Any]:
    """Add a node to Newton's interpolation, and return the new divided differences.

    ``nodes`` are listed newest first, and ``differences[k]`` is that of the newest k + 1 of them.
    """
    extended = [value]
    for difference, older in zip(differences, nodes, strict=False):
        extended.append((extended[-1] - difference) / (node - older))
    return extended


def _powers_present(values: Sequence[Any]) -> list[int] | None:
    """Return the powers in the polynomial with these values at the first ``_NODES``.

    Return None unless two of the values follow from the others.

    >>> _powers_present([3 * s**4 - s for s in _NODES]), _powers_present([1 / s for s in _NODES])
    ([1, 4], None)
    """
    differences: list[Any] = []
    for n, value in enumerate(values):
        differences = with_node(differences, _NODES[:n][::-1], _NODES[n], value)
    if max(map(abs, differences[-2:])) > 10**5 * NEGLIGIBLE:
        return None
    polynomial = np.zeros(len(values), object)
    for node, difference in zip(_NODES, reversed(differences), strict=False):  # Horner's rule
        polynomial = np.r_[difference, polynomial[:-1]] - node * polynomial
    return np.flatnonzero(abs(polynomial) > 10**5 * NEGLIGIBLE).tolist()


def _fraction(value: Fraction, lines: int, spins: int) -> Fraction:
    """Round a fitted coefficient, or raise ``NoSeries`` if it is no simple fraction."""
    fraction, near = round_to_fraction(value), value.limit_denominator(10**4)
    top, bottom = abs(fraction or near).as_integer_ratio()
    # A float stands for a long binary fraction, and dividing by a float gives the inverse of one.
    binary = (bottom % 2**24 == 0 and top > 2**20) or (top % 2**48 == 0 and bottom > 2**48)
    margin = min(NEGLIGIBLE, _CLOSER_THAN_CHANCE / bottom**2)
    if fraction is not None and not binary and abs(value - fraction) < margin:
        return fraction
    rounded = binary or bool(near and abs(value / near - 1) < 1e-12)
    symptom = f"a coefficient, {mpfr(mpq(value), 200):.22g}, {_ROUNDED if rounded else _IRRATIONAL}"
    others = ", or from a small added term such as 1e-10, a finite step or a fixed tolerance"
    raise NoSeries(lines, spins, symptom + others, rounded)
