"""Parse the arguments, run one command, and turn every ending into an exit status."""

import argparse
import atexit
import gc
import io
import os
import signal
import sys
import threading
from collections.abc import Sequence
from importlib import import_module
from types import FrameType
from typing import NoReturn

from coeffit import __version__
from coeffit.errors import CoeffitError, Refused, printable

COMMANDS = ("fit", "derive", "diagrams", "verify", "certify", "export", "expand", "infer", "sample")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise Refused(f"{message} (see {self.prog} --help)")


def build_parser() -> argparse.ArgumentParser:
    """Return the parser of the whole command line."""
    parser = _Parser(
        prog="coeffit",
        description="The small-correlation expansion of the inverse Ising problem.",
        epilog="example:\n  coeffit fit --order 7\n\n"
        "exit status: 0 done, 1 a check failed, 2 refused, 130 interrupted",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"coeffit {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in COMMANDS:
        module = import_module(f"coeffit.cli.{name}")
        command = commands.add_parser(
            name,
            help=module.SUMMARY,
            description=f"{module.SUMMARY[0].upper()}{module.SUMMARY[1:]}.",
            epilog=f"example:\n  {module.EXAMPLE}",
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run ``coeffit`` with these arguments and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    received: list[int] = []

    def stop(number: int, frame: FrameType | None) -> NoReturn:
        received.append(number)
        raise KeyboardInterrupt

    if argv is None and threading.current_thread() is threading.main_thread():
        atexit.register(gc.freeze)  # or the interpreter searches a whole table for cycles at exit
        signal.signal(signal.SIGTERM, stop)
        if signal.getsignal(signal.SIGINT) is not signal.SIG_IGN:
            signal.signal(signal.SIGINT, stop)
    try:
        try:
            arguments = build_parser().parse_args(argv)
            arguments.run(arguments)
        finally:
            sys.stdout.flush()
    except (KeyboardInterrupt, Exception) as error:
        # Compiled code and half-done imports can turn an interrupt into any other error.
        if signal.SIGTERM in received:
            return _report("terminated", 128 + signal.SIGTERM)
        if received or isinstance(error, KeyboardInterrupt):
            return _report("interrupted", 128 + signal.SIGINT)
        return _status_after(error)
    return 0


def _status_after(error: BaseException) -> int:
    if isinstance(error, CoeffitError):
        return _report(f"error: {error}", error.exit_status)
    if isinstance(error, MemoryError):
        return _report("error: out of memory; ask for less, or allow the process more", 1)
    if not isinstance(error, OSError):
        raise error
    _discard_output()
    quiet = isinstance(error, BrokenPipeError)
    return 0 if quiet else _report(f"error: {error}", Refused.exit_status)


def _discard_output() -> None:
    """Keep the interpreter's last flush from failing again on a closed or full standard output."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _report(message: str, status: int) -> int:
    print(f"coeffit: {printable(message)}", file=sys.stderr)
    return status
