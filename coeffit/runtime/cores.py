"""How many cores to use, and threads for compiled loops that share large arrays."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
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
