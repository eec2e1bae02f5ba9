"""The certificate: whole commands on two cores, on tables that are derived first."""

import argparse
import subprocess
from collections.abc import Iterator

from benchmarks.stopwatch import COEFFIT, Row, figures, run

_SHORT_SECONDS = 30


def certify(arguments: argparse.Namespace) -> Iterator[Row]:
    """`coeffit certify` on two cores, reading a gzipped table."""
    requests = ["--order 17", "--order 19", "--magnetization general --order 13"]
    yield from _certificates([*requests, "--model potts --order 10"], arguments)


def certify_higher(arguments: argparse.Namespace) -> Iterator[Row]:
    """`coeffit certify` on two cores, at the highest orders."""
    requests = ["--order 21", "--magnetization general --order 14", "--model potts --order 11"]
    yield from _certificates(requests, arguments)


def _certificates(requests: list[str], arguments: argparse.Namespace) -> Iterator[Row]:
    yield ["table of `derive`", "seconds", "units", "GiB", "covered"]
    printed = arguments.output.with_name("certificate.txt")
    for request in requests:
        derive = [*COEFFIT, "derive", *request.split(), "--output", arguments.output]
        subprocess.run(derive, stdout=subprocess.DEVNULL, check=True)
        words = ["sh", "-c", 'exec "$@" > "$0"', printed, *COEFFIT, "certify", arguments.output]
        words += ["--jobs", 2]
        cost = run(words)
        if cost.seconds < _SHORT_SECONDS:
            cost = min(cost, run(words), run(words))
        complete = "certified: every coefficient" in printed.read_text()
        yield [f"`{request}`", *figures(cost), "every term" if complete else "in part"]


PARTS = {"certify": certify, "certify-higher": certify_higher}
