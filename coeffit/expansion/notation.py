"""An expansion's formulas in LaTeX, using only what MathJax and KaTeX know too."""

from collections.abc import Iterable, Sequence
from fractions import Fraction
from itertools import islice

from coeffit.diagrams.diagram import Edge
from coeffit.expansion.derivatives import Table

# One for each vertex that a diagram may have. The letters c, h, m, r and s name quantities.
_INDICES = "ijklnpqtuvwxyzabdefg"

_SHOWN_TERMS = 24
_FACTORS_A_ROW = 20

# The left side of each series, its parts known in closed form, and its loop sum.
_CLOSED_FORMS = {
    ("entropy", "zero"): ("S", "S_0", r"\tfrac{1}{2}\log\det(1 + c)"),
    ("entropy", "general"): ("S", "S_0", r"\tfrac{1}{2}\log\det(1 + r)"),
    ("coupling", "zero"): ("J_{ij}", "", "-[(1 + c)^{-1}]_{ij}"),
    ("coupling", "general"): (r"\sqrt{L_i L_j}\,J_{ij}", "", "-[(1 + r)^{-1}]_{ij}"),
    ("field", "zero"): ("h_i", "0", ""),
    ("field", "general"): (
        r"\sqrt{L_i}\,(h_i - \mathrm{artanh}\,m_i + \sum_j J_{ij} m_j)",
        "",
        r"\tfrac{1}{2}s_i (1 - [(1 + r)^{-1}]_{ii})",
    ),
}


def equation_sides(quantity: str, magnetization: str, basis: str) -> tuple[str, str]:
    """Return a series' left side, and what its right side holds besides the terms.

    >>> equation_sides("coupling", "zero", "irreducible")
    ('J_{ij}', '-[(1 + c)^{-1}]_{ij}')
    """
    left, independent, loops = _CLOSED_FORMS[quantity, magnetization]
    return left, " + ".join(filter(None, [independent, loops if basis == "irreducible" else ""]))


def line_letter(magnetization: str) -> str:
    """Name what a line stands for: ``r``, which is ``c`` at zero magnetization."""
    return "c" if magnetization == "zero" else "r"


def signed_factor(value: Fraction) -> str:
    r"""Write a coefficient with its sign, leaving out a factor 1.

    >>> signed_factor(Fraction(-4, 3)), signed_factor(Fraction(1))
    ('- \\frac{4}{3}', '+')
    """
    sign, top, bottom = "-" if value < 0 else "+", abs(value.numerator), value.denominator
    if bottom > 1:
        return rf"{sign} \frac{{{top}}}{{{bottom}}}"
    return sign if top == 1 else f"{sign} {top}"


def monomial_latex(edges: Iterable[Edge], powers: Sequence[int], letter: str) -> str:
    """Write a monomial, with the vertices 0, 1, 2, … as i, j, k, …

    >>> monomial_latex([(0, 1, 3)], [1, 1], "r")
    'r_{ij}^{3} s_i s_j'
    """
    factors = [(f"{letter}_{{{_INDICES[i]}{_INDICES[j]}}}", count) for i, j, count in edges]
    factors += [(f"s_{_INDICES[i]}", power) for i, power in enumerate(powers) if power]
    return " ".join([base if n == 1 else f"{base}^{{{n}}}" for base, n in factors]) or "1"


def index_sum(edges: Iterable[Edge], powers: Sequence[int], letter: str, free: int = 0) -> str:
    """Write the primed sum of a monomial over all its indices but the first ``free``."""
    summed = _INDICES[free : len(powers)]
    sign = rf"\mathop{{{{\sum}}'}}_{{{summed}}} " if summed else ""
    return sign + monomial_latex(edges, powers, letter)


def remainder(lines: int) -> str:
    """Write what is left out of a series that holds every term with up to this many lines."""
    return f"+ O(c^{{{lines + 1}}})"


def expansion_latex(expansion: Table) -> str:
    """Return the entropy as displayed mathematics, cut short after its first terms."""
    left, known = equation_sides("entropy", expansion.magnetization, expansion.basis)
    letter = line_letter(expansion.magnetization)
    rows, filled = [f"{left} = {{}}& {known}"], 6
    for diagram, value in islice(expansion.terms.items(), _SHOWN_TERMS):
        width = 3 + len(diagram.edges) + sum(map(bool, diagram.powers))
        if filled + width > _FACTORS_A_ROW:
            rows.append("&")
            filled = 0
        filled += width
        total = index_sum(diagram.edges, diagram.powers, letter)
        rows[-1] += f" {signed_factor(value / diagram.symmetry)} {total}"
    hidden = len(expansion.terms) - _SHOWN_TERMS
    more = rf"+ (\text{{{hidden:,} more term{'s' * (hidden > 1)}}}) " if hidden > 0 else ""
    note = r"\qquad \text{(primed sums run over distinct spins)}"
    rows.append(f"& {more}{remainder(expansion.order + 1)} {note}")
    return "$$\\begin{aligned}\n" + " \\\\\n".join(rows) + "\n\\end{aligned}$$"


def expansion_text(expansion: Table) -> str:
    """Return the entropy's terms as plain text, one a line."""
    rows = [f"{value!s:>12}  {d.monomial}" for d, value in expansion.terms.items()]
    return "\n".join([repr(expansion), *rows])
