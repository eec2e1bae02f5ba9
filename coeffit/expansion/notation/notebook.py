"""What ``print`` and a notebook show of a table: the first terms of its entropy, by order."""

from itertools import islice

from coeffit.expansion.derivatives import Table
from coeffit.expansion.notation.equations import equation, known_part, left_side
from coeffit.expansion.notation.markup import plain
from coeffit.expansion.notation.monomials import aligned_rows, monomial_text, remainder, sum_latex
from coeffit.expansion.notation.series import Series

_TYPESET_TERMS = 24
_PRINTED_TERMS = 1000


def expansion_latex(expansion: Table) -> str:
    """Return the entropy as displayed mathematics, cut short after its first terms."""
    series = Series.of(expansion, "entropy")
    rows = [f"{left_side(series)} = {{}}& {known_part(series)}"]
    for order, terms in series.by_order(islice(series.found(), _TYPESET_TERMS)):
        first, *others = aligned_rows([sum_latex([term], series.letter) for term in terms])
        rows.append(rf"\scriptstyle\text{{order {order}}}\quad & {first}")
        rows += [f"& {row}" for row in others]
    hidden = _more(len(expansion.terms) - _TYPESET_TERMS)
    note = "primed sums run over distinct spins"
    if series.potts:
        note += ", and each copy's state is averaged"
    more = rf"+ (\text{{{hidden}}}) " if hidden else ""
    rows.append(rf"& {more}{remainder(series.lines)} \qquad \text{{({note})}}")
    return "$$\\begin{aligned}\n" + " \\\\\n".join(rows) + "\n\\end{aligned}$$"


def expansion_text(expansion: Table) -> str:
    """Return the entropy's equation, then its terms in columns, one a line."""
    series = Series.of(expansion, "entropy")
    averaged = ", averaged over the state of each copy i, i', ..." * series.potts
    lines = [
        repr(expansion),
        plain(f"${equation(series)} {remainder(series.lines)}$"),
        f"A term is coefficient / symmetry times its monomial{averaged},"
        " summed over distinct spins.",
    ]
    rows = [("order", "coefficient", "symmetry", "diagram", "monomial")]
    for term in islice(series.found(), _PRINTED_TERMS):
        monomial = monomial_text(term.monomial(), series.letter)
        rows.append(
            (str(term.order), str(term.coefficient), str(term.symmetry), term.name, monomial)
        )
    a, b, c, d, _ = (max(map(len, column)) for column in zip(*rows, strict=True))
    lines += [f"{v:>{a}}  {w:>{b}}  {x:>{c}}  {y:<{d}}  {z}" for v, w, x, y, z in rows]
    if hidden := _more(len(expansion.terms) - _PRINTED_TERMS):
        lines.append(f"and {hidden}, which an export in the format csv lists")
    return "\n".join(lines)


def _more(count: int) -> str:
    return f"{count:,} more term{'s' * (count > 1)}" if count > 0 else ""
