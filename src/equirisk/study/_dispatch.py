"""Feed tasks to a Dask client and hand back their results as they finish."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from itertools import islice
from queue import Empty, SimpleQueue
from typing import Any

from distributed import KilledWorker

from equirisk._errors import RunError
from equirisk._pool import Pool
from equirisk.study._graph import delay
from equirisk.study._task import Block, Task, refuse_other_versions, software_versions

_TEND_SECONDS = 1.0
_SMALLEST_WINDOW = 256  # tasks in flight; a bounded number keeps the scheduler's memory flat
_MOST_LOSSES = 3  # of one task, each after the scheduler's own retries


def dispatch(
    pool: Pool,
    tasks: Iterator[Task],
    receive: Callable[[list[Block]], None],
    report: Callable[[str], None],
) -> None:
    """Run every task, passing results to `receive` and the cluster's state to `report`."""
    flight = _Flight(pool.client)
    window, finished, next_tend = _SMALLEST_WINDOW, 0, 0.0
    try:
        _check_scheduler(pool.client)
        while True:
            if time.monotonic() >= next_tend:
                threads = sum(pool.client.nthreads().values())
                window = max(_SMALLEST_WINDOW, 6 * threads)
                report(pool.tend(finished) or ("" if threads else "waiting for workers"))
                next_tend = time.monotonic() + _TEND_SECONDS
            if len(flight) <= window // 2:
                flight.submit(list(islice(tasks, window - len(flight))))
            if not len(flight):
                return
            if blocks := flight.next_result(timeout=_TEND_SECONDS / 4):
                receive(blocks)
                finished += 1
    except (OSError, CancelledError) as error:
        raise RunError(f"The connection to the Dask scheduler was lost: {error}") from error
    finally:
        flight.abandon()


class _Flight:
    """The tasks that have been submitted and not yet returned."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._tasks: dict[Any, tuple[Task, int]] = {}
        self._arrivals: SimpleQueue[tuple[Any, list[Block] | BaseException]] = SimpleQueue()

    def __len__(self) -> int:
        return len(self._tasks)

    def submit(self, tasks: list[Task], losses: int = 0) -> None:
        if not tasks:
            return
        futures = self._client.compute([delay(task) for task in tasks], optimize_graph=False)
        for future, task in zip(futures, tasks, strict=True):
            self._tasks[future] = task, losses
            self._client.loop.add_callback(self._fetch, future)

    async def _fetch(self, future: Any) -> None:
        # On the client's loop: fetching blocks while a lost result is recomputed, and the main
        # thread must stay free to replace the workers that would recompute it.
        try:
            self._arrivals.put((future, await future))
        except BaseException as error:
            self._arrivals.put((future, error))

    def next_result(self, timeout: float) -> list[Block]:
        try:
            future, result = self._arrivals.get(timeout=timeout)
        except Empty:
            return []
        task, losses = self._tasks.pop(future)
        future.release()
        if isinstance(result, KilledWorker) and losses + 1 < _MOST_LOSSES:
            self.submit([task], losses + 1)  # walltime kills are not the task's fault
            return []
        if isinstance(result, BaseException):
            raise _failure(task, result) from result
        return result

    def abandon(self) -> None:
        """Free a cluster that outlives this run from the work it has not done."""
        for future in self._tasks:
            future.release()


def _failure(task: Task, error: BaseException) -> RunError:
    if isinstance(error, RunError):
        return RunError(str(error))
    if isinstance(error, CancelledError):
        return RunError("The Dask scheduler went away, or cancelled our tasks.")
    if isinstance(error, KilledWorker):
        return RunError(
            f"{task}: every worker that ran this task died. "
            "Give jobs more memory or time, or lower replicates_per_task."
        )
    return RunError(
        f"{task} could not be run: {type(error).__name__}: {str(error).rstrip('.')}. The "
        "scheduler and its workers need the same equirisk installed as the driver."
    )


def _check_scheduler(client: Any) -> None:
    """Each task checks its own worker, but a scheduler of another version cannot pass it on."""
    packages = client.sync(client.scheduler.versions)["packages"]
    remote = {name: packages[name] for name in ("dask", "distributed")}
    remote["python"] = ".".join(packages["python"].split(".")[:2])
    refuse_other_versions(software_versions(), remote, "the scheduler")
