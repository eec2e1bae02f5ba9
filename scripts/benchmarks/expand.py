"""The expansion of formulas."""

import argparse
from collections.abc import Iterator

from benchmarks.stopwatch import Row, best, figures
from coeffit.formulas.named import NAMED, ONLY_AT_ZERO


def expand(arguments: argparse.Namespace) -> Iterator[Row]:
    """`coeffit expand`, on two cores: to c⁷ at m = 0, and to c⁴ at general m."""
    yield ["formula", "m = 0, seconds", "units", "general m, seconds", "units"]
    for name in NAMED:
        row = [f"`{name}`"]
        for options in ("--order 7", "--order 4 --magnetization general"):
            if name in ONLY_AT_ZERO and "general" in options:
                row += ["", ""]
            else:
                row += figures(best(f"expand {name} {options} --jobs 2", arguments.output))[:2]
        yield row


PARTS = {"expand": expand}
