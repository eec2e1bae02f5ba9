"""Measure the solver, the fit and the recursion, and print Markdown tables.

Usage: python scripts/benchmark.py [solver] [fit] [cores] [derive] [higher]

The unit is one plain mpmath Newton solve of 8 spins at 400 digits, timed in the same run. Commands
are timed whole, start-up included, with their compiled code cached. Run it on an idle machine.
"""

import argparse
import subprocess
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction
from functools import cache, partial
from pathlib import Path
from statistics import mean

import mpmath
from parts import parse_parts
from stopwatch import COEFFIT, Row, Run, print_parts, run, seconds

from coeffit import load, solve
from coeffit.exact.plain import solve_plainly
from coeffit.exact.samples import draw_sample

_SPINS = 8


def correlations(scale: str) -> list[list[Fraction]]:
    """Return a sample like those of the fit."""
    return [[Fraction(scale) * x / 9 for x in row] for row in draw_sample("unit", _SPINS, 9, 0)]


@cache
def unit() -> float:
    """Return the seconds of one plain solve."""
    return seconds(partial(solve_plainly, [0] * _SPINS, correlations("1e-25")), 5)


def best(request: str, output: Path) -> Run:
    """Time a command: the best of three runs if it is short."""
    words = [*COEFFIT, *request.split(), "--output", output]
    first = run(words)
    return first if first.seconds > 30 else min(first, run(words), run(words))


def figures(cost: Run) -> Row:
    """Return a command's seconds, units and GiB."""
    return [f"{cost.seconds:.1f}", f"{cost.seconds / unit():.1f}", f"{cost.gibibytes:.2f}"]


def solver(arguments: argparse.Namespace) -> Iterator[Row]:
    """S, h and J of 8 spins to 400 digits, by both solvers on the same sample."""
    yield ["scale", "plain, seconds", "tuned, seconds", "plain / tuned", "largest difference"]
    for scale in ("1e-25", "1e-7"):
        calls = [partial(x, [0] * _SPINS, correlations(scale)) for x in (solve_plainly, solve)]
        plain, tuned = (seconds(call, 5) for call in calls)
        a, b = ([x.entropy, *x.fields, *sum(x.couplings, ())] for x in (call() for call in calls))
        difference = mpmath.nstr(max(abs(x - y) for x, y in zip(a, b, strict=True)), 1)
        yield [scale, f"{plain:.2f}", f"{tuned:.4f}", f"{plain / tuned:.0f}", difference]


def fit(arguments: argparse.Namespace) -> Iterator[Row]:
    """`coeffit fit`, on two cores."""
    yield ["options", "seconds", "units", "GiB"]
    for options in (
        "--basis full --order 7",
        "--basis full --order 9",
        "--order 13",
        "--order 14",
        "--magnetization general --order 7",
        "--magnetization general --order 9",
    ):
        yield [f"`{options}`", *figures(best(f"fit {options} --jobs 2", arguments.output))]


def cores(arguments: argparse.Namespace) -> Iterator[Row]:
    """What a second core gives `fit`, and what it gives two separate one-core runs: the ceiling."""
    yield ["options", "one core, seconds", "two cores", "one / two", "ceiling"]
    for order, repeats in ((13, 9), (14, 3), (15, 1)):
        timed = partial(_fit_seconds, order)
        with ThreadPoolExecutor(2) as pool:
            rounds = [(timed(1), timed(2), mean(pool.map(timed, [1, 1]))) for _ in range(repeats)]
        alone, shared, crowded = map(min, zip(*rounds, strict=True))
        ratios = [f"{alone / shared:.2f}", f"{2 * alone / crowded:.2f}"]
        yield [f"`--order {order}`", f"{alone:.1f}", f"{shared:.1f}", *ratios]


def _fit_seconds(order: int, jobs: int) -> float:
    """Time a fit without sampling its memory, which would take some of the second core."""
    words = [*COEFFIT, "fit", f"--order={order}", f"--jobs={jobs}"]
    return seconds(partial(subprocess.check_call, words, stdout=subprocess.DEVNULL))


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


def main() -> None:
    """Run the parts that were asked for."""
    parts = {"solver": solver, "fit": fit, "cores": cores, "derive": derive, "higher": higher}
    arguments = parse_parts(argparse.ArgumentParser(description="Time fit and derive."), parts)
    print(f"One unit is {unit():.2f} seconds.\n")
    with tempfile.TemporaryDirectory() as folder:
        arguments.output = Path(folder, "table.json.gz")
        print_parts(parts, arguments)


if __name__ == "__main__":
    main()
