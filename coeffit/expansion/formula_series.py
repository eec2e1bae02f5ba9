"""The series of an approximate formula, its differences from the exact series, and its JSON file.

The format of the file is described in docs/expand.md.
"""

import gzip
import json
import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from coeffit.diagrams.diagram import MAX_LINES, MAX_VERTICES, checked_graph
from coeffit.diagrams.family import Family, checked_order
from coeffit.diagrams.marked import Term
from coeffit.errors import Refused, one_of, whole_number, within
from coeffit.expansion.derivatives import ENDS
from coeffit.expansion.notation.monomials import columns, monomial_text
from coeffit.runtime.files import PathLike, decode_text, opened, read_bytes, write_file

_LEFT_SIDES = {
    ("coupling", "zero"): "J_ij",
    ("coupling", "general"): "J_ij sqrt(L_i L_j)",
    ("entropy", "zero"): "S - S0",
    ("entropy", "general"): "S - S0",
    ("field", "zero"): "h_i",
    ("field", "general"): "(h_i - artanh m_i) sqrt(L_i)",
}
_SHOWN = 40

FORMAT = 1
_MAX_BYTES = 1 << 27
_PEEKED_BYTES = 1 << 16
_FRACTION = re.compile(r"[-+]?\d{1,1000}(/0*[1-9]\d{0,1000})?", re.ASCII)


@dataclass(frozen=True, repr=False)
class FormulaSeries:
    """What ``expand`` returns. ``print`` gives its verdict, and ``export`` typesets it.

    ``terms`` is the formula's own series in the full basis, and ``differences`` is that less the
    exact series. They add up to ``J_ij √(L_i L_j)``, ``S − S0`` or ``(h_i − artanh m_i) √L_i``.
    """

    formula: str = field(compare=False)
    quantity: str
    magnetization: str
    order: int
    terms: tuple[Term, ...]
    differences: tuple[Term, ...]

    @property
    def exact_through(self) -> int:
        """The highest order with no difference up to it. It is at most ``order``."""
        return min(map(self.order_of, self.differences), default=self.order + 1) - 1

    @property
    def first_differences(self) -> tuple[Term, ...]:
        """The differences of the lowest order that has any."""
        first = self.exact_through + 1
        return tuple(term for term in self.differences if self.order_of(term) == first)

    def order_of(self, term: Term) -> int:
        """Return a term's power of c, or one less for the entropy."""
        return term.lines - (self.quantity == "entropy")

    def monomial(self, term: Term) -> str:
        """Write one of a term's monomials. Its open ends come first among i, j, k, …"""
        return monomial_text(term.monomial(), "r" if self.magnetization == "general" else "c")

    def table(self, terms: Sequence[Term]) -> str:
        """Write terms as aligned columns."""
        rows = [(self.order_of(x), x.name, self.monomial(x), x.coefficient) for x in terms]
        return "\n".join(columns([("order", "diagram", "monomial", "fraction"), *rows], "><<>"))

    def save(self, path: PathLike) -> None:
        """Write the series as JSON, gzipped if the name ends in ``.gz``."""
        content = formula_json(self).encode()
        zipped = os.fspath(path).lower().endswith(".gz")
        write_file(path, gzip.compress(content, mtime=0) if zipped else content)

    def __str__(self) -> str:
        left, first = _LEFT_SIDES[self.quantity, self.magnetization], self.first_differences
        text = (
            f"{self.formula}: {len(self.terms)} term{'s' * (len(self.terms) != 1)} of {left} "
            f"to order {self.order}, at {self.magnetization} magnetization\n"
        )
        if not first:
            return text + f"exact through order {self.order}, as far as it was expanded"
        verdict = f"exact through order {self.exact_through}"
        hidden = f"\nand {len(first) - _SHOWN} more" if len(first) > _SHOWN else ""
        return (
            f"{text}{verdict if self.exact_through >= 0 else 'wrong from order 0'}\n\n"
            f"first differences, the formula less the exact series:\n"
            f"{self.table(first[:_SHOWN])}{hidden}"
        )

    def __repr__(self) -> str:
        return (
            f"<FormulaSeries of {self.formula}, {self.quantity} to order {self.order}, "
            f"magnetization {self.magnetization}: exact through order {self.exact_through}>"
        )


def collected(terms: Iterable[Term]) -> tuple[Term, ...]:
    """Add up like terms from ``Term.of``, drop the zeros, and sort the rest."""
    totals: dict[Term, Fraction] = {}
    for term in terms:
        diagram = term._replace(coefficient=Fraction(0))
        totals[diagram] = totals.get(diagram, 0) + term.coefficient
    kept = [diagram._replace(coefficient=total) for diagram, total in totals.items() if total]
    return tuple(sorted(kept, key=lambda x: (x.order, len(x.powers), x.multigraph, x.factors())))


def formula_json(series: FormulaSeries) -> str:
    """Return a series as JSON, with one term a line."""
    names = ("quantity", "magnetization", "order", "exact_through", "formula")
    text = json.dumps({"format": FORMAT} | {name: getattr(series, name) for name in names})[:-1]
    for name in ("terms", "differences"):
        rows = (f"\n  {json.dumps(_entry(series, term))}" for term in getattr(series, name))
        text += f',\n "{name}": [{",".join(rows)}]'
    return text + "}\n"


def _entry(series: FormulaSeries, term: Term) -> dict[str, Any]:
    edges, powers = term.factors()
    entry = {"edges": edges, "powers": powers, "coefficient": str(term.coefficient)}
    return entry | {"order": series.order_of(term), "symmetry": term.symmetry}


def is_formula_file(path: PathLike) -> bool:
    """Tell an expanded formula from a coefficient table, by the keys at the start of its file."""
    if not os.path.isfile(path):
        return False
    with opened(path) as file:
        head = file.read(_PEEKED_BYTES).replace(b"\0", b"")
    return b'"basis"' not in head and any(x in head for x in (b'"quantity"', b'"differences"'))


def load_formula_series(path: PathLike) -> FormulaSeries:
    """Read what ``expand --output`` wrote."""
    text = decode_text(read_bytes(path, _MAX_BYTES), path)
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise Refused(f"{path} is not valid JSON: {error}") from None
    with within(path):
        return _series(content)


def _series(content: Any) -> FormulaSeries:
    for key in ("format", "quantity", "magnetization", "order", "terms", "differences"):
        if not isinstance(content, dict) or key not in content:
            raise Refused(f"the key {key!r} of an expanded formula is missing")
    if whole_number(content["format"], "format", 1) != FORMAT:
        raise Refused(f"it has format {content['format']}, and this coeffit reads format {FORMAT}")
    quantity = one_of(content["quantity"], "quantity", ENDS)
    family = Family(content["magnetization"], "full")
    lists = [_terms(content, name, ENDS[quantity]) for name in ("terms", "differences")]
    name, order = str(content.get("formula", "formula")), checked_order(content["order"])
    series = FormulaSeries(name, quantity, family.magnetization, order, *lists)
    for term in (*series.terms, *series.differences):
        if series.order_of(term) > order or (any(term.powers) and not family.general):
            raise Refused(f"{term.name} lies beyond order {order} at this magnetization")
    return series


def _terms(content: dict[str, Any], key: str, ends: int) -> tuple[Term, ...]:
    if not isinstance(content[key], list):
        raise Refused(f"{key!r} must be a list")
    terms: dict[str, Term] = {}
    for number, entry in enumerate(content[key], 1):
        with within(f"entry {number} of {key!r}"):
            term = _term(entry, ends)
            if terms.setdefault(term.name, term) is not term:
                raise Refused("its diagram is listed twice")
    return collected(terms.values())


def _term(entry: Any, ends: int) -> Term:
    if not isinstance(entry, dict) or not isinstance(edges := entry.get("edges"), list):
        raise Refused("it needs a list of 'edges'")
    value = entry.get("coefficient")
    if type(value) not in (str, int) or not _FRACTION.fullmatch(str(value)):
        raise Refused(f'its coefficient must be a fraction such as "-4/3", not {value!r:.40}')
    if not all(isinstance(edge, list) and len(edge) == 3 for edge in edges):
        raise Refused("an edge must be [i, j, multiplicity]")
    spins = {whole_number(v, "a vertex", 0, MAX_VERTICES - 1) for edge in edges for v in edge[:2]}
    vertices = max([ends, *(v + 1 for v in spins)])
    powers = entry.get("powers", [0] * vertices)
    numbered = len(spins | {*range(ends)}) == vertices
    if not (numbered and isinstance(powers, list) and len(powers) == vertices):
        raise Refused("its vertices must be numbered from 0, with one power each")
    joined = ends < 2 or any({i, j} == {0, 1} for i, j, _ in edges)
    checked_graph(edges if joined else [*edges, [0, 1, 1]], None)
    powers = [whole_number(power, "a power", 0, MAX_LINES) for power in powers]
    return Term.of(Fraction(str(value)), edges, powers, ends)
