"""Print tables on the terminal."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Sequence
from itertools import chain, islice
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from coeffit.diagrams import Diagram
    from coeffit.expansion import Expansion

_TERMS_SHOWN_BESIDE_A_FILE = 200
_ROWS_ALIGNED_TOGETHER = 100_000


def print_columns(header: Sequence[str], rows: Iterable[Sequence[object]], align: str) -> None:
    """Print aligned columns. ``align`` holds ``<`` or ``>`` for each."""
    cells = chain([header], ([str(cell) for cell in row] for row in rows))
    while page := list(islice(cells, _ROWS_ALIGNED_TOGETHER)):
        widths = [max(map(len, column)) for column in zip(*page, strict=True)]
        layout = "  ".join(f"{{:{side}{width}}}" for side, width in zip(align, widths, strict=True))
        sys.stdout.writelines(layout.format(*row).rstrip() + "\n" for row in page)


def monomial(diagram: Diagram, model: str | None) -> str:
    """Write a diagram's monomial. In the Potts model a line is a factor ρ between two copies."""
    return diagram.monomial.replace("r", "rho") if model == "potts" else diagram.monomial


def deliver(expansion: Expansion, output: str | None, **batch: Any) -> None:
    """Save an expansion if asked, then print it. A long table that was saved is not printed."""
    from coeffit.expansion import save

    if output is not None:
        save(expansion, output, **batch)
    if output is None or len(expansion.terms) <= _TERMS_SHOWN_BESIDE_A_FILE:
        terms = expansion.terms.items()
        rows = ((d.lines - 1, d.name, monomial(d, expansion.model), x) for d, x in terms)
        print_columns(("order", "diagram", "monomial", "fraction"), rows, "><<>")
        print()
    series = "S - S0" if expansion.basis == "full" else "S - S0 - log det(1 + r)/2"
    written = "" if output is None else f", written to {output}"
    count = f"{len(expansion.terms)} term{'s' * (len(expansion.terms) != 1)}"
    potts = expansion.model == "potts"
    scope = "for any number of states" if potts else f"at {expansion.magnetization} magnetization"
    print(f"{count} of {series} to order {expansion.order}, {scope}{written}")
