"""The series for any number of states."""

import argparse
from collections.abc import Iterator

from benchmarks.stopwatch import Row, best, figures
from coeffit import derive, list_diagrams, load


def potts(arguments: argparse.Namespace) -> Iterator[Row]:
    """`coeffit derive --model potts`, on two cores."""
    yield ["order", "terms", "seconds", "units", "GiB"]
    for order in (10, 11, 12):
        cost = best(f"derive --model potts --order {order} --jobs 2", arguments.output)
        terms = f"{len(load(arguments.output).terms):,}"
        yield [str(order), terms, *figures(cost)]


def potts_fit(arguments: argparse.Namespace) -> Iterator[Row]:
    """`coeffit fit --model potts`, on two cores, against the closed rule."""
    yield ["order", "candidates", "seconds", "units", "GiB", "equals the rule"]
    for order in (5, 6, 7):
        timing = best(f"fit --model potts --order {order} --jobs 2", arguments.output)
        same = load(arguments.output) == derive(order, model="potts")
        candidates = len(list_diagrams(order, model="potts"))
        yield [str(order), str(candidates), *figures(timing), "yes" if same else "NO"]


PARTS = {"potts": potts, "potts-fit": potts_fit}
