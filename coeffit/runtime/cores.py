"""How many cores to use, and threads for compiled loops that share large arrays."""

from collections.abc import Callable, Iterable, Iterator
from numbers import Integral
from typing import TypeVar

import joblib

from coeffit.errors import Refused

Item = TypeVar("Item")
Result = TypeVar("Result")


def job_count(jobs: int | None) -> int:
    """Return the number of workers for ``--jobs``: all cores by default, and never more."""
    cores: int = joblib.cpu_count()
    if jobs is None:
        return cores
    if isinstance(jobs, bool) or not isinstance(jobs, Integral) or jobs < 1:
        raise Refused(f"--jobs must be a whole number of at least 1, not {jobs!r}")
    return min(int(jobs), max(cores, 2))


def in_threads(
    function: Callable[[Item], Result], items: Iterable[Item], jobs: int | None = None
) -> Iterator[Result]:
    """Yield ``function(item)`` in order. It gains only if ``function`` is compiled code."""
    parallel = joblib.Parallel(job_count(jobs), backend="threading", return_as="generator")
    yield from parallel(joblib.delayed(function)(item) for item in items)
