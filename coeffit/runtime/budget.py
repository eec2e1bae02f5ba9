"""Refuse a request that cannot finish, before it starts."""

import os
import sys

from coeffit.errors import Refused

MAX_CORE_SECONDS = 24 * 3600
_UNITS = (("years", 365 * 86400), ("days", 86400), ("hours", 3600), ("minutes", 60))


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

    >>> duration(7200)
    '2 hours'
    """
    name, size = next(((n, s) for n, s in _UNITS if seconds >= 2 * s), ("seconds", 1))
    return f"{seconds / size:.3g} {name}"


def available_memory() -> float:
    """Return the least of the machine's memory and the caps on this process, in bytes."""
    if sys.platform == "win32":
        return float("inf")
    import resource

    import proclimits

    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    if budget := proclimits.get_memory_budget():  # cgroups v1 and v2, at every level
        limits.append(budget.limit)
    return min(limit for limit in limits if limit > 0)
