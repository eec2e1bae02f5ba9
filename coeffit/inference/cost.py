"""Refuse a hopeless request before it starts."""

import math

from coeffit.errors import Refused
from coeffit.runtime.budget import duration

_PATIENT_SECONDS = 1200
_YEAR = 365 * 86400


def check_cost(task: str, nanoseconds: int, remedy: str, force: bool) -> None:
    """Refuse past 20 minutes of one core unless forced, and past a year in any case."""
    seconds = nanoseconds // 10**9
    if seconds > _YEAR:
        years = seconds // _YEAR  # Possibly too large for a float.
        time = duration(seconds) if years < 1000 else f"10^{round(math.log10(years))} years"
        raise Refused(f"{task} would take about {time} on one core; {remedy}")
    if seconds > _PATIENT_SECONDS and not force:
        raise Refused(
            f"{task} would take about {duration(seconds)} on one core; {remedy}, or add --force"
        )
