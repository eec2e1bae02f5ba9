"""The terms as CSV, one a row, in cells that no spreadsheet takes for a date or a formula."""

import csv
import io

from coeffit.expansion.notation import monomial_latex
from coeffit.exports.markup import plain
from coeffit.exports.series import Series

_COLUMNS = "name order spins numerator denominator fraction symmetry monomial edges powers equation"


def csv_table(series: Series) -> str:
    """Return the table. ``fraction`` is text, so it keeps more digits than a numeric cell's 15."""
    file = io.StringIO()
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(_COLUMNS.split())
    equation = plain(series.equation)
    for term in series.terms:
        value, (edges, powers) = term.coefficient, term.factors()
        monomial = plain(f"${monomial_latex(edges, powers, series.letter)}$")
        writer.writerow(
            [
                *(term.name, term.order, len(powers)),
                *(value.numerator, value.denominator, f"[{value}]", term.symmetry),
                *(monomial, [list(edge) for edge in edges], powers, equation),
            ]
        )
    return file.getvalue()
