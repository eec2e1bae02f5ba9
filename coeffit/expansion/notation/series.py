"""One quantity's terms, chosen from a table or from an expanded formula."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import groupby, islice

from coeffit.diagrams.diagram import Diagram
from coeffit.diagrams.marked import Term
from coeffit.errors import Refused, whole_number
from coeffit.expansion.derivatives import QUANTITIES, Table, terms_of
from coeffit.expansion.notation.variables import in_paper_variables


@dataclass(frozen=True)
class Series:
    """The entropy, the coupling ``J_ij`` or the field ``h_i``, or a chosen part of one."""

    quantity: str
    magnetization: str
    basis: str
    order: int
    model: str = "ising"
    subject: str = "table"
    """Or ``formula``, or ``differences``: a formula less the exact series."""
    from_order: int = 0
    min_spins: int = 0
    """This and ``from_order`` are 0 if they leave nothing out."""
    variables: str = "r"
    terms: tuple[Term, ...] = ()
    table: Table | None = field(default=None, repr=False)

    @classmethod
    def of(cls, table: Table, quantity: str) -> Series:
        """Describe a quantity of a table. ``collected`` finds its terms."""
        check_choice("quantity", quantity, QUANTITIES)
        if table.model == "potts" and quantity == "field":
            raise Refused(
                "--quantity field does not apply to a Potts table; give entropy or coupling"
            )
        return cls(
            quantity, table.magnetization, table.basis, table.order, table.model, table=table
        )

    def selected(self, from_order: object, min_spins: object, variables: str) -> Series:
        """Leave out the lower orders or the terms of fewer spins, and choose the variables."""
        check_choice("variables", variables, ("r", "K"))
        if self.potts and variables == "K":
            raise Refused("--variables K does not apply to a Potts table; leave it out")
        first = 0 if from_order is None else whole_number(from_order, "--from-order", 0)
        fewest = 0 if min_spins is None else whole_number(min_spins, "--min-spins", 1)
        if first > self.order:
            raise Refused(f"--from-order {first} lies beyond the last order, {self.order}")
        is_table = self.subject == "table"
        return replace(
            self,
            from_order=first * (first > is_table),
            min_spins=fewest * (fewest > 1 + (is_table or self.quantity == "coupling")),
            variables=variables,
        )

    def collected(self, limit: int | None = None, spins: int | None = None) -> Series:
        """Find the terms of up to so many ``spins``, and refuse more than ``limit`` of them."""
        terms = tuple(islice(self.found(spins), None if limit is None else limit + 1))
        if limit is not None and len(terms) > limit:
            fits = self.order_of(terms[-1]) - 1
            fewer = f"--order {fits} or less, or " * (fits >= self.from_order)
            raise Refused(
                f"the {self.quantity} has more than {limit:,} terms in this table; "
                f"give {fewer}--order {self.order} to get them all"
            )
        return replace(self, terms=terms)

    def found(self, most_spins: int | None = None) -> Iterator[Term]:
        """Yield the chosen terms: of the table, or else of those that the series was made with."""

        def is_chosen(order: int, spins: int) -> bool:
            is_late = order >= self.from_order or not self.from_order
            return (
                is_late and order <= self.order and self.min_spins <= spins <= (most_spins or spins)
            )

        def keep(diagram: Diagram) -> bool:
            return is_chosen(
                diagram.lines - 1, len(set(diagram.spins if self.potts else ())) or diagram.vertices
            )

        if self.table is None:
            terms = iter(
                [term for term in self.terms if is_chosen(self.order_of(term), term.spins)]
            )
        else:
            terms = terms_of(self.table, self.quantity, keep)
        return in_paper_variables(terms) if self.variables == "K" and self.magnetized else terms

    def couplings(self, spins: int | None = None) -> Series | None:
        """Return the same part of the couplings, if this quantity's equation needs them."""
        if self.quantity != "field" or self.table is None or self.vanishes:
            return None
        return replace(self, quantity="coupling").collected(spins=spins)

    def order_of(self, term: Term) -> int:
        """Return a term's order. In a table, a field's term has that of the entropy's diagram."""
        return term.order + (self.quantity == "field" and self.subject != "table")

    def by_order(self, terms: Iterable[Term]) -> Iterator[tuple[int, Iterator[Term]]]:
        """Group consecutive terms by their order."""
        return groupby(terms, self.order_of)

    @property
    def lines(self) -> int:
        """The highest power of c that the series holds."""
        is_field = self.quantity == "field" and self.subject == "table"
        return self.order + (self.quantity == "entropy" or is_field)

    @property
    def potts(self) -> bool:
        """Whether a spin has any number of states."""
        return self.model == "potts"

    @property
    def magnetized(self) -> bool:
        """Whether the series holds at general magnetization."""
        return self.magnetization == "general"

    @property
    def letter(self) -> str:
        """What a line stands for, in LaTeX."""
        if self.potts:
            return r"\rho"
        return self.variables if self.magnetized or self.variables == "K" else "c"

    @property
    def is_whole(self) -> bool:
        """Whether the left side subtracts nothing, so that the right has the closed forms."""
        return not (self.from_order or self.min_spins or self.subject == "differences")

    @property
    def vanishes(self) -> bool:
        """Whether the quantity is zero to all orders."""
        return self.quantity == "field" and not self.magnetized and self.subject == "table"


def check_choice(option: str, value: object, choices: Iterable[str]) -> None:
    """Refuse a value that is none of the choices."""
    if not isinstance(value, str) or value not in choices:
        raise Refused(f"{option} must be one of {', '.join(choices)}, not {value!r:.40}")
