"""Local worker processes for joblib, which start at once and end with their run.

On Linux each of joblib's threads hands its tasks to a forked process. joblib's own process pool
would import every library again in each worker, which takes as long as a short run's work, and it
can hang if a worker dies while writing to the pipe that they all share. Elsewhere forking is not
safe, and that pool is used.
"""

import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack, contextmanager
from multiprocessing.connection import Connection
from queue import SimpleQueue
from typing import Any

import joblib
from threadpoolctl import threadpool_limits

CAN_FORK = sys.platform == "linux"
_WATCH_SECONDS = 0.2

Runner = Callable[[Callable[[], Any]], Any]


def directly(call: Callable[[], Any]) -> Any:
    """Run a call wherever joblib has put it."""
    return call()


@contextmanager
def local_workers(jobs: int) -> Iterator[tuple[Any, Runner]]:
    """Yield a joblib configuration, and the function through which its tasks must run."""
    if not CAN_FORK:
        start = {"initializer": _follow, "initargs": (os.getpid(),)}
        yield joblib.parallel_config("loky", n_jobs=jobs, **start), directly
        return
    idle: SimpleQueue[Connection] = SimpleQueue()

    def in_worker(call: Callable[[], Any]) -> Any:
        pipe = idle.get()
        try:
            pipe.send(call)
            result, error = pipe.recv()
        except (EOFError, OSError):
            raise BrokenExecutor from None
        finally:
            idle.put(pipe)
        if error is not None:
            raise error
        return result

    with ExitStack() as workers:
        with _signals_held():
            for _ in range(jobs):
                ours, theirs = multiprocessing.Pipe()
                worker = multiprocessing.get_context("fork").Process(
                    target=_serve, args=(theirs, os.getpid()), daemon=True
                )
                worker.start()
                workers.callback(worker.join)
                workers.callback(worker.kill)
                theirs.close()
                idle.put(ours)
        yield joblib.parallel_config("threading", n_jobs=jobs), in_worker


@contextmanager
def _signals_held() -> Iterator[None]:
    """A worker forked in this block never gets Ctrl-C, which a terminal sends to every process."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT, signal.SIGTERM])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _serve(pipe: Connection, parent: int) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGTERM])
    _follow(parent)
    threadpool_limits(1)
    while True:
        call = pipe.recv()
        outcome: tuple[Any, Exception | None]
        try:
            outcome = call(), None
        except Exception as error:
            outcome = None, error
        pipe.send(outcome)


def _follow(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end when the parent does, however that happens."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_WATCH_SECONDS)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
