"""Refuse a hopeless request before it starts."""

import math
from numbers import Integral

from coeffit.errors import Refused

_PATIENT_SECONDS = 1200
_YEAR = 365 * 86400
_UNITS = (("years", _YEAR), ("days", 86400), ("hours", 3600), ("minutes", 60))


def check_cost(task: str, nanoseconds: int, remedy: str, force: bool) -> None:
    """Refuse past 20 minutes of one core unless forced, and past a year in any case."""
    seconds = nanoseconds // 10**9
    if seconds > _YEAR:
        raise Refused(f"{task} would take about {_duration(seconds)} on one core; {remedy}")
    if seconds > _PATIENT_SECONDS and not force:
        raise Refused(
            f"{task} would take about {_duration(seconds)} on one core; {remedy}, or add --force"
        )


def whole_number(value: object, name: str, least: int) -> int:
    """Return ``value`` as an int, or refuse it."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise Refused(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def _duration(seconds: int) -> str:
    """Say a long time in words.

    >>> _duration(7500), _duration(10**20)
    ('2 hours', '10^13 years')
    """
    unit, length = next((unit, length) for unit, length in _UNITS if seconds >= 2 * length)
    count = seconds // length
    return f"{count:,} {unit}" if count < 10**6 else f"10^{round(math.log10(count))} {unit}"
