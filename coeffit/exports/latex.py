"""The series as a LaTeX equation, with diagrams in TikZ or with sums over indices.

Each term is a small formula of its own in a ragged paragraph. So TeX breaks the equation to suit
any column and page, and never holds more than one paragraph in its memory.
"""

import textwrap
from collections.abc import Iterable, Iterator
from itertools import groupby, islice

from coeffit.diagrams.marked import Term
from coeffit.drawing.arcs import Curve
from coeffit.drawing.picture import DOT_RADIUS, RING_RADIUS, Picture
from coeffit.expansion.notation import index_sum, remainder, signed_factor
from coeffit.exports.series import Series

TIKZ_OPTIONS = (
    "x=7mm, y=7mm, line width=0.5pt, baseline={([yshift=-0.58ex]current bounding box.center)}"
)

_TERMS_A_PARAGRAPH = 240
_FEW_TERMS = 24
_OPENING = r"""\par\addvspace{\medskipamount}\begingroup
\raggedright \leftskip=2em \lineskip=1.2ex \lineskiplimit=1.2ex \parskip=0pt
\relpenalty=10000 \binoppenalty=10000 \spaceskip=0.5pt
\noindent\hspace*{-2em}%"""
_CLOSING = r"\par\endgroup\addvspace{\medskipamount}"
_PREAMBLE = r"""\documentclass[a4paper]{article}
\usepackage[margin=2cm]{geometry}
\usepackage{%s}
\begin{document}
\subsection*{%s}"""
_PRIMES = (
    "A primed sum runs over all ordered choices of spins that differ from each other"
    " and from the free indices."
)


def latex_source(series: Series, *, notation: str, fragment: bool) -> str:
    """Return a whole document, or only the equation with its explanation in comments."""
    drawn = notation == "diagrams"
    packages = "amsmath,tikz" if drawn else "amsmath"
    words = [series.definitions, series.legend if drawn else _PRIMES * bool(series.terms)]
    explanation = textwrap.wrap(" ".join(words), 96, break_on_hyphens=False)
    equation = _equation(series, drawn)
    if fragment:
        comments = [f"{series.title}. Needs \\usepackage{{{packages}}}.", *explanation]
        lines = [*(f"% {line}" for line in comments), *equation]
    else:
        head = _PREAMBLE % (packages, series.title)
        lines = [head, *explanation, *equation, r"\end{document}"]
    return "\n".join(lines) + "\n"


def sum_latex(term: Term, letter: str) -> str:
    """Write a term as a sum over indices, with the symmetry number in its coefficient."""
    total = index_sum(*term.factors(), letter, len(term.ends))
    factor = signed_factor(term.coefficient / term.symmetry)
    return rf"{factor} \cdot 1" if total == "1" and len(factor) > 1 else f"{factor} {total}"


def diagram_latex(term: Term, picture: Picture, options: str) -> str:
    """Write a term as its coefficient and its picture."""
    commands = [rf"\useasboundingbox (0,0) rectangle {_at(picture.size)};"]
    if picture.lines:
        commands.append(rf"\draw {_path(picture.lines)};")
    if picture.dashed:
        commands.append(rf"\draw[dash pattern=on 1.6pt off 1.4pt] {_path(picture.dashed)};")
    if picture.dots:
        commands.append(rf"\fill {_circles(picture.dots, DOT_RADIUS)};")
    if picture.rings:
        commands.append(rf"\draw[fill=white] {_circles(picture.rings, RING_RADIUS)};")
    for centre, letter, power in picture.labels:
        text = letter if power == 1 else f"{letter}^{{{power}}}"
        commands.append(rf"\node at {_at(centre)} {{$\scriptstyle {text}$}};")
    return rf"{signed_factor(term.coefficient)} \,\tikz[{options}]{{{' '.join(commands)}}}"


def _equation(series: Series, drawn: bool) -> Iterator[str]:
    left, known = series.sides
    yield _OPENING
    if drawn:
        yield rf"\tikzset{{diagram/.style={{{TIKZ_OPTIONS}}}}}%"
    yield rf"$\displaystyle {left} = {{}}$"
    if known or not series.terms:
        yield rf"$\displaystyle {known or 0}$"
    follows = bool(known)
    for number, paragraph in enumerate(_paragraphs(series)):
        if number:
            yield r"\par\noindent"
        for term in paragraph:
            if drawn:
                text = diagram_latex(term, term.picture(), "diagram")
            else:
                text = sum_latex(term, series.letter)
            yield rf"$\displaystyle {'{}' + text if follows else text.lstrip('+ ')}$ % {term.name}"
            follows = True
    if not series.vanishes:
        lines = series.expansion.order + (series.quantity != "coupling")
        yield rf"$\displaystyle {{}}{remainder(lines)}$"
    yield _CLOSING


def _paragraphs(series: Series) -> Iterator[list[Term]]:
    """Start a paragraph with each long order, and again before TeX's memory fills."""
    paragraph: list[Term] = []
    for _, terms in groupby(series.with_progress(), lambda term: term.order):
        while part := list(islice(terms, _TERMS_A_PARAGRAPH)):
            if paragraph and max(len(paragraph), len(part)) > _FEW_TERMS:
                yield paragraph
                paragraph = []
            paragraph += part
    yield paragraph


def _at(point: complex) -> str:
    return f"({point.real:.2f},{point.imag:.2f})"


def _path(curves: Iterable[Curve]) -> str:
    shapes = {2: "{}--{}", 4: "{}..controls{}and{}..{}"}
    return " ".join([shapes[len(curve)].format(*map(_at, curve)) for curve in curves])


def _circles(centres: Iterable[complex], radius: float) -> str:
    return " ".join([f"{_at(centre)}circle({radius})" for centre in centres])
