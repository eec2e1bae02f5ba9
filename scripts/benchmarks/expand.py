"""The expansion of formulas."""

import argparse
from collections.abc import Iterator

from benchmarks.stopwatch import Row, best, figures
from coeffit.formulas import named
from coeffit.formulas.named import NAMED, ONLY_AT_ZERO


def expand(arguments: argparse.Namespace) -> Iterator[Row]:
    """`coeffit expand`, on two cores: to c⁷ at m = 0, and to c⁴ at general m."""
    yield ["formula", "m = 0, seconds", "units", "general m, seconds", "units"]
    # Given as a file, a formula is also searched for a tolerance.
    copies = {f"`{x}`, from a file": f"{named.__file__}:{x}" for x in ("bethe", "exp_numer")}
    for title, formula in ({f"`{name}`": name for name in NAMED} | copies).items():
        row = [title]
        for options in ("--order 7", "--order 4 --magnetization general"):
            if formula.endswith(ONLY_AT_ZERO) and "general" in options:
                row += ["", ""]
            else:
                cost = best(f"expand {formula} {options} --jobs 2", arguments.output)
                row += figures(cost)[:2]
        yield row


PARTS = {"expand": expand}
