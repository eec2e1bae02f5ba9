"""One self-contained web page, which holds every term and shows a filtered few at a time."""

import json
from string import Template

from coeffit.diagrams.marked import Term
from coeffit.drawing.svg import svg_element
from coeffit.expansion.notation.equations import equation
from coeffit.expansion.notation.markup import signed, tagged
from coeffit.expansion.notation.monomials import monomial_latex, sum_latex
from coeffit.expansion.notation.series import Series
from coeffit.exports import words
from coeffit.exports.latex import TIKZ_OPTIONS, diagram_latex
from coeffit.exports.templates import read_template

# In pixels.
_PICTURE_WIDTH, _PICTURE_HEIGHT, _UNIT = 190, 140, 52


def html_page(series: Series) -> str:
    """Return the page. It loads nothing, and holds no text from the table's file."""
    terms = [_card(term, series) for term in words.with_progress(series)]
    page = Template(read_template("page.html")).substitute(
        title=words.title(series),
        equation=tagged(f"${equation(series)}$"),
        explanation=tagged(f"{words.definitions(series)} {words.legend(series)}"),
        style=read_template("page.css"),
        terms=json.dumps(terms, separators=(",", ":")).replace("</", r"<\/"),
        script=read_template("page.js"),
    )
    return page.encode("ascii", "xmlcharrefreplace").decode()  # safe in any terminal's encoding


def _card(term: Term, series: Series) -> dict[str, str | int]:
    picture = term.picture()
    unit = picture.fit(_PICTURE_WIDTH, _PICTURE_HEIGHT, _UNIT)
    return {
        "name": term.name,
        "order": series.order_of(term),
        "spins": term.spins,
        "coefficient": signed(term.coefficient),
        "symmetry": str(term.symmetry),
        "monomial": monomial_latex(term.monomial(), series.letter).replace(r"\rho", "ρ"),
        "svg": svg_element(picture, unit).replace('"', "'"),
        "sum": sum_latex([term], series.letter),
        "tikz": diagram_latex(term, picture, TIKZ_OPTIONS),
    }
