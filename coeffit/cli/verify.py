"""``coeffit verify``: the audit of the paper."""

import argparse

SUMMARY = "test each formula of Sessak and Monasson's paper as it is printed"
EXAMPLE = "coeffit verify --only exp_numer"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print the report as JSON")
    parser.add_argument(
        "--evidence", action="store_true", help="show every check in full, not only the findings"
    )
    parser.add_argument(
        "--only",
        metavar="LABEL",
        nargs="+",
        action="extend",
        help="run only the checks with these labels, and show them in full",
    )


def run(arguments: argparse.Namespace) -> None:
    from coeffit.audit import verify
    from coeffit.audit.report import as_json, as_text

    checks = verify(only=arguments.only)
    detailed = arguments.evidence or bool(arguments.only)
    print(as_json(checks) if arguments.json else as_text(checks, detailed=detailed), end="")
