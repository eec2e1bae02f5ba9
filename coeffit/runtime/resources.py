"""The cores and the memory that a run may use, its progress, and the refusal of hopeless work."""

import math
import os
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import TypeVar

from coeffit.errors import Refused, whole_number

MAX_CORE_SECONDS, YEAR = 24 * 3600, 365 * 86400
_UNITS = (("years", YEAR), ("days", 86400), ("hours", 3600), ("minutes", 60))


def check_cost(request: str, core_seconds: float, memory_bytes: float, force: bool) -> None:
    """Refuse work estimated at more than a day on one core, or more than the memory there is."""
    if force:
        return
    available = available_memory()
    if core_seconds <= MAX_CORE_SECONDS and memory_bytes <= available:
        return
    raise Refused(
        f"{request} would take about {duration(core_seconds)} on one core and "
        f"{memory_bytes / 2**30:.3g} GiB of memory (estimates; the limits are 24 hours and "
        f"{available / 2**30:.3g} GiB here); lower the order, or pass --force to start anyway"
    )


def duration(seconds: float) -> str:
    """Write a time in the largest unit that suits it.

    >>> duration(7200), duration(10**400)
    ('2 hours', '10^393 years')
    """
    if 1000 * YEAR <= seconds < math.inf:  # It may be an integer that no float can hold.
        return f"10^{round(math.log10(seconds // YEAR))} years"
    name, size = next(((n, s) for n, s in _UNITS if seconds >= 2 * s), ("seconds", 1))
    return f"{seconds / size:.3g} {name}"


def available_memory() -> float:
    """Return the least of the machine's memory and the caps on this process, in bytes."""
    if sys.platform == "win32":
        return float("inf")
    import resource

    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    with suppress(Exception):  # this is only an estimate, and must not stop a run
        import proclimits

        if budget := proclimits.get_memory_budget():  # cgroups v1 and v2, at every level
            limits.append(int(budget.limit))
    return min(limit for limit in limits if limit > 0)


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
    """Yield ``function(item)`` in order. It gains only if ``function`` is compiled code.

    This is for short calls on shared arrays, so it does not wait for joblib's polling.
    """
    if (count := job_count(jobs)) == 1:
        yield from map(function, items)
        return
    pool = ThreadPoolExecutor(count)
    running: deque[Future[Result]] = deque()
    try:
        for item in items:
            running.append(pool.submit(function, item))
            if len(running) > 4 * count:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


_DELAY_SECONDS = 1.0


@contextmanager
def progress(label: str, total: int | None) -> Iterator[Callable[[int], object]]:
    """Yield a function that advances the bar by a number of steps out of ``total``."""
    if sys.stderr is None or not sys.stderr.isatty():
        yield lambda steps: None
        return
    from tqdm import tqdm

    with tqdm(desc=label, total=total, delay=_DELAY_SECONDS, leave=False, unit="") as bar:
        yield bar.update
