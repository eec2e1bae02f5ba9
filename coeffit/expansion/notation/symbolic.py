"""A table's series as a SymPy expression, for a given number of spins."""

from collections.abc import Iterable, Iterator
from importlib.util import find_spec
from math import perm
from typing import Any

from coeffit.errors import Refused, whole_number
from coeffit.expansion.derivatives import Table
from coeffit.expansion.notation.series import Series

MOST_SPINS = 100
MOST_MONOMIALS = 1_000_000

_ENDS = {"entropy": 0, "coupling": 2, "field": 1}


def to_sympy(
    expansion: Table,
    spins: int,
    quantity: str = "entropy",
    ends: Iterable[int] = (),
    *,
    from_order: int | None = None,
    min_spins: int | None = None,
    variables: str = "r",
) -> Any:
    """Return S, ``J_ij`` or ``h_i``. ``ends`` is (i, j) or (i,), by default the first spins."""
    if expansion.model == "potts":
        raise Refused("to_sympy does not apply to a Potts table; export it as latex or csv")
    series = Series.of(expansion, quantity).selected(from_order, min_spins, variables)
    count = _ENDS[quantity]
    spins = whole_number(spins, "the number of spins", max(count, 1), MOST_SPINS)
    given = ends if isinstance(ends, Iterable) else [ends]
    ends = [whole_number(end, "an open end", 0, spins - 1) for end in given] or range(count)
    if not len(set(ends)) == len(list(ends)) == count:
        wanted = ("no ends", "one end", "two different ends")[count]
        raise Refused(f"the {quantity} takes {wanted}, not {tuple(ends)}")
    if find_spec("sympy") is None:
        raise Refused("to_sympy needs SymPy; install the extra: pip install '.[sympy]'")
    from coeffit.expansion.notation.sympy_sums import Sums

    monomials = 0
    for term in series.found(spins):
        monomials += perm(spins - count, term.spins - count)
        if monomials > MOST_MONOMIALS:
            raise Refused(
                f"at order {term.order} the {quantity} of {spins} spins has over "
                f"{MOST_MONOMIALS:,} monomials; take fewer spins, or the table .truncated(order)"
            )
    sums, terms = Sums(**settings(series)), list(rows(series.collected(spins=spins)))
    if quantity == "field":
        couplings = series.couplings(spins)
        return sums.field(terms, couplings and list(rows(couplings)), spins, *ends)
    return getattr(sums, quantity)(terms, spins, *ends)


def settings(series: Series) -> dict[str, bool]:
    """Return the arguments with which ``Sums`` completes a series' equation."""
    return {
        "magnetized": series.magnetized,
        "in_k": series.variables == "K",
        "independent": series.is_whole,
        "loops": series.is_whole and series.basis == "irreducible" and not series.vanishes,
    }


def rows(series: Series) -> Iterator[tuple[Any, ...]]:
    """Yield each term as the plain values that ``Sums`` reads."""
    for term in series.terms:
        edges, powers, variances, _, _ = term.monomial()
        factors = tuple(edges), tuple(powers), tuple(variances)
        yield term.name, str(term.coefficient), term.symmetry, *factors
