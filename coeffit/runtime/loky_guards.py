"""What loky's workers need in order to end cleanly. A test reproduces each failure."""

import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import wait
from typing import Any

_WATCH_SECONDS = 0.2
_NOTICE_SECONDS = 0.5
_LOKYS_THREAD = "ExecutorManagerThread"
_TRACKERS_WARNINGS = "ignore:resource_tracker"
_ENDINGS = (signal.SIGINT, signal.SIGTERM)


@contextmanager
def quiet_shutdown() -> Iterator[None]:
    """Hide the KeyError that ends loky's thread when it is stopped with tasks in its queue."""
    before = threading.excepthook

    def report(event: threading.ExceptHookArgs) -> None:
        if (event.exc_type, getattr(event.thread, "name", "")) != (KeyError, _LOKYS_THREAD):
            before(event)

    threading.excepthook = report
    try:
        yield
    finally:
        threading.excepthook = before


@contextmanager
def signals_held() -> Iterator[None]:
    """A worker started in this block leaves Ctrl-C and SIGTERM to its parent.

    A terminal or Slurm signals every process, and each worker would print a traceback.
    """
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    from multiprocessing import resource_tracker

    from joblib.externals.loky.backend import resource_tracker as lokys_tracker

    # Starting either tracker releases the signals, so they go first. They clean up after a run
    # that was cut short, and need not say so.
    sys.warnoptions.append(_TRACKERS_WARNINGS)
    try:
        resource_tracker.ensure_running()
        lokys_tracker.ensure_running()
    finally:
        sys.warnoptions.remove(_TRACKERS_WARNINGS)
    before = signal.pthread_sigmask(signal.SIG_BLOCK, _ENDINGS)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def follow(parent: int) -> None:
    """End this worker when its parent does. After a SIGKILL, loky's would stay for minutes."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_WATCH_SECONDS)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


@contextmanager
def torn_results_noticed(backend: Any) -> Iterator[None]:
    """Free loky if a worker dies while it sends a result: loky would wait for the rest for ever.

    The workers share one pipe. Once nobody holds it open, loky sees its end and reports the loss.
    """
    over = threading.Event()

    def watch() -> None:
        executor, dead_before = None, set[int]()
        while not over.wait(_NOTICE_SECONDS):
            with suppress(AttributeError, OSError):  # loky has not started, or is shutting down
                executor = executor or backend._workers
                workers = list(executor._processes.values())
                dead = {worker.pid for worker in workers if wait([worker.sentinel], 0)}
                if dead & dead_before:
                    executor._result_queue._writer.close()
                    for pid in {worker.pid for worker in workers} - dead:
                        os.kill(pid, getattr(signal, "SIGKILL", signal.SIGTERM))
                dead_before = dead

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        over.set()
