"""Run independent tasks through joblib: here, in worker processes, or on a Dask cluster."""

import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack, closing
from functools import partial
from typing import Any, Self

from coeffit.errors import CheckFailed
from coeffit.runtime.checkpoint import Checkpoint
from coeffit.runtime.cores import job_count
from coeffit.runtime.progress import progress
from coeffit.runtime.reading import PathLike


class Batch:
    """Where work runs, and where its finished pieces are kept.

    A task is a function's arguments, and both tasks and results are plain JSON values, which cross
    between processes and into checkpoints unchanged. A result must depend on its task alone. A
    checkpoint knows a function by its name, so rename a function whose results change.
    """

    def __init__(
        self,
        jobs: int | None = None,
        checkpoint: PathLike | None = None,
        scheduler: str | None = None,
    ) -> None:
        self._jobs = job_count(jobs)
        self._checkpoint = None if checkpoint is None else Checkpoint(checkpoint)
        self._scheduler = scheduler
        self._cluster: Any = None
        self._resources = ExitStack()

    def __enter__(self) -> Self:
        if self._scheduler is not None:
            from coeffit.runtime.cluster import connected

            self._cluster = self._resources.enter_context(connected(self._scheduler))
        return self

    def __exit__(self, *error: Any) -> None:
        self._resources.__exit__(*error)

    def map(
        self,
        function: Callable[..., Any],
        tasks: Sequence[Sequence[Any]],
        label: str,
        *,
        light: bool = False,
    ) -> Iterator[Any]:
        """Yield ``function(*task)`` for each task, in order.

        ``light`` work takes less time than starting local workers, so it is done in this process.
        """
        return self.run([(function, task) for task in tasks], label, light=light)

    def run(
        self,
        calls: Sequence[tuple[Callable[..., Any], Sequence[Any]]],
        label: str,
        *,
        light: bool = False,
    ) -> Generator[Any, None, None]:
        """Like ``map``, with a function for each task."""
        store = self._checkpoint
        keys = [store.key(function.__name__, task) for function, task in calls] if store else []
        kept = [store.load(key) for key in keys] if store else [None] * len(calls)
        ready = {n: result for n, result in enumerate(kept) if result is not None}
        del kept
        pending = [_Call(n, *call) for n, call in enumerate(calls) if n not in ready]
        with progress(label, len(calls)) as advance, closing(self._finish(pending, light)) as done:
            advance(len(ready))
            for wanted in range(len(calls)):
                while wanted not in ready:
                    number, ready[number] = next(done)
                    if store:
                        store.save(keys[number], ready[number])
                    advance(1)
                yield ready.pop(wanted)
            next(done, None)  # joblib keeps its workers only if it sees the end of the results

    def _finish(self, calls: list["_Call"], light: bool) -> Any:
        """Yield ``(number, result)`` as the calls finish."""
        if not calls or (self._cluster is None and (light or self._jobs == 1 or len(calls) == 1)):
            yield from (call() for call in calls)
            return
        import joblib

        from coeffit.runtime.workers import directly, local_workers

        with ExitStack() as running, warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="joblib")  # on work that an error cancels
            if self._cluster is None:
                backend, runner = running.enter_context(local_workers(self._jobs))
            else:
                backend, runner = joblib.parallel_config(self._cluster(), n_jobs=-1), directly
            with backend:
                parallel = joblib.Parallel(
                    batch_size=1, pre_dispatch="all", return_as="generator_unordered"
                )
            try:
                yield from parallel((partial(runner, call), (), {}) for call in calls)
            except BrokenExecutor:
                resume = "to resume" if self._checkpoint else "(--checkpoint DIR keeps its work)"
                raise CheckFailed(
                    "a worker died, perhaps for lack of memory, or the cluster was lost; "
                    f"run the command again {resume}"
                ) from None


class _Call:
    """A task wrapped in a callable.

    joblib's Dask back end moves large *arguments* to one worker ahead of time, and they are lost if
    it dies. What a callable holds stays with the scheduler, which can then repeat the task.
    """

    def __init__(self, number: int, function: Callable[..., Any], task: Sequence[Any]) -> None:
        self.number, self.function, self.task = number, function, task

    def __call__(self) -> tuple[int, Any]:
        return self.number, self.function(*self.task)
