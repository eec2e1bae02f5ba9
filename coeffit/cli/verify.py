"""``coeffit verify``: the audit of the paper."""

import argparse

from coeffit.errors import Refused

SUMMARY = "test each formula of Sessak and Monasson's paper as it is printed"
EXAMPLE = "coeffit verify --brief"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--brief",
        action="store_true",
        help="one screen: the printed and the fitted coefficients of J, and a verdict",
    )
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
    for option in ("json", "evidence", "only"):
        if arguments.brief and getattr(arguments, option):
            raise Refused(f"--brief sums up the whole audit, and cannot be used with --{option}")
    from coeffit.audit import verify
    from coeffit.audit.report import as_brief, as_json, as_text

    checks = verify(only=arguments.only)
    detailed = arguments.evidence or bool(arguments.only)
    if arguments.brief:
        print(as_brief(checks), end="")
    else:
        print(as_json(checks) if arguments.json else as_text(checks, detailed=detailed), end="")
