"""Choose one of joblib's back ends, and run calls on it.

Compiled code runs in threads, and the rest in loky's processes, unless the caller's
``joblib.parallel_config`` names another back end.
"""

import multiprocessing
import operator
import os
import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, nullcontext
from functools import partial
from typing import Any

import joblib
from joblib.parallel import LokyBackend, get_active_backend

from coeffit.runtime import loky_guards
from coeffit.runtime.cores import job_count


def spread(calls: deque[Any], jobs: int | None, threads: bool, cluster: Any) -> Iterator[Any]:
    """Take calls from a queue until it is empty, and yield their results as they finish."""
    if cluster is not None:
        yield from _stream(calls, cluster, -1, pre_dispatch=cluster.at_once)
        return
    backend, _ = get_active_backend(prefer="threads" if threads else None)
    jobs = job_count(jobs) if jobs else get_active_backend()[1] or -1
    shares_memory = getattr(backend, "supports_sharedmem", False)
    in_a_pool = multiprocessing.parent_process() is not None
    if isinstance(backend, LokyBackend) and in_a_pool:
        jobs = 1  # a pool's process may not have children, or would wait for them at its exit
    if jobs == 1 or backend.effective_n_jobs(jobs) == 1:
        while calls:
            yield calls.popleft()()
    elif (shares_memory and not threads) or not backend.supports_return_generator:
        # mpmath's precision is global, so neither two such calls nor their reader may overlap.
        run = partial(_in_turn, threading.Lock()) if shares_memory else operator.call
        group = [calls.popleft() for _ in range(min(len(calls), 8 * job_count(None)))]
        yield from joblib.Parallel(jobs, backend)(joblib.delayed(run)(call) for call in group)
    else:
        yield from _stream(calls, backend, jobs)


def _stream(calls: deque[Any], backend: Any, jobs: int, **options: Any) -> Iterator[Any]:
    def taken() -> Iterator[Any]:
        while calls:
            yield calls.popleft(), (), {}

    is_loky = isinstance(backend, LokyBackend)
    if is_loky and "initializer" not in backend.backend_kwargs:
        options |= {"initializer": loky_guards.follow, "initargs": (os.getpid(),)}
    options = {"pre_dispatch": "4 * n_jobs", "batch_size": 1, "max_nbytes": None} | options
    parallel = joblib.Parallel(jobs, backend, "generator_unordered", **options)
    with warnings.catch_warnings(), ExitStack() as stack:
        warnings.filterwarnings("ignore", module="joblib")  # on work that an error cancels
        if is_loky:
            stack.enter_context(loky_guards.quiet_shutdown())
            stack.enter_context(loky_guards.torn_results_noticed(backend))
        with loky_guards.signals_held() if "initializer" in options else nullcontext():
            results = stack.enter_context(closing(parallel(taken())))
        yield from results


def _in_turn(lock: threading.Lock, call: Callable[[], Any]) -> Any:
    with lock:
        return call()
