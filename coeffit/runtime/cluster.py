"""Reach a Dask cluster through joblib's Dask back end, and turn its failures into plain errors."""

import logging
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace
from typing import Any

from coeffit.errors import Refused
from coeffit.version import __version__

CONNECT_SECONDS = 3
WORKER_SECONDS = 600
_MISSING_EXTRA = "--scheduler needs Dask; install coeffit with its extra: pip install '.[cluster]'"


@contextmanager
def connected(address: str) -> Iterator[Any]:
    """Yield a function that makes a joblib back end on the scheduler at ``address``."""
    try:
        from distributed import Client
    except ImportError:
        raise Refused(_MISSING_EXTRA) from None
    if not address.strip():  # Dask would start a cluster of its own
        raise Refused("--scheduler needs an address, such as tcp://127.0.0.1:8786")
    with ExitStack() as stack:
        for name in ("distributed", "distributed.client", "tornado.application", "asyncio"):
            logger = logging.getLogger(name)
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL + 1)
        client = _connect(Client, address)
        stack.callback(client.close)
        _check_workers(client, address)
        yield SimpleNamespace(backend=lambda: _backend(client), at_once=128)


def _connect(client_type: Any, address: str) -> Any:
    """Connect in a thread: Dask would wait for ever on a port that accepts and then is silent."""
    outcome: list[Any] = []

    def attempt() -> None:
        try:
            outcome.append(client_type(address, timeout=CONNECT_SECONDS, set_as_default=False))
        except Exception as error:  # Dask raises many kinds
            outcome.append(error)

    thread = threading.Thread(target=attempt, daemon=True)
    thread.start()
    thread.join(2 * CONNECT_SECONDS)
    client = outcome[0] if outcome else TimeoutError()
    if isinstance(client, Exception):
        raise Refused(
            f"cannot reach a Dask scheduler at {address} ({str(client) or 'no answer'}); "
            "check the address, and that `dask scheduler` is running"
        )
    return client


def _check_workers(client: Any, address: str) -> None:
    def installed() -> str:  # nested, so that it travels as code to a worker without coeffit
        try:
            return str(__import__("coeffit").__version__)
        except ImportError:
            return "none"

    if not client.nthreads():
        print(f"coeffit: waiting for a worker to join {address}", file=sys.stderr)
        try:
            client.wait_for_workers(1, timeout=WORKER_SECONDS)
        except TimeoutError:
            raise Refused(
                f"no worker joined {address} in {WORKER_SECONDS} s; start one with `dask worker`"
            ) from None
    for worker, version in client.run(installed, on_error="ignore").items():
        if version != __version__:
            raise Refused(
                f"the worker {worker} has coeffit version {version}, and this is {__version__}; "
                "install the same version everywhere"
            )


def _backend(client: Any) -> Any:
    from joblib._dask import DaskDistributedBackend

    class Backend(DaskDistributedBackend):  # type: ignore[misc]
        """joblib's own would wait for ever on a task that the scheduler has given up."""

        def effective_n_jobs(self, n_jobs: int) -> int:
            return 2  # with 1, joblib would do the work here; the number has no other use

        def submit(self, func: Any, callback: Any = None) -> Any:
            future = super().submit(func, callback)
            future.add_done_callback(lambda done: done.exception() and callback(done.exception()))
            return future

        def retrieve_result_callback(self, out: Any) -> Any:
            if isinstance(out, BaseException):
                raise BrokenExecutor(str(out))
            return super().retrieve_result_callback(out)

    return Backend(client=client)
