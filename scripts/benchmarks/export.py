"""Time each export of a large table, as a whole command, and print a Markdown table.

Usage: python scripts/benchmark_export.py [--terms 10000] [--table zero-irreducible] [--pdflatex]
"""

import argparse
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path

from benchmarks.stopwatch import COEFFIT, Row, print_table, run
from coeffit import Expansion, load, save
from coeffit.expansion.terms import Terms

REQUESTS = ("csv", "sympy", "mathematica", "latex --notation sums", "latex", "pdf", "html")
PDFLATEX = ["pdflatex", "-interaction=batchmode", "-halt-on-error", "out.tex"]


def exports(table: Expansion, folder: Path, compile_latex: bool) -> Iterator[Row]:
    """Export a table in every format."""
    yield [f"`--format`, {len(table.terms):,} terms", "seconds", "MB"]
    save(table, folder / "table.json")
    export = [*COEFFIT, "export", "table.json", "--output", "out.tex"]
    run([*export, "--format", "html", "--order", "5"], folder)  # fills Numba's cache
    for request in REQUESTS:
        options = ["--order", str(table.order), "--format", *request.split()]
        steps = [(f"`{request}`", [*export, *options], "out.tex")]
        if compile_latex and request.startswith("latex"):
            steps.append(("then pdflatex", PDFLATEX, "out.pdf"))
        for label, words, output in steps:
            elapsed = run(words, folder).seconds
            yield [label, f"{elapsed:.1f}", f"{(folder / output).stat().st_size / 1e6:.1f}"]


def main() -> None:
    """Time the exports of a table's first terms."""
    parser = argparse.ArgumentParser(description="Time each export of a large table.")
    parser.add_argument("--table", default="zero-irreducible")
    parser.add_argument("--terms", type=int, default=10_000)
    parser.add_argument("--pdflatex", action="store_true", help="also compile the LaTeX documents")
    arguments = parser.parse_args()
    whole = load(arguments.table)
    table = replace(whole, terms=Terms.of(dict(islice(whole.terms.items(), arguments.terms))))
    with tempfile.TemporaryDirectory() as folder:
        print_table(exports(table, Path(folder), arguments.pdflatex))
