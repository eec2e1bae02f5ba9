"""The one value that travels through coeffit."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from types import MappingProxyType
from typing import Any

from coeffit.diagrams.diagram import TIE, Diagram
from coeffit.diagrams.family import Family, checked_order
from coeffit.errors import Refused
from coeffit.expansion.evaluation import quantities
from coeffit.expansion.loops import add_loop_terms, loop_cost
from coeffit.expansion.notation import Series, expansion_latex, expansion_text, to_sympy
from coeffit.expansion.terms import Terms
from coeffit.runtime.batch import Batch
from coeffit.runtime.resources import check_cost

_ZERO = Fraction(0)


@dataclass(frozen=True, init=False, repr=False)
class Expansion:
    """The entropy's non-zero coefficients on the diagrams with up to ``order + 1`` lines.

    In the ``"full"`` basis the terms add up to ``S − S0``, and in the ``"irreducible"`` basis to
    ``S − S0 − ½ log det(1 + r)``. ``method`` and ``details`` say where the table came from, and do
    not count when expansions are compared. With ``model="potts"`` the table holds for any number
    of states; its magnetization is then ``"general"`` and its basis ``"irreducible"``.

    >>> quadruple = Diagram.from_name("1111||")
    >>> expansion = Expansion("zero", "irreducible", 3, {quadruple: Fraction(1, 6)})
    >>> expansion.to_basis("full")[quadruple]
    Fraction(-1, 12)
    """

    magnetization: str
    basis: str
    order: int
    terms: Terms = field(hash=False)
    method: str = field(compare=False)
    details: Mapping[str, Any] = field(compare=False)
    model: str

    def __init__(
        self,
        magnetization: str,
        basis: str,
        order: int,
        terms: Mapping[Diagram, Fraction],
        method: str = "",
        details: Mapping[str, Any] = MappingProxyType({}),
        model: str = "ising",
    ) -> None:
        potts = Family(magnetization, basis, model).potts
        order, terms = checked_order(order), Terms.of(terms)
        for block in terms.blocks:
            marks = block.powers if potts else block.triangles
            if marks.max() >= (1 if potts else TIE):
                label = block[marks.max(axis=1) == marks.max()][:1].diagrams()[0].label
                raise Refused(f"{label} is not a diagram of the {model.title()} model")
        if terms and terms.blocks[-1].lines > order + 1:
            label = terms.blocks[-1][-1:].diagrams()[0].label
            raise Refused(f"{label} has too many lines for a table of order {order}")
        vars(self).update(magnetization=magnetization, basis=basis, order=order, terms=terms)
        vars(self).update(method=method, details=MappingProxyType(dict(details)), model=model)

    def __getitem__(self, diagram: Diagram | str) -> Fraction:
        """Return the coefficient of a diagram, or of a diagram's label. It is 0 if absent."""
        if isinstance(diagram, str):
            diagram = Diagram.from_name(diagram)
        if diagram.lines > self.order + 1:
            raise Refused(f"{diagram.label} lies beyond this table, which has order {self.order}")
        return self.terms.get(diagram, _ZERO)

    __iter__ = None  # iterate over ``terms``

    def truncated(self, order: int) -> Expansion:
        """Return the expansion to a lower order."""
        if checked_order(order) > self.order:
            raise Refused(f"the table has order {self.order}, so it cannot give order {order}")
        if order == self.order:
            return self
        terms = Terms(block for block in self.terms.blocks if block.lines <= order + 1)
        return Expansion(self.magnetization, self.basis, order, terms, self.method, {}, self.model)

    def to_basis(self, basis: str, *, force: bool = False) -> Expansion:
        """Return the same series in the ``"full"`` or the ``"irreducible"`` basis."""
        if Family(self.magnetization, basis, self.model).basis == self.basis:
            return self
        check_cost(f"changing the basis at order {self.order}", *loop_cost(self.order), force)
        terms = self.terms.copy()
        add_loop_terms(terms, self.order, 1 if basis == "full" else -1, Batch(jobs=1))
        return Expansion(self.magnetization, basis, self.order, terms, self.method)

    def entropy(self, m: Any, c: Any) -> Any:
        """Return the entropy at magnetizations ``m`` and connected correlations ``c``.

        ``c`` is a symmetric matrix whose diagonal is ignored. Floats give a float, and mpmath
        numbers give an mpmath number at the working precision.
        """
        return quantities.entropy(self, m, c)

    def couplings(self, m: Any, c: Any) -> Any:
        """Return the symmetric matrix J, for the same arguments as ``entropy``."""
        return quantities.couplings(self, m, c)

    def fields(self, m: Any, c: Any) -> Any:
        """Return the vector h, for the same arguments as ``entropy``."""
        return quantities.fields(self, m, c)

    def orders(
        self, m: Any, c: Any, quantity: str = "coupling", *, expand_loops: bool = True
    ) -> list[Any]:
        """Return the terms of the ``"entropy"``, ``"coupling"`` or ``"field"``, by power of c.

        Entry n is the Taylor term in c^n, in the form that ``entropy``, ``couplings`` or ``fields``
        returns. J and h run from c⁰ to c^order, and S one power further. The entries add up to the
        value, so the last one also takes what the value holds of higher powers: the rest of the
        loop sum in the irreducible basis, and for h a part of the next order.

        With ``expand_loops=False`` an irreducible table adds its whole loop sum to entry 0, and the
        other entries hold only the irreducible diagrams.

        >>> from coeffit import load
        >>> terms = load("zero-full", 5).orders([0, 0], [[1, 0.3], [0.3, 1]])
        >>> [round(float(J[0, 1]), 6) for J in terms]  # artanh c = c + c³/3 + c⁵/5 + …
        [0.0, 0.3, 0.0, 0.009, 0.0, 0.000486]
        """
        return quantities.orders(self, m, c, quantity, "spread" if expand_loops else "summed")

    def radius(self, m: Any, c: Any) -> float:
        """Estimate the factor by which c may grow, at fixed m, before the series diverges.

        Below 1, it diverges already. The estimate is a ratio test on the last terms of J, the same
        in both bases. It is usually within 20%, and more often too high. It needs order 5 or more.

        >>> from coeffit import load
        >>> round(load("zero-irreducible", 7).radius([0, 0], [[1, 0.25], [0.25, 1]]), 6)
        4.0
        """
        return quantities.radius(self, m, c)

    def to_sympy(
        self,
        spins: int,
        quantity: str = "entropy",
        ends: Iterable[int] = (),
        *,
        from_order: int | None = None,
        min_spins: int | None = None,
        variables: str = "r",
    ) -> Any:
        """Return the entropy, a coupling or a field of so many spins, as a SymPy expression.

        ``ends`` is ``(i, j)`` or ``(i,)``, by default the first spins. The other options are those
        of ``export``. It needs the extra ``sympy``.
        """
        if self.model == "potts":
            raise Refused("to_sympy does not apply to a Potts table; export it as latex or csv")
        series = Series.of(self, quantity).selected(from_order, min_spins, variables)
        return to_sympy(series, spins, ends)

    def __reduce__(self) -> tuple[Any, ...]:
        kind = self.magnetization, self.basis, self.order
        return Expansion, (*kind, self.terms, self.method, dict(self.details), self.model)

    def __str__(self) -> str:
        return expansion_text(self)

    def __repr__(self) -> str:
        kind = "Potts model" if self.model == "potts" else f"magnetization {self.magnetization}"
        return (
            f"<Expansion to order {self.order}, {kind}, "
            f"{self.basis} basis: {len(self.terms)} terms>"
        )

    def _repr_latex_(self) -> str:
        return expansion_latex(self)
