"""The series for any number of states."""

import argparse
from collections.abc import Iterator

from benchmarks.stopwatch import Row, best, figures
from coeffit import load


def potts(arguments: argparse.Namespace) -> Iterator[Row]:
    """`coeffit derive` and `coeffit fit` with `--model potts`, on two cores."""
    yield ["command", "order", "terms", "seconds", "units", "GiB"]
    for command, order in (("derive", 10), ("derive", 11), ("derive", 12), ("fit", 5)):
        cost = best(f"{command} --model potts --order {order} --jobs 2", arguments.output)
        terms = f"{len(load(arguments.output).terms):,}"
        yield [f"`{command}`", str(order), terms, *figures(cost)]


PARTS = {"potts": potts}
