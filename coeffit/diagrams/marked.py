"""The diagram with marked ends: one term of an entropy, a coupling or a field."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from coeffit.diagrams.canonical import canonical_forms
from coeffit.diagrams.diagram import DIGITS, Edge

if TYPE_CHECKING:
    from coeffit.drawing import Picture


class Monomial(NamedTuple):
    """A term's factors, numbered so that its ``ends`` open vertices come first."""

    edges: list[Edge]
    powers: list[int]
    variances: list[int]
    copies: list[int]
    ends: int


class Term(NamedTuple):
    """``coefficient / symmetry`` times a monomial, summed over distinct spins.

    The vertices in ``ends`` are open: they are the spins i and j, and are not summed over.
    """

    coefficient: Fraction
    symmetry: int
    """The number of automorphisms that keep the powers and each open end."""
    multigraph: str
    edges: tuple[Edge, ...]
    """Two open ends are joined by one line more, which is not a factor."""
    powers: tuple[int, ...]
    ends: tuple[int, ...] = ()
    variances: tuple[int, ...] = ()
    """In the variables K, L and m, the power of L at each vertex. ``powers`` are then of m."""
    copies: tuple[int, ...] = ()
    """In a Potts diagram, the spin of which each vertex is a copy."""

    @classmethod
    def of(
        cls, coefficient: Fraction, factors: Iterable[Edge], powers: Sequence[int], ends: int = 0
    ) -> Term:
        """Name a monomial whose first ``ends`` vertices are open. This undoes ``factors``.

        Monomials that differ only in the numbers of their other vertices give equal terms.

        >>> term = Term.of(Fraction(2), [(0, 2, 1), (2, 3, 2)], [0, 5, 0, 0], ends=2)
        >>> term.name, term.factors()
        ('1|2|33||:5,0,0,0 i=1 j=0', ([(0, 2, 1), (2, 3, 2)], [0, 5, 0, 0]))
        """
        matrix = np.zeros((len(powers),) * 2, np.uint8)
        for i, j, count in [*factors, (0, 1, 1)] if ends == 2 else factors:
            matrix[i, j] = matrix[j, i] = matrix[i, j] + count
        colours = [3 * power + (v + 1) * (v < ends) for v, power in enumerate(powers)]
        (matrix,), named, (symmetry,) = canonical_forms(matrix[None], np.array([colours]), False)
        rows, colours = matrix.tolist(), named[0].tolist()
        edges = [(i, j, k) for i, row in enumerate(rows) for j, k in enumerate(row) if k and i < j]
        lists = [[DIGITS[j] * k for i, j, k in edges if i == v] for v in range(len(rows) + 1)]
        marks = [colour % 3 for colour in colours]
        return cls(
            coefficient,
            int(symmetry),
            "|".join(map("".join, lists)),
            tuple(edges),
            tuple([colour // 3 for colour in colours]),
            tuple([marks.index(end + 1) for end in range(ends)]),
        )

    @property
    def lines(self) -> int:
        """The number of lines that are factors: the power of c."""
        return self.order + (len(self.ends) < 2)

    @property
    def order(self) -> int:
        """The lowest order of a table that holds the term."""
        return sum([count for _, _, count in self.edges]) - 1

    @property
    def spins(self) -> int:
        """The number of different spins, open ends included."""
        return len(set(self.copies) or self.powers)

    @property
    def name(self) -> str:
        """The Nickel index, then any powers, then the numbers of any open ends."""
        colon = ":m=" if self.variances else ":"
        powers = colon + ",".join(map(str, self.powers)) if any(self.powers) else ""
        ends = [f" {letter}={end}" for letter, end in zip("ij", self.ends, strict=False)]
        return self.multigraph + powers + "".join(ends)

    def factors(self) -> tuple[list[Edge], list[int]]:
        """Return the edges and powers of the monomial."""
        return self.monomial()[:2]

    def monomial(self) -> Monomial:
        """Return one of the monomials that the term sums."""
        ends = len(self.ends)
        vertices = [*self.ends, *[v for v in range(len(self.powers)) if v not in self.ends]]
        edges = []
        for i, j, count in self.edges:
            a, b = vertices.index(i), vertices.index(j)
            if left := count - (a < ends > b):
                edges.append((a, b, left) if a < b else (b, a, left))
        powers, variances, copies = [
            [values[v] for v in vertices] if values else []
            for values in (self.powers, self.variances, self.copies)
        ]
        copies = list(map(list(dict.fromkeys(copies)).index, copies))
        return Monomial(sorted(edges), powers, variances, copies, ends)

    def picture(self) -> Picture:
        """Lay the diagram out."""
        from coeffit.drawing import lay_out

        return lay_out(self.edges, self.powers, self.ends, self.variances, self.copies)
