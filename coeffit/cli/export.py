"""``coeffit export``: a table as typeset diagrams, algebra or a spreadsheet."""

import argparse
import sys

from coeffit.errors import Refused

SUMMARY = "write a table as typeset diagrams, algebra or a spreadsheet"
EXAMPLE = "coeffit export zero-irreducible --format latex --quantity coupling --order 7"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument(
        "table",
        metavar="TABLE",
        help="a table's file, or zero-irreducible, general-irreducible, zero-full or general-full",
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
        default="entropy",
        help="which series (default: entropy)",
    )
    parser.add_argument(
        "--order", type=int, metavar="N", help="stop at c^N in J (default: the whole table)"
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
    )
    if arguments.format == "csv" and len(content.splitlines()) == 1:
        print(f"coeffit: the {arguments.quantity} has no terms here, so no rows", file=sys.stderr)
    if arguments.output is None:
        if isinstance(content, bytes):
            sys.stdout.buffer.write(content)
        else:
            sys.stdout.write(content)
