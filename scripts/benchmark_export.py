"""Time each export of a large table, as a whole command, and print a Markdown table.

Usage: python scripts/benchmark_export.py [--terms 10000] [--table zero-irreducible] [--pdflatex]
"""

import argparse
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from itertools import islice
from pathlib import Path

from coeffit.expansion import load, save

REQUESTS = ("csv", "sympy", "mathematica", "latex --notation sums", "latex", "pdf", "html")


def seconds(command: list[str], folder: Path) -> float:
    """Run a command, and return how long it took."""
    start = time.perf_counter()
    subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - start


def main() -> None:
    """Export the first terms of a table in every format."""
    parser = argparse.ArgumentParser(description="Time each export of a large table.")
    parser.add_argument("--table", default="zero-irreducible")
    parser.add_argument("--terms", type=int, default=10_000)
    parser.add_argument("--pdflatex", action="store_true", help="also compile the LaTeX documents")
    arguments = parser.parse_args()
    whole = load(arguments.table)
    table = replace(whole, terms=dict(islice(whole.terms.items(), arguments.terms)))
    export = [sys.executable, "-m", "coeffit", "export", "table.json", "--output", "out.tex"]
    print(f"| `--format`, {len(table.terms):,} terms | seconds | MB |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        save(table, folder / "table.json")
        seconds([*export, "--format", "html", "--order", "5"], folder)  # fills Numba's cache
        for request in REQUESTS:
            options = ["--order", str(table.order), "--format", *request.split()]
            steps = [(f"`{request}`", [*export, *options], "out.tex")]
            if arguments.pdflatex and request.startswith("latex"):
                pdflatex = ["pdflatex", "-interaction=batchmode", "-halt-on-error", "out.tex"]
                steps.append(("then pdflatex", pdflatex, "out.pdf"))
            for label, command, output in steps:
                elapsed = seconds(command, folder)
                megabytes = (folder / output).stat().st_size / 1e6
                print(f"| {label} | {elapsed:.1f} | {megabytes:.1f} |", flush=True)


if __name__ == "__main__":
    main()
