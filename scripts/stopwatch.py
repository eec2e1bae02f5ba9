"""What the benchmarks share: timing a call or a whole command, and printing their tables."""

import argparse
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

COEFFIT = (sys.executable, "-m", "coeffit")
_SAMPLING_SECONDS = 0.05

Row = list[str]
Part = Callable[[argparse.Namespace], Iterator[Row]]


class Run(NamedTuple):
    """What a command cost."""

    seconds: float
    gibibytes: float
    """The peak of the resident memory of the command and its workers together, as sampled."""
    status: int


def seconds(function: Callable[[], object], repeats: int = 1) -> float:
    """Return the least time of some calls."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)


def run(words: Sequence[object], folder: Path | None = None, allowed: Sequence[int] = (0,)) -> Run:
    """Run a command, which must end with an allowed status, and discard its output."""
    start, peak = time.perf_counter(), 0
    with subprocess.Popen(list(map(str, words)), cwd=folder, stdout=subprocess.DEVNULL) as child:
        while child.poll() is None:
            with suppress(psutil.Error):
                parent = psutil.Process(child.pid)
                peak = max(peak, sum(x.memory_info().rss for x in [parent, *parent.children()]))
            with suppress(subprocess.TimeoutExpired):
                child.wait(_SAMPLING_SECONDS)
    if child.returncode not in allowed:
        raise subprocess.CalledProcessError(child.returncode, child.args)
    return Run(time.perf_counter() - start, peak / 2**30, child.returncode)


def print_table(rows: Iterable[Row]) -> None:
    """Print rows as Markdown while they come. The first is the header."""
    for n, row in enumerate(rows):
        print(f"| {' | '.join(row)} |", flush=True)
        if n == 0:
            print("|---" * len(row) + "|")
    print()


def print_parts(parts: Mapping[str, Part], arguments: argparse.Namespace) -> None:
    """Print the table of each part that was asked for, under its description."""
    for name in arguments.parts:
        print(f"{parts[name].__doc__}\n")
        print_table(parts[name](arguments))
