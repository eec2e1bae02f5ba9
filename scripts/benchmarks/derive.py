"""The recursion."""

import argparse
from collections.abc import Iterator

from benchmarks.stopwatch import Row, best, figures
from coeffit import load


def derive(arguments: argparse.Namespace) -> Iterator[Row]:
    """`coeffit derive` on two cores, up to the shipped orders."""
    orders = {"zero": (13, 15, 16, 17), "general": (10, 11, 12)}
    requests = [(kind, "irreducible", order) for kind in orders for order in orders[kind]]
    yield from _derivations([*requests, ("zero", "full", 11), ("general", "full", 9)], arguments)


def higher(arguments: argparse.Namespace) -> Iterator[Row]:
    """`coeffit derive` on two cores, beyond the shipped orders."""
    requests = [("zero", "irreducible", 18), ("zero", "irreducible", 19)]
    yield from _derivations([*requests, ("general", "irreducible", 13)], arguments)


def _derivations(
    requests: list[tuple[str, str, int]], arguments: argparse.Namespace
) -> Iterator[Row]:
    yield ["m", "basis", "order", "terms", "seconds", "units", "GiB"]
    for magnetization, basis, order in requests:
        options = f"--magnetization {magnetization} --basis {basis} --order {order} --jobs 2"
        cost = best(f"derive {options}", arguments.output)
        terms = f"{len(load(arguments.output).terms):,}"
        yield [magnetization, basis, str(order), terms, *figures(cost)]


PARTS = {"derive": derive, "higher": higher}
