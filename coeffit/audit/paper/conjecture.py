"""Section 4.1: the conjecture that the first diagram on n spins is the ring of double lines."""

from collections.abc import Callable
from functools import cache, partial

from coeffit.audit.claim import Claim
from coeffit.audit.formula import Formula
from coeffit.audit.systems import Table
from coeffit.audit.witnesses import Evidence, holds_for
from coeffit.diagrams import Diagram
from coeffit.expansion import Expansion

_IRREDUCIBLE = Table("zero-irreducible", 15)
_FULL = Table("zero-full", 9)


def _doubled_ring(spins: int) -> Diagram:
    return Diagram([(spin, (spin + 1) % spins, 2) for spin in range(spins)])


def _first_diagrams(table: Expansion, spins: int) -> list[Diagram]:
    """Return the diagrams on this many spins that have the fewest lines."""
    diagrams = [diagram for diagram in table.terms if diagram.vertices == spins]
    return [diagram for diagram in diagrams if diagram.lines == diagrams[0].lines]


@cache
def _without_loops() -> Expansion:
    return _FULL.expansion().to_basis("irreducible")


def _five_spins(source: str, table: Callable[[], Expansion], formula: Formula) -> Evidence:
    first, ring = _first_diagrams(table(), 5), _doubled_ring(5)
    order = first[0].lines - 1
    listed = "; ".join(f"{d.name} {table()[d]}{' (the ring)' if d == ring else ''}" for d in first)
    return Evidence(
        ring in first and holds_for(formula, {"{first order in J with five spins}": order}),
        f"{source}: c^{order}, with these diagrams and coefficients in S: {listed}",
    )


def _any_spins(formula: Formula) -> Evidence:
    table = _IRREDUCIBLE.expansion()
    sizes = range(3, max(diagram.vertices for diagram in table.terms) + 1)
    first = {n: _first_diagrams(table, n) for n in sizes}
    supports = all(
        _doubled_ring(n) in diagrams
        and holds_for(formula, {"n": n, "{fewest lines on n spins}": diagrams[0].lines})
        for n, diagrams in first.items()
    )
    lines = ", ".join(str(diagrams[0].lines) for diagrams in first.values())
    rings = ", ".join(str(table[_doubled_ring(n)]) for n in sizes)
    counts = ", ".join(str(len(diagrams)) for diagrams in first.values())
    return Evidence(
        supports,
        f"{_IRREDUCIBLE}, n = {sizes[0]} to {sizes[-1]}: fewest lines {lines}; "
        f"diagrams with that many {counts}; the ring's coefficient in S {rings}",
    )


CLAIMS = (
    Claim(
        "five-spin-conjecture",
        30,
        "five spins first appear at c^9, with the ring of double lines",
        Formula("{first order in J with five spins} = 9"),
        [
            partial(_five_spins, str(_IRREDUCIBLE), _IRREDUCIBLE.expansion),
            partial(_five_spins, f"{_FULL}, less the loop sum", _without_loops),
        ],
        in_text=True,
        note="The conjecture is right about the order and about the ring. The ring is not alone at "
        "that order, just as it is not for four spins in exp_numer. Diagrams are named by their "
        "Nickel index.",
    ),
    Claim(
        "ring-conjecture",
        30,
        "on n spins, the ring of double lines has the lowest order",
        Formula("{fewest lines on n spins} = 2 n"),
        [_any_spins],
        in_text=True,
    ),
)
