"""``coeffit certify``."""

import argparse

from coeffit.cli.listing import print_columns
from coeffit.errors import CheckFailed

SUMMARY = "check a table against the exact entropy, on fresh random samples"
EXAMPLE = "coeffit certify c15.json.gz"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    parser.add_argument("table", metavar="TABLE", help="a table's file, or a shipped table's name")
    parser.add_argument(
        "--spins",
        type=int,
        metavar="N",
        help="use up to N spins, however long it takes (default: what each order needs, "
        "if that takes no more than minutes)",
    )
    parser.add_argument("--seed", type=int, help="repeat an earlier run's samples (default: new)")
    parser.add_argument("--jobs", type=int, metavar="N", help="cores to use (default: all)")


def run(arguments: argparse.Namespace) -> None:
    """Print what was covered at each order, and fail at the first bad one."""
    from coeffit.certification import certify

    result = certify(
        arguments.table, spins=arguments.spins, seed=arguments.seed, jobs=arguments.jobs
    )
    if not result:
        verdict = f"first bad order: {result.first_bad_order}"
        print(f"not certified; {verdict}")
        raise CheckFailed(f"{verdict}: {result.reason} (--seed {result.seed})")
    rows = [
        (order, spins, needed, "all" if spins >= needed else f"those with up to {spins} vertices")
        for order, spins in result.spins.items()
        for needed in [result.spins_needed[order]]
    ]
    print_columns(("order", "spins", "needed", "diagrams covered"), rows, ">>><")
    print(f"\n{result.samples} samples at up to {result.digits} digits (--seed {result.seed})")
    if result.complete:
        print(f"certified: every coefficient to order {len(rows)} agrees with the exact entropy")
    else:
        print(
            f"certified in part: all that was covered agrees with the exact entropy. Larger "
            f"diagrams were not checked, and the table holds {result.unchecked_terms} of them; "
            f"--spins {max(result.spins_needed.values())} would cover them."
        )
