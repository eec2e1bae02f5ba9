"""The series as a LaTeX equation, with diagrams in TikZ or with sums over indices.

Each term is a small formula of its own, and each order is a ragged paragraph. So TeX breaks the
equation to suit any column and page, and never holds more than one paragraph in its memory.
"""

import textwrap
from collections.abc import Iterable, Iterator

from coeffit.diagrams.marked import Term
from coeffit.drawing.arcs import Curve
from coeffit.drawing.picture import BAND_OPACITY, BAND_WIDTH, DOT_RADIUS, RING_RADIUS, Picture
from coeffit.expansion.notation.equations import known_part, left_side
from coeffit.expansion.notation.monomials import index_sums, remainder, signed_factor
from coeffit.expansion.notation.series import Series
from coeffit.exports import words

_UNIT = 7  # millimetres
TIKZ_OPTIONS = (
    f"x={_UNIT}mm, y={_UNIT}mm, line width=0.5pt, "
    "baseline={([yshift=-0.58ex]current bounding box.center)}"
)

_TERMS_A_PARAGRAPH = 240
_OPENING = r"""\par\addvspace{\medskipamount}\begingroup
\raggedright \leftskip=3.6em \lineskip=1.2ex \lineskiplimit=1.2ex \parskip=0pt
\relpenalty=10000 \binoppenalty=700
\noindent\hspace*{-3.6em}%"""
_CLOSING = r"\par\endgroup\addvspace{\medskipamount}"
_PREAMBLE = r"""\documentclass[a4paper]{article}
\usepackage[margin=2cm]{geometry}
\usepackage{%s}
\begin{document}
\subsection*{%s}"""


def latex_source(series: Series, *, notation: str, fragment: bool) -> str:
    """Return a whole document, or only the equation with its explanation in comments."""
    drawn = notation == "diagrams"
    packages = "amsmath,tikz" if drawn else "amsmath"
    legend = words.legend(series) if drawn else words.sums_legend(series)
    explanation = textwrap.wrap(f"{words.definitions(series)} {legend}", 96, break_on_hyphens=False)
    equation = _equation(series, drawn)
    if fragment:
        comments = [f"{words.title(series)}. Needs \\usepackage{{{packages}}}.", *explanation]
        lines = [*(f"% {line}" for line in comments), *equation]
    else:
        head = _PREAMBLE % (packages, words.title(series))
        lines = [head, *explanation, *equation, r"\end{document}"]
    return "\n".join(lines) + "\n"


def diagram_latex(term: Term, picture: Picture, options: str) -> str:
    """Write a term as its coefficient and its picture, above its symmetry number."""
    commands = [rf"\useasboundingbox (0,0) rectangle {_at(picture.size)};"]
    for colour, strokes in picture.bands:
        red, green, blue = bytes.fromhex(colour)
        ink = f"color={{rgb,255:red,{red};green,{green};blue,{blue}}}, opacity={BAND_OPACITY}"
        width = f"line width={_UNIT * BAND_WIDTH:.1f}mm, line cap=round"
        commands.append(rf"\draw[{ink}, {width}] {_path(strokes)};")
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
    drawing = rf"\tikz[{options}]{{{' '.join(commands)}}}"
    caption = rf"\scriptscriptstyle\mathrm{{sym}}\;{term.symmetry}"
    return rf"{signed_factor(term.coefficient)} \,\underset{{{caption}}}{{{drawing}}}"


def _equation(series: Series, drawn: bool) -> Iterator[str]:
    known = known_part(series)
    yield _OPENING
    if drawn:
        yield rf"\tikzset{{diagram/.style={{{TIKZ_OPTIONS}}}}}%"
    yield rf"$\displaystyle {left_side(series)} = {{}}$"
    if known or not series.terms:
        yield rf"$\displaystyle {known or 0}$"
    yield r"\binoppenalty=10000 \spaceskip=0.5pt"
    follows, keep = bool(known), r"\nobreak"
    for order, terms in series.by_order(words.with_progress(series)):
        yield rf"\par{keep}\noindent\llap{{\footnotesize order\,\,{order}\enspace}}%"
        keep = ""
        pictures = ((diagram_latex(term, term.picture(), "diagram"), term.name) for term in terms)
        for number, (text, name) in enumerate(
            pictures if drawn else index_sums(terms, series.letter)
        ):
            if number and not number % _TERMS_A_PARAGRAPH:
                yield r"\par\noindent"
            yield rf"$\displaystyle {'{}' + text if follows else text.lstrip('+ ')}$ % {name}"
            follows = True
    if not series.vanishes:
        yield rf"$\displaystyle {{}}{remainder(series.lines)}$"
    yield _CLOSING


def _at(point: complex) -> str:
    return f"({point.real:.2f},{point.imag:.2f})"


def _path(curves: Iterable[Curve]) -> str:
    shapes = {2: "{}--{}", 4: "{}..controls{}and{}..{}"}
    return " ".join([shapes[len(curve)].format(*map(_at, curve)) for curve in curves])


def _circles(centres: Iterable[complex], radius: float) -> str:
    return " ".join([f"{_at(centre)}circle({radius})" for centre in centres])
