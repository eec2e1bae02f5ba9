"""``coeffit diagrams``."""

import argparse
from collections import Counter

from coeffit.cli.listing import monomial, print_columns
from coeffit.cli.series_options import add_series_options, series_options

SUMMARY = "list the diagrams up to an order, with their names and symmetry numbers"
EXAMPLE = "coeffit diagrams --order 7 --basis full --count"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    add_series_options(parser)
    parser.add_argument("--count", action="store_true", help="print only how many there are")
    parser.add_argument(
        "--enumerator",
        choices=["growth", "networkx"],
        default="growth",
        help="networkx gives the same list by a slow, independent route (default: growth)",
    )


def run(arguments: argparse.Namespace) -> None:
    """Print the diagrams, or their numbers at each order."""
    from coeffit.diagrams import list_diagrams

    diagrams = list_diagrams(enumerator=arguments.enumerator, **series_options(arguments))
    if not arguments.count:
        rows = (
            (d.lines - 1, d.name, max(d.spins) + 1, d.symmetry, monomial(d, arguments.model))
            for d in diagrams
        )
        print_columns(("order", "diagram", "spins", "symmetry", "monomial"), rows, "><>><")
        return
    terms = Counter(d.lines for d in diagrams)
    graphs = Counter(lines for lines, _ in {(d.lines, d.name) for d in diagrams})
    counts = [(n - 1, n, graphs[n], terms[n]) for n in range(2, arguments.order + 2)]
    total = ("total", "", graphs.total(), terms.total())
    print_columns(("order", "lines", "multigraphs", "diagrams"), [*counts, total], ">>>>")
