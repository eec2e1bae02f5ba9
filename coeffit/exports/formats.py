"""Check a request for an export, and hand it to its format."""

import os
from collections.abc import Callable, Collection
from functools import partial

from coeffit.errors import Refused
from coeffit.expansion import Expansion, load
from coeffit.expansion.derivatives import QUANTITIES
from coeffit.exports.algebra import mathematica_source, sympy_source
from coeffit.exports.latex import latex_source
from coeffit.exports.series import Series
from coeffit.exports.spreadsheet import csv_table
from coeffit.exports.webpage import html_page
from coeffit.runtime.reading import PathLike
from coeffit.runtime.writing import check_writable, write_file

# Without an explicit order, a longer series is more likely an oversight than a wish.
MOST_DRAWN_TERMS = 30_000
MOST_WRITTEN_TERMS = 300_000


def export(
    expansion: Expansion | PathLike,
    format: str,
    *,
    quantity: str = "entropy",
    order: int | None = None,
    output: PathLike | None = None,
    notation: str = "diagrams",
    fragment: bool = False,
) -> str | bytes:
    """Return an expansion in another format, and write it to ``output`` if that is given.

    ``expansion`` may also be a table's path or a shipped table's name. ``format`` is ``latex``,
    ``pdf`` (which gives bytes), ``html``, ``sympy``, ``mathematica`` or ``csv``, and ``quantity``
    is ``entropy``, ``coupling`` or ``field``. For LaTeX, ``notation`` is ``diagrams`` or ``sums``,
    and ``fragment`` leaves out the document around the equation.

    >>> source = export("zero-full", "sympy", quantity="coupling", order=3)
    >>> exec(source, module := {})
    >>> module["coupling"](2, 0, 1)
    c_0_1**3/3 + c_0_1
    """
    writers: dict[str, Callable[[Series], str | bytes]] = {
        "latex": partial(latex_source, notation=notation, fragment=fragment),
        "pdf": _pdf_sheet,
        "html": html_page,
        "sympy": sympy_source,
        "mathematica": mathematica_source,
        "csv": csv_table,
    }
    _check_choice("format", format, writers)
    _check_choice("quantity", quantity, QUANTITIES)
    _check_choice("notation", notation, ("diagrams", "sums"))
    if format != "latex" and (fragment or notation != "diagrams"):
        raise Refused(f"--fragment and --notation apply only to latex; leave them out for {format}")
    if output is not None:
        check_writable(output)
    if not isinstance(expansion, Expansion):
        if output is not None:
            _check_distinct(expansion, output)
        expansion = load(expansion, order)
    elif order is not None:
        expansion = expansion.truncated(order)
    drawn = format in ("latex", "pdf", "html") and notation == "diagrams"
    limit = MOST_DRAWN_TERMS if drawn else MOST_WRITTEN_TERMS
    content = writers[format](Series.of(expansion, quantity, limit if order is None else None))
    if output is not None:
        write_file(output, content)
    return content


def _pdf_sheet(series: Series) -> bytes:
    from coeffit.exports.pdf import pdf_sheet  # Only this format pays for loading its libraries.

    return pdf_sheet(series)


def _check_choice(option: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise Refused(f"{option} must be one of {', '.join(choices)}, not {value!r:.40}")


def _check_distinct(table: PathLike, output: PathLike) -> None:
    if os.path.isfile(table) and os.path.isfile(output) and os.path.samefile(table, output):
        raise Refused(f"{output} is the table itself; name another file for the output")
