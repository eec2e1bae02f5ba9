"""mpmath's precision and the standard output are global. A user's code borrows them here."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout

import mpmath

_ONE_AT_A_TIME = threading.RLock()


@contextmanager
def working_precision(digits: int) -> Iterator[None]:
    """Set the precision, send what is printed to standard error, and restore both afterwards."""
    with _ONE_AT_A_TIME, mpmath.workdps(digits), redirect_stdout(sys.stderr):
        yield
