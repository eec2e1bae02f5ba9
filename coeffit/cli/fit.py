"""``coeffit fit``."""

import argparse
import os
import sys

from coeffit.cli.listing import deliver
from coeffit.cli.series_options import add_batch_options, add_series_options, shared_options

SUMMARY = "fit the coefficients from high-precision numerics, as the paper did"
EXAMPLE = "coeffit fit --order 7 --scale 1e-7 --digits 400 --output c7.json"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    add_series_options(parser)
    parser.add_argument(
        "--digits", type=int, metavar="D", help="(default: 400, unless the order needs more)"
    )
    parser.add_argument(
        "--scale", metavar="EPS", help="the largest correlation in a sample (default: 1e-25)"
    )
    parser.add_argument("--seed", type=int, default=0, help="of the random samples (default: 0)")
    parser.add_argument(
        "--engine",
        choices=["tuned", "plain"],
        default="tuned",
        help="plain lists the diagrams with networkx and minimizes with mpmath (default: tuned)",
    )
    add_batch_options(parser)


def run(arguments: argparse.Namespace) -> None:
    """Fit, then print the table and the fit's diagnostics."""
    options = shared_options(arguments)
    if "numpy" not in sys.modules:  # the fit uses no BLAS threads, and idle ones spin on a core
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from coeffit.fitting import fit

    options |= {name: getattr(arguments, name) for name in ("digits", "scale", "seed", "engine")}
    expansion = fit(**options)
    deliver(expansion, arguments.output)
    print(
        "scale {scale}, {digits} digits, seed {seed}\n"
        "worst distance from a fraction: {deviation:.1e}\n"
        "worst condition number:         {condition:.1e}\n"
        "residual on fresh samples:      {residual:.1e} of the top order, "
        "at scale 1e-40".format(**expansion.details)
    )
