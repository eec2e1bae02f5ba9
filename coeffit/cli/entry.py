"""Parse the arguments, run one command, and turn every ending into an exit status."""

import argparse
import io
import os
import signal
import sys
import threading
from collections.abc import Sequence
from importlib import import_module
from importlib.util import find_spec
from types import FrameType
from typing import NoReturn

from coeffit import __version__
from coeffit.errors import CoeffitError, Refused

COMMANDS = ("fit", "derive", "diagrams", "verify", "certify", "export", "infer")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise Refused(f"{message} (see {self.prog} --help)")


class _Terminated(KeyboardInterrupt):
    """SIGTERM, which unwinds the stack like Ctrl-C."""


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
        if not find_spec(f"coeffit.cli.{name}"):
            continue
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
    if argv is None and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, _terminate)
    try:
        try:
            arguments = build_parser().parse_args(argv)
            return int(arguments.run(arguments) or 0)
        finally:
            sys.stdout.flush()
    except CoeffitError as error:
        return _report(f"error: {error}", error.exit_status)
    except _Terminated:
        return _report("terminated", 128 + signal.SIGTERM)
    except KeyboardInterrupt:
        return _report("interrupted", 130)
    except MemoryError:
        return _report("error: out of memory; ask for less, or allow the process more", 1)
    except BrokenPipeError:
        _discard_output()
        return 0
    except OSError as error:
        _discard_output()
        return _report(f"error: {error}", Refused.exit_status)


def _terminate(number: int, frame: FrameType | None) -> NoReturn:
    raise _Terminated


def _discard_output() -> None:
    """Keep the interpreter's last flush from failing again on a closed or full standard output."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _report(message: str, status: int) -> int:
    line = "".join(c if c.isprintable() else repr(c)[1:-1] for c in message)
    print(f"coeffit: {line}", file=sys.stderr)
    return status
