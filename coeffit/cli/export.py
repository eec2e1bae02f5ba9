"""``coeffit export``: a table as typeset diagrams, algebra or a spreadsheet."""

import argparse
import sys

from coeffit.errors import Refused

SUMMARY = "write a table as typeset diagrams, algebra or a spreadsheet"
EXAMPLE = (
    "coeffit export zero-irreducible --format latex --quantity coupling --order 7 --min-spins 3"
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument(
        "table",
        metavar="TABLE",
        help="a file from fit, derive or expand, or a shipped table: zero-irreducible, "
        "general-irreducible, zero-full, general-full or potts",
    )
    parser.add_argument(
        "--format",
        required=True,
        choices=("latex", "pdf", "html", "sympy", "mathematica", "csv"),
        help="what to write",
    )
    parser.add_argument(
        "--quantity",
        choices=("entropy", "coupling", "field"),
        help="which series (default: entropy, or an expanded formula's own)",
    )
    parser.add_argument(
        "--order", type=int, metavar="N", help="stop at c^N in J (default: the whole table)"
    )
    parser.add_argument("--from-order", type=int, metavar="N", help="leave out the orders below N")
    parser.add_argument(
        "--min-spins",
        type=int,
        metavar="K",
        help="leave out the terms of fewer spins; 3 gives J - J^(2-spin+loop) in the irreducible "
        "basis",
    )
    parser.add_argument(
        "--variables",
        choices=("r", "K"),
        default="r",
        help="r and s, or the paper's K, L and m (default: r)",
    )
    parser.add_argument(
        "--differences",
        action="store_true",
        help="of an expanded formula: the formula less the exact series",
    )
    parser.add_argument("--output", metavar="FILE", help="default: standard output")
    parser.add_argument(
        "--notation",
        choices=("diagrams", "sums"),
        default="diagrams",
        help="latex: pictures in TikZ, or sums over indices (default: diagrams)",
    )
    parser.add_argument(
        "--fragment", action="store_true", help="latex: only the equation, for \\input"
    )


def run(arguments: argparse.Namespace) -> None:
    """Export the table."""
    if arguments.format == "pdf" and arguments.output is None and sys.stdout.isatty():
        raise Refused("a PDF cannot be shown in a terminal; add --output FILE")
    from coeffit.exports import export

    content = export(
        arguments.table,
        arguments.format,
        quantity=arguments.quantity,
        order=arguments.order,
        output=arguments.output,
        notation=arguments.notation,
        fragment=arguments.fragment,
        from_order=arguments.from_order,
        min_spins=arguments.min_spins,
        variables=arguments.variables,
        differences=arguments.differences,
    )
    if arguments.format == "csv" and len(content.splitlines()) == 1:
        print("coeffit: the series has no terms here, so no rows", file=sys.stderr)
    if arguments.output is None:
        if isinstance(content, bytes):
            sys.stdout.buffer.write(content)
        else:
            sys.stdout.write(content)
