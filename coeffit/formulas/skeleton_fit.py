"""Fit the terms on one skeleton, from samples that have no correlation outside it.

One generic sample, the *witness*, never enters a least-squares problem. Where the smaller
skeletons leave nothing of it, there is no term. Elsewhere the diagrams with the usual powers of s
are tried, and then those with the powers that are measured. The witness accepts or rejects them.
"""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import islice
from typing import Any

import mpmath
import numpy as np

from coeffit.fitting.least_squares import MAX_CONDITION, condition_number, least_squares
from coeffit.fitting.rounding import round_to_fraction
from coeffit.fitting.sparse import Monomials, Pairs, SparseSamples
from coeffit.formulas.candidates import Ends, candidates, distinct, markings, vertices_of
from coeffit.formulas.formula import Formula
from coeffit.formulas.powers import MAX_POWER, NODES, powers_present
from coeffit.formulas.remainder import Found, NoSeries, Remainder
from coeffit.formulas.samples import NEGLIGIBLE, generic_sample, integer_sample

_MOST_R, _MOST_S = 99, 16
_MAX_UNKNOWNS = 3000
_MAX_TOTAL_POWER = 64
_NODE_COUNTS = (6, 10, 16, len(NODES))
_CONSISTENT = 1e-48
_CLOSER_THAN_CHANCE = Fraction(1, 10**20)
_TOO_MANY = "it has too many powers of s, or too high ones, to tell them apart"


class SkeletonFit:
    """The samples on one skeleton, and the terms that are known so far."""

    def __init__(self, formula: Formula, pairs: Pairs, known: list[Found], flips: bool) -> None:
        self._formula, self._pairs, self._known, self._flips = formula, pairs, list(known), flips
        self._spins, self._seed = vertices_of(pairs), f"expand {formula.seed} {pairs}"
        self._remainders: list[Remainder] = []
        self._generic = generic_sample(self._seed, self._spins, formula.general, pairs)
        self._witness = self._measured([self._generic])
        self._samples: list[Any] = []
        self._rows: list[Remainder] = []
        self._at_nodes: dict[tuple[int, int], Remainder] = {}

    def terms(self) -> Iterator[Found]:
        """Yield the terms, order by order, or raise ``NoSeries``."""
        shape = (self._spins,) * self._formula.ends
        orbits = [
            (orbit[0], [int(np.ravel_multi_index(ends, shape)) if ends else 0 for ends in orbit])
            for orbit in markings(self._pairs, self._formula.ends)
        ]
        for lines in range(self._formula.lines + 1):
            for ends, entries in orbits:
                if not self._witness.vanishes(lines, entries):
                    yield self._fitted(lines, ends, entries).without_zeros()

    def _fitted(self, lines: int, ends: Ends, entries: list[int]) -> Found:
        for powers, flips in self._hypotheses(lines, entries[0]):
            listed = candidates(self._pairs, ends, lines, powers, flips)
            monomials = list(islice(listed, _MAX_UNKNOWNS + 1))
            if len(monomials) > _MAX_UNKNOWNS or any(
                sum(row) > _MAX_TOTAL_POWER + lines for row in monomials
            ):
                raise NoSeries(lines, self._spins, _TOO_MANY)
            if not monomials:
                continue
            diagrams = distinct(self._pairs, ends, monomials)
            if values := self._solved(diagrams, entries):
                found = _rounded(diagrams, values)
                if self._accepts(found, entries):
                    return found
                for value, fraction in zip(values, found.coefficients, strict=True):
                    if abs(value - fraction) > NEGLIGIBLE:
                        raise _no_fraction(value, diagrams)
        raise NoSeries(lines, self._spins)

    def _accepts(self, found: Found, entries: list[int]) -> bool:
        """Take these terms off all the samples, if they leave nothing of the witness."""
        self._witness.subtract(found)
        if not self._witness.vanishes(int(found.monomials.lines[0]), entries):
            self._witness.subtract(found, -1)
            return False
        self._known.append(found)
        for remainder in self._remainders[1:]:
            remainder.subtract(found)
        return True

    def _hypotheses(self, lines: int, entry: int) -> Iterator[tuple[Any, bool]]:
        """Yield the powers of s at each vertex, and whether flips are respected: cheapest first."""
        if not self._formula.general:
            yield [[0]] * self._spins, self._flips
            return
        yield None, True
        yield [self._powers(vertex, lines, entry) for vertex in range(self._spins)], self._flips

    def _powers(self, vertex: int, lines: int, entry: int) -> list[int]:
        values: list[Any] = []
        for count in _NODE_COUNTS:
            if (vertex, count) not in self._at_nodes:
                samples = np.array([self._generic] * (count - len(values)))
                samples[:, vertex, vertex] = NODES[len(values) : count]
                self._at_nodes[vertex, count] = self._measured(list(samples))
            values += list(self._at_nodes[vertex, count].at(lines, entry))
            if (powers := powers_present(values)) is not None:
                return powers
        raise NoSeries(
            lines,
            self._spins,
            f"its coefficient is not a polynomial in s = −2m/√(1 − m²), up to degree {MAX_POWER}",
        )

    def _solved(self, monomials: Monomials, entries: list[int]) -> list[Fraction] | None:
        """Return the values that least squares gives, or None if these diagrams do not fit."""
        lines = int(monomials.lines[0])
        design = self._design(monomials, entries)
        if len(design) > len(entries) * len(self._samples):
            more = range(len(self._samples), len(design) // len(entries))
            self._samples += map(self._sample, more)
            self._rows.append(self._measured(self._samples[more.start :]))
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

    def _measured(self, samples: Sequence[Any]) -> Remainder:
        self._remainders.append(Remainder(self._formula, samples, self._known))
        return self._remainders[-1]


def _rounded(diagrams: Monomials, values: list[Fraction]) -> Found:
    fractions = []
    for value in values:
        fraction = round_to_fraction(value)
        if (
            fraction is None
            or _is_float(fraction)
            or abs(value - fraction) * fraction.denominator**2 > _CLOSER_THAN_CHANCE
        ):
            raise _no_fraction(value, diagrams)
        fractions.append(fraction)
    return Found(diagrams, fractions)


def _no_fraction(value: Fraction, diagrams: Monomials) -> NoSeries:
    """Describe a coefficient that fits its samples, but is no simple fraction."""
    with mpmath.workdps(60):
        digits = mpmath.nstr(mpmath.mpf(value.numerator) / value.denominator, 22)
    near, exact = value.limit_denominator(10**4), round_to_fraction(value)
    rounded = bool((near and abs(value / near - 1) < 1e-12) or (exact and _is_float(exact)))
    symptom = (
        "comes from a constant with too few digits, such as the float 1/3 or 0.1; "
        "write mpmath.mpf(1)/3 or mpmath.mpf('0.1')"
        if rounded
        else "is not a fraction with a denominator below 10^18: it is irrational, or from a float"
    )
    place = int(diagrams.lines[0]), diagrams.vertices
    return NoSeries(*place, f"a coefficient, {digits}, {symptom}", rounded)


def _is_float(fraction: Fraction) -> bool:
    """Tell whether a fraction is the long binary one that a float stands for."""
    return fraction.denominator % 2**24 == 0 and abs(fraction.numerator) > 2**20
