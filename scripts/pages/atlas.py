"""Write the atlas in graphs/: sheets of diagrams with their coefficients, and plain lists.

Usage: python scripts/atlas.py [FOLDER]
"""

import argparse
from collections.abc import Sequence
from itertools import groupby
from pathlib import Path

from coeffit.diagrams import list_diagrams
from coeffit.diagrams.marked import Term
from coeffit.drawing.svg import svg_card, svg_element
from coeffit.expansion import load
from coeffit.exports.markup import signed
from coeffit.exports.series import Series
from coeffit.runtime.writing import write_file

# For each table, the order of its list, and the order to which each quantity is drawn.
CONTENTS = {
    "zero-irreducible": (13, {"entropy": 11, "coupling": 8}),
    "general-irreducible": (8, {"entropy": 7, "coupling": 5, "field": 4}),
    "zero-full": (9, {"entropy": 7, "coupling": 5}),
    "general-full": (6, {"entropy": 5, "coupling": 4, "field": 3}),
}
FIRST_DIAGRAMS = 9

# In pixels.
WIDTH, MARGIN, COLUMNS = 880, 20, 6
CELL_WIDTH, CELL_HEIGHT, PICTURE_HEIGHT = (WIDTH - 2 * MARGIN) / COLUMNS, 158, 104

INTRODUCTION = """# The atlas

The first diagrams of the expansion, with their exact coefficients. `python scripts/atlas.py` writes
this folder. For higher orders, [export](../docs/export.md) a table as a PDF or a web page.

![The first diagrams of the entropy at zero magnetization](first-diagrams.svg)

Order n is the power of c in the couplings, so a diagram of the entropy has n + 1 lines. A list
gives the order, name and symmetry number of every diagram that its basis allows, even one whose
coefficient is 0.

| magnetization | basis | pictures | list |
|---|---|---|---|
"""


def text(x: float, y: float, content: str, size: float, attributes: str = "") -> str:
    """Return a line of SVG text."""
    return f'<text x="{x:.0f}" y="{y:.0f}" font-size="{size:.3g}" {attributes}>{content}</text>\n'


def drawn(term: Term, centre: complex, box: complex, largest: float) -> str:
    """Return a term's picture, centred and fitted into a box."""
    picture = term.picture()
    unit = picture.fit(box.real, box.imag, largest)
    corner = centre - unit * picture.size / 2
    return svg_element(picture, unit, f'x="{corner.real:.0f}" y="{corner.imag:.0f}" ') + "\n"


def cell(term: Term, middle: float, top: float) -> str:
    """Return a picture above its coefficient and its name."""
    box, centred = complex(CELL_WIDTH - 10, PICTURE_HEIGHT), 'text-anchor="middle"'
    size = min(10.5, (CELL_WIDTH - 8) / (0.6 * len(term.name)))
    name_style = f'{centred} font-family="monospace" fill="#555"'
    return (
        drawn(term, complex(middle, top + PICTURE_HEIGHT / 2), box, 44)
        + text(middle, top + PICTURE_HEIGHT + 20, signed(term.coefficient), 19, centred)
        + text(middle, top + PICTURE_HEIGHT + 37, term.name, size, name_style)
    )


def sheet(terms: Sequence[Term]) -> str:
    """Return the terms in rows, under a heading for each order."""
    parts, top = [], 8.0
    for order, group in groupby(terms, lambda term: term.order):
        parts.append(text(MARGIN, top + 22, f"Order {order}", 16))
        parts.append(f'<path stroke="#bbb" d="M{MARGIN + 72} {top + 17.5}H{WIDTH - MARGIN}"/>')
        for number, term in enumerate(group):
            row, column = divmod(number, COLUMNS)
            middle = MARGIN + (column + 0.5) * CELL_WIDTH
            parts.append(cell(term, middle, top + 30 + row * CELL_HEIGHT))
        top += 24 + (row + 1) * CELL_HEIGHT
    return svg_card(WIDTH, top + 8, "\n" + "".join(parts)) + "\n"


def first_diagrams() -> str:
    """Return the start of the entropy at zero magnetization, as an equation in one strip."""
    terms = Series.of(load("zero-irreducible", 7), "entropy").terms[:FIRST_DIAGRAMS]
    italic = '<tspan font-style="italic">{}</tspan>'.format
    head = f"{italic('S')} = {italic('N')} log 2 + ½ log det(1 + {italic('c')})"
    parts, left, axis, unit = [text(MARGIN, 36, head, 21)], MARGIN + 18.0, 84, 35
    for term in terms:
        value = term.coefficient
        top, bottom = str(abs(value.numerator)), str(value.denominator)
        parts.append(text(left, axis + 7, signed(value)[0], 21))
        left += 18
        if value.denominator > 1:
            width = 9 * max(len(top), len(bottom)) + 4
            for digits, y in ((top, axis - 5), (bottom, axis + 17)):
                parts.append(text(left + width / 2, y, digits, 18, 'text-anchor="middle"'))
            parts.append(f'<path stroke="#111" d="M{left:.0f} {axis + 0.5}h{width}"/>')
            left += width + 3
        elif top != "1":
            parts.append(text(left, axis + 7, top, 21))
            left += 11 * len(top) + 2
        size = unit * term.picture().size
        parts.append(drawn(term, complex(left + size.real / 2, axis), size, unit))
        left += size.real + 6
    parts.append(text(left, axis + 7, "+ …", 21))
    return svg_card(left + 38 + MARGIN, 128, "\n" + "".join(parts)) + "\n"


def listing(magnetization: str, basis: str, order: int) -> str:
    """Return the order, name and symmetry number of each diagram, in columns."""
    diagrams = list_diagrams(order, magnetization=magnetization, basis=basis)
    rows = [("order", "name", "symmetry"), *((d.lines - 1, d.label, d.symmetry) for d in diagrams)]
    width = max(len(name) for _, name, _ in rows)
    return "".join(f"{order:<5}  {name:<{width}}  {symmetry}\n" for order, name, symmetry in rows)


def atlas() -> dict[str, str]:
    """Return the content of each file, by name."""
    files = {"README.md": INTRODUCTION, "first-diagrams.svg": first_diagrams()}
    for table, (listed, orders) in CONTENTS.items():
        magnetization, basis = table.split("-")
        files[f"{table}.txt"] = listing(magnetization, basis, listed)
        sections = []
        for quantity, order in orders.items():
            series = Series.of(load(table, order), quantity)
            files[f"{table}-{quantity}.svg"] = sheet(series.terms)
            sections.append(
                f"## {series.title}\n\n```math\n{series.equation.strip('$')}\n```\n\n"
                f"{series.definitions} {series.legend}\n\n"
                f"![{series.title}]({table}-{quantity}.svg)\n"
            )
        files[f"{table}.md"] = "\n".join([f"# The atlas: {table}\n", *sections])
        pictures = ", ".join(f"{quantity} to order {order}" for quantity, order in orders.items())
        count = files[f"{table}.txt"].count("\n") - 1
        files["README.md"] += (
            f"| {magnetization} | {basis} | [{pictures}]({table}.md) "
            f"| [{count} diagrams to order {listed}]({table}.txt) |\n"
        )
    return files


def main() -> None:
    """Write the files."""
    parser = argparse.ArgumentParser(description="Write the atlas of diagrams.")
    default = Path(__file__).resolve().parents[2] / "graphs"
    parser.add_argument("folder", nargs="?", type=Path, default=default)
    folder = parser.parse_args().folder
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in atlas().items():
        write_file(folder / name, content)
