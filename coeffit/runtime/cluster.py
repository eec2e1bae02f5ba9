"""Give joblib a Dask cluster to run on, and turn the cluster's failures into plain errors."""

import asyncio
import logging
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from joblib import ParallelBackendBase

from coeffit.errors import Refused
from coeffit.version import __version__

CONNECT_SECONDS = 3
WORKER_SECONDS = 600
_LEAST_AT_ONCE = 256  # more workers may join
_MISSING_EXTRA = "--scheduler needs Dask; install coeffit with its extra: pip install '.[cluster]'"


class Cluster(ParallelBackendBase):  # type: ignore[misc]
    """A joblib back end on which every task ends, with its result or with an error.

    joblib's Dask back end waits for ever on a task that the scheduler has given up, and on one that
    it submits after the scheduler died. And when it aborts, two threads empty one queue: if the
    machine pauses one just after it saw the last item, it waits for that item for ever.
    """

    supports_retrieve_callback = True

    def __init__(self, client: Any) -> None:
        super().__init__()
        self._client = client
        self.at_once = max(_LEAST_AT_ONCE, 2 * sum(client.nthreads().values()))
        """The number of tasks to leave with the scheduler."""

    def effective_n_jobs(self, n_jobs: int) -> int:
        """With 1, joblib would do the work here. The number has no other use."""
        return 2

    def submit(self, func: Any, callback: Callable[[Any], None]) -> Any:
        """Start a task, and call back when it has ended."""
        loop = self._client.loop.asyncio_loop
        future = asyncio.run_coroutine_threadsafe(self._outcome(func), loop)
        future.add_done_callback(callback)
        return future

    def retrieve_result_callback(self, future: Any) -> Any:
        """Return the result of a task that has ended, or raise its error."""
        return future.result()

    async def _outcome(self, func: Any) -> Any:
        from distributed import KilledWorker

        task = None
        try:
            task = self._client.submit(func, pure=False)
            return await task
        except (Exception, asyncio.CancelledError) as error:
            lost = task.status != "error" if task else self._client.status != "running"
            if lost or isinstance(error, KilledWorker):
                raise BrokenExecutor(str(error)) from None
            raise


@contextmanager
def connected(address: str) -> Iterator[Cluster]:
    """Yield a back end on the scheduler at ``address``."""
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
        stack.callback(_close, client)
        try:
            _check_workers(client, address)
            cluster = Cluster(client)
        except OSError:
            raise Refused(f"the Dask scheduler at {address} stopped answering") from None
        yield cluster


def _close(client: Any) -> None:
    with suppress(Exception):  # a client that has lost its scheduler is closing itself
        client.close()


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
