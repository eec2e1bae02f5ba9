"""How many cores to use, and threads for compiled loops that share large arrays."""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

from coeffit.errors import whole_number

Item = TypeVar("Item")
Result = TypeVar("Result")


def job_count(jobs: int | None) -> int:
    """Return the number of workers for ``--jobs``, which is at most all cores or two.

    The default is the ``n_jobs`` of the caller's ``joblib.parallel_config``, or else all cores.
    """
    if jobs is not None and whole_number(jobs, "--jobs", 1) == 1:
        return 1
    import joblib

    cores: int = joblib.cpu_count()
    wanted: int = jobs or joblib.parallel.get_active_backend()[1] or cores
    return min(int(wanted), max(cores, 2)) if wanted > 0 else max(cores + 1 + wanted, 1)


def in_threads(
    function: Callable[[Item], Result], items: Iterable[Item], jobs: int | None = None
) -> Iterator[Result]:
    """Yield ``function(item)`` in order. It gains only if ``function`` is compiled code."""
    import joblib

    parallel = joblib.Parallel(job_count(jobs), backend="threading", return_as="generator")
    yield from parallel(joblib.delayed(function)(item) for item in items)
