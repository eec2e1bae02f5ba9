"""Local worker processes that end with their parent, and end quietly."""

import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import joblib

_WATCH_SECONDS = 0.2


def local_backend(jobs: int) -> Any:
    """Return the joblib configuration for this many worker processes."""
    return joblib.parallel_config("loky", n_jobs=jobs, initializer=_follow, initargs=(os.getpid(),))


@contextmanager
def ctrl_c_held() -> Iterator[None]:
    """Hold Ctrl-C back until the block ends. Workers started in it never get it at all.

    A terminal sends Ctrl-C to every process, and a worker still starting would print a traceback.
    """
    if sys.platform == "win32":
        yield
        return
    from multiprocessing import resource_tracker

    from joblib.externals.loky.backend import resource_tracker as loky_tracker

    for tracker in (resource_tracker, loky_tracker):
        tracker.ensure_running()  # starting one of these lets the signal through again
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def quiet_cancellation() -> Iterator[None]:
    """Hide the KeyError that loky's manager thread can raise on the tasks it has just cancelled."""
    report = threading.excepthook

    def filtered(event: threading.ExceptHookArgs) -> None:
        manager = event.thread is not None and event.thread.name == "ExecutorManagerThread"
        if not (manager and event.exc_type is KeyError):
            report(event)

    threading.excepthook = filtered
    try:
        yield
    finally:
        threading.excepthook = report


def _follow(parent: int) -> None:
    """End this worker when its parent ends, however that happens."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_WATCH_SECONDS)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
