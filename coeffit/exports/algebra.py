"""Source for SymPy and for Mathematica, which builds the series for any number of spins.

A source is a list of terms, the function that sums them, and the quantity's own function. The
functions are the sections of a template, each headed by a line ``--- name``.
"""

import re
import textwrap
from collections.abc import Callable
from string import Template
from typing import NamedTuple

from coeffit.diagrams.marked import Term
from coeffit.exports.markup import plain
from coeffit.exports.series import Series
from coeffit.exports.templates import read_template

_TERMS = (
    "A term is its name, coefficient, symmetry number, edges (k, l, multiplicity) and powers of s."
    " Its vertices count from {first}, open ends first. It stands for coefficient / symmetry times"
    " its monomial, summed over distinct spins."
)


class _Language(NamedTuple):
    template: str
    first_index: int
    row: Callable[[Term], str]


def sympy_source(series: Series) -> str:
    """Return a Python module with ``entropy(n)``, ``coupling(n, i, j)`` or ``field(n, i)``."""
    return _source(series, _Language("sympy.txt", 0, _sympy_row))


def mathematica_source(series: Series) -> str:
    """Return definitions of ``entropy[n]``, ``coupling[n, i, j]`` or ``field[n, i]``."""
    return _source(series, _Language("mathematica.txt", 1, _mathematica_row))


def _sympy_row(term: Term) -> str:
    edges, powers = term.factors()
    numbers = f"{tuple(edges)}, {tuple(powers)}"
    return f'    ("{term.name}", "{term.coefficient}", {term.symmetry}, {numbers})'


def _mathematica_row(term: Term) -> str:
    edges, powers = term.factors()
    numbers = f"{[[i + 1, j + 1, count] for i, j, count in edges]}, {powers}"
    numbers = numbers.replace("[", "{").replace("]", "}")
    return f'  {{"{term.name}", {term.coefficient}, {term.symmetry}, {numbers}}}'


def _source(series: Series, language: _Language) -> str:
    parts = re.split(r"^--- (.*)\n", read_template(language.template), flags=re.MULTILINE)
    sections = dict(zip(parts[1::2], map(Template, parts[2::2]), strict=True))
    expansion = series.expansion
    words = f"{plain(series.definitions)} {_TERMS.format(first=language.first_index)}"
    text = sections["head"].substitute(
        title=series.title,
        equation=plain(series.equation),
        explanation=textwrap.fill(words, 96),
        usage=sections[f"usage of {series.quantity}"].template.strip(),
    )
    text += sections[expansion.magnetization].template + sections["sum"].template
    needs_couplings = series.quantity == "field" and not series.vanishes
    for part in [series.couplings(), series] if needs_couplings else [series]:
        loops = sections[f"loops of {part.quantity}"].template.rstrip("\n")
        text += sections["vanishing field" if part.vanishes else part.quantity].substitute(
            loops=loops if expansion.basis == "irreducible" else "",
            terms=",\n".join(map(language.row, part.terms)),
        )
    return text
