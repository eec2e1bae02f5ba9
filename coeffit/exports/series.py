"""One quantity's terms, with the words that every format prints around them.

The words are written once, in LaTeX. ``coeffit.exports.markup`` converts them.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

from coeffit.diagrams.marked import Term
from coeffit.errors import Refused
from coeffit.expansion import Expansion
from coeffit.expansion.derivatives import terms_of
from coeffit.expansion.notation import equation_sides, line_letter
from coeffit.runtime.progress import progress

_HEADINGS = {"entropy": "The entropy", "coupling": "The couplings", "field": "The fields"}
_OPEN_ENDS = {
    "entropy": "",
    "coupling": " The rings are the open ends $i$ and $j$, which are not summed over."
    " The dashed line between them is not a factor.",
    "field": " The ring is the open end $i$, which is not summed over.",
}
_DEFINITIONS = {
    "zero": "The matrix $c$ holds the correlations $c_{ij}$, with $c_{ii} = 0$.",
    "general": r"Here $L_i = 1 - m_i^2$, $s_i = -2 m_i/\sqrt{L_i}$ and"
    r" $r_{ij} = c_{ij}/\sqrt{L_i L_j}$, with $r_{ii} = 0$.",
}


@dataclass(frozen=True)
class Series:
    """The entropy, the coupling ``J_ij`` or the field ``h_i``, as far as an expansion gives it."""

    expansion: Expansion
    quantity: str
    terms: tuple[Term, ...]

    @classmethod
    def of(cls, expansion: Expansion, quantity: str, limit: int | None = None) -> "Series":
        """Collect the terms, and refuse more than ``limit`` of them."""
        terms = tuple(islice(terms_of(expansion, quantity), None if limit is None else limit + 1))
        if limit is not None and len(terms) > limit:
            raise Refused(
                f"the {quantity} has more than {limit:,} terms in this table; give --order "
                f"{terms[-1].order - 1} or less, or --order {expansion.order} to get them all"
            )
        return cls(expansion, quantity, terms)

    def couplings(self) -> "Series":
        """Return the series of the couplings, which the field's formula uses."""
        terms = tuple(terms_of(self.expansion, "coupling"))
        return replace(self, quantity="coupling", terms=terms)

    def with_progress(self) -> Iterator[Term]:
        """Yield the terms behind a progress bar."""
        with progress("drawing", len(self.terms)) as advance:
            for term in self.terms:
                yield term
                advance(1)

    @property
    def letter(self) -> str:
        """What a line stands for."""
        return line_letter(self.expansion.magnetization)

    @property
    def vanishes(self) -> bool:
        """Whether the quantity is zero to all orders."""
        return self.quantity == "field" and self.expansion.magnetization == "zero"

    @property
    def title(self) -> str:
        """The quantity, order, magnetization and basis, in plain words."""
        expansion = self.expansion
        return (
            f"{_HEADINGS[self.quantity]} to order {expansion.order}, "
            f"at {expansion.magnetization} magnetization, in the {expansion.basis} basis"
        )

    @property
    def sides(self) -> tuple[str, str]:
        """The left side of the equation, and what its right side holds besides the terms."""
        return equation_sides(self.quantity, self.expansion.magnetization, self.expansion.basis)

    @property
    def equation(self) -> str:
        """What the terms add up to."""
        left, known = self.sides
        parts = [known, "" if self.vanishes else r"\text{terms}"]
        return f"${left} = {' + '.join(filter(None, parts))}$"

    @property
    def definitions(self) -> str:
        """What the symbols of the equation mean."""
        if self.vanishes:
            return "Without magnetization the fields vanish to all orders."
        text = _DEFINITIONS[self.expansion.magnetization]
        if self.quantity == "entropy":
            zero = self.expansion.magnetization == "zero"
            value = r"$S_0 = N \log 2$" if zero else "$S_0$"
            return f"{text} {value} is the entropy of independent spins."
        if self.quantity == "field":
            return (
                f"{text} With the couplings $J_{{ij}}$ taken to the same order,"
                f" the error in $h_i$ is $O(c^{{{self.expansion.order + 1}}})$."
            )
        return text

    @property
    def legend(self) -> str:
        """How to read a picture."""
        if self.vanishes:
            return ""
        labels = ", and a label is a power of that spin's $s_k$" if self.letter == "r" else ""
        return (
            f"A line is a factor ${self.letter}_{{kl}}$, a dot is a spin{labels}."
            f"{_OPEN_ENDS[self.quantity]} A diagram stands for the sum of its distinct monomials:"
            " the sum over distinct spins, divided by its symmetry number."
        )
