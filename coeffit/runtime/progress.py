"""A progress bar on standard error, shown only on a terminal and only when the work is long."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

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
