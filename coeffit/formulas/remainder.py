"""What is left of a formula's values on some samples, once the known terms are taken off."""

from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from coeffit.fitting.sparse import Monomials, SparseSamples
from coeffit.formulas.formula import Formula
from coeffit.formulas.samples import NEGLIGIBLE, SCALE


class Found(NamedTuple):
    """Terms of the series with the same skeleton and the same open ends."""

    monomials: Monomials
    coefficients: Sequence[Fraction]

    def without_zeros(self) -> "Found":
        """Return the terms whose coefficient is not zero."""
        kept = [row for row, value in enumerate(self.coefficients) if value]
        return Found(self.monomials.part(kept), [self.coefficients[row] for row in kept])

    def packed(self) -> list[Any]:
        """Return the terms as JSON values, for a worker or a checkpoint."""
        pairs, ends, exponents, symmetries = self.monomials
        return [pairs, ends, exponents.tolist(), symmetries, list(map(str, self.coefficients))]

    @classmethod
    def unpacked(cls, values: Sequence[Any]) -> "Found":
        """Undo ``packed``."""
        pairs, ends, exponents, symmetries, coefficients = values
        monomials = Monomials(
            tuple(map(tuple, pairs)), tuple(ends), np.array(exponents), symmetries
        )
        return cls(monomials, list(map(Fraction, coefficients)))


class NoSeries(Exception):
    """The fit failed at a power of c, on some number of spins. ``diagnosis`` looks for the reason.

    The ``symptom`` stands if none is found. ``rounded`` says that it points to floats.
    """

    def __init__(self, lines: int, spins: int, symptom: str = "", rounded: bool = False) -> None:
        super().__init__(lines, spins, symptom, rounded)
        self.lines, self.spins, self.symptom, self.rounded = lines, spins, symptom, rounded


class Remainder:
    """The parts of a formula that are even and odd in r, less some terms, a row for each sample."""

    def __init__(
        self, formula: Formula, samples: Sequence[Any], known: Iterable[Found], unit: Any = SCALE
    ) -> None:
        stack = np.array(samples)
        whole = all(type(x) is int for x in stack.flat)
        self._samples, self._unit = SparseSamples(stack.astype(int) if whole else stack), unit
        plus, minus = (
            np.array([formula.values(sample, x).ravel() for sample in samples])
            for x in (unit, -unit)
        )
        self._parts = [(plus + minus) / 2, (plus - minus) / 2]
        # An open line is placed like any other, so a coupling is known only on the support.
        support = (stack[0] != 0) & ~np.eye(len(stack[0]), dtype=bool)
        self.entries = np.flatnonzero(support) if formula.ends == 2 else np.arange(plus.shape[1])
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

    def vanishes(self, lines: int, entries: Any) -> bool:
        """Tell whether nothing is left at this power of r, or at lower ones of its parity."""
        return bool(abs(self.at(lines, entries)).max() < NEGLIGIBLE)
