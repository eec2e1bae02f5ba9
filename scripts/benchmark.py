"""Measure the series: its solver, fits, derivations and certificates. Print Markdown tables.

Usage: python scripts/benchmark.py [PART ...]

The unit is one plain mpmath Newton solve of 8 spins at 400 digits, timed in the same run. Commands
are timed whole, start-up included, with their compiled code cached. Run it on an idle machine.
"""

import argparse
import tempfile
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

from benchmarks.stopwatch import print_parts, unit
from parts import parse_parts

MODULES = ("fit", "expand", "derive", "certify", "potts")


def main() -> None:
    """Run the parts that were asked for."""
    modules = [import_module(n) for name in MODULES if find_spec(n := f"benchmarks.{name}")]
    parts = {name: part for module in modules for name, part in module.PARTS.items()}
    arguments = parse_parts(argparse.ArgumentParser(description="Time the series."), parts)
    print(f"One unit is {unit():.2f} seconds.\n")
    with tempfile.TemporaryDirectory() as folder:
        arguments.output = Path(folder, "table.json.gz")
        print_parts(parts, arguments)


if __name__ == "__main__":
    main()
