"""One self-contained web page, which holds every term and shows a filtered few at a time."""

import json
from string import Template

from coeffit.diagrams.marked import Term
from coeffit.drawing.svg import svg_element
from coeffit.expansion.notation import monomial_latex
from coeffit.exports.latex import TIKZ_OPTIONS, diagram_latex, sum_latex
from coeffit.exports.markup import signed, tagged
from coeffit.exports.series import Series
from coeffit.exports.templates import read_template

# In pixels.
_PICTURE_WIDTH, _PICTURE_HEIGHT, _UNIT = 190, 140, 52


def html_page(series: Series) -> str:
    """Return the page. It loads nothing, and holds no text from the table's file."""
    terms = [_card(term, series.letter) for term in series.with_progress()]
    page = Template(read_template("page.html")).substitute(
        title=series.title,
        equation=tagged(series.equation),
        explanation=tagged(f"{series.definitions} {series.legend}"),
        style=read_template("page.css"),
        terms=json.dumps(terms, separators=(",", ":")).replace("</", r"<\/"),
        script=read_template("page.js"),
    )
    return page.encode("ascii", "xmlcharrefreplace").decode()  # safe in any terminal's encoding


def _card(term: Term, letter: str) -> dict[str, str | int]:
    picture = term.picture()
    unit = picture.fit(_PICTURE_WIDTH, _PICTURE_HEIGHT, _UNIT)
    return {
        "name": term.name,
        "order": term.order,
        "spins": len(term.powers),
        "coefficient": signed(term.coefficient),
        "symmetry": str(term.symmetry),
        "monomial": monomial_latex(*term.factors(), letter),
        "svg": svg_element(picture, unit).replace('"', "'"),
        "sum": sum_latex(term, letter),
        "tikz": diagram_latex(term, picture, TIKZ_OPTIONS),
    }
