"""``coeffit derive``."""

import argparse

from coeffit.cli.listing import deliver
from coeffit.cli.series_options import add_batch_options, add_series_options, shared_options

SUMMARY = "derive the coefficients exactly, by an integer recursion"
EXAMPLE = "coeffit derive --order 15 --checkpoint work --output c15.json.gz"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    add_series_options(parser)
    add_batch_options(parser)


def run(arguments: argparse.Namespace) -> None:
    """Derive, then print the table."""
    options = shared_options(arguments)
    from coeffit.derivation import derive

    batch = {name: getattr(arguments, name) for name in ("jobs", "checkpoint", "scheduler")}
    deliver(derive(**options), arguments.output, **batch)
