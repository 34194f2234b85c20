"""Feed tasks to a Dask client and hand back their results as they finish."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any
from uuid import uuid4

from dask.delayed import Delayed, delayed
from distributed import KilledWorker

from equirisk._errors import RunError
from equirisk._pool import Pool
from equirisk.study.job._software import refuse_other_versions, software_versions
from equirisk.study.run._backlog import LONGEST_TASK, Backlog
from equirisk.study.run._hosts import SLOW_CALLS, end_hosts
from equirisk.study.run._reach import Reach
from equirisk.study.run._slow_calls import SlowCalls
from equirisk.study.run._task import Done, Task
from equirisk.study.store._records import Block

_TEND_SECONDS = 1.0
_FAREWELL_SECONDS = 3.0  # for workers to end their hosts
_MOST_LOSSES = 3  # of one task, each after the scheduler's own retries
_QUEUED_SECONDS = 0.5  # of short tasks that wait for each worker, so that none runs dry
_MOST_QUEUED = 128
_MOST_AT_ONCE = 8  # results in one write, which copies them


def dispatch(
    pool: Pool, backlog: Backlog, keep: Callable[[list[Block]], None], report: Callable[[str], None]
) -> None:
    """Work off the backlog, passing results to `keep` and the cluster's state to `report`."""
    flight, reach = _Flight(pool.client), Reach(pool.client)
    stack = ExitStack()
    threads, finished, next_tend = 0, 0, 0.0
    depth = 1  # tasks a worker; the first are short, and a queue of them would only hold others up
    try:
        _check_scheduler(pool.client)
        slow_calls = stack.enter_context(_watching_hosts(pool.client, backlog))
        while backlog or len(flight):
            if time.monotonic() >= next_tend:
                present = pool.client.nthreads()
                threads = sum(present.values())
                reach.check(present)
                cluster = pool.tend(finished) or ("" if threads else "waiting for workers")
                slow = slow_calls.status(backlog.usual_seconds)
                report("; ".join(filter(None, [slow, cluster])))
                next_tend = time.monotonic() + _TEND_SECONDS
            # Few tasks in flight keep memory flat, and are sized from fresh measurements.
            workers = max(threads, 1)
            window = depth * workers + 1
            if len(flight) <= window - max(window // 8, 1):
                longest = min(pool.longest_task, LONGEST_TASK)
                tasks = (
                    backlog.next_task(workers, longest)
                    for _ in range(window - len(flight))
                    if backlog
                )
                flight.submit(list(tasks))
            results, failure = flight.arrivals(timeout=_TEND_SECONDS / 4)
            if results:
                keep([block for done in results for block in done.blocks])
            if failure:
                raise failure
            for done in results:
                backlog.record(done)
                finished += 1
                depth = 2 + int(_QUEUED_SECONDS / max(done.seconds, _QUEUED_SECONDS / _MOST_QUEUED))
                depth = min(depth, 2 + _MOST_QUEUED // workers)
    except RunError:
        raise
    except Exception as error:
        # Without a scheduler, Dask's calls fail in many ways besides the two that say so.
        if isinstance(error, OSError | CancelledError) or pool.client.status != "running":
            raise RunError(f"The connection to the Dask scheduler was lost: {error}") from error
        raise
    finally:
        flight.abandon()
        stack.close()


@contextmanager
def _watching_hosts(client: Any, backlog: Backlog) -> Iterator[SlowCalls]:
    """Hear of slow calls. At the end, free the workers of hosts, which may be stuck in one."""
    slow_calls = SlowCalls(backlog.run_name)
    if not any(piece.codes for piece in backlog.pieces):
        yield slow_calls
        return
    client.subscribe_topic(SLOW_CALLS, slow_calls.hear)
    try:
        yield slow_calls
    finally:
        with suppress(Exception):  # the cluster may be gone, and its hosts with it
            client.unsubscribe_topic(SLOW_CALLS)
            ending = partial(client.run, end_hosts, backlog.run_name, on_error="ignore")
            client.sync(_awaited, ending, callback_timeout=_FAREWELL_SECONDS)


async def _awaited(call: Callable[[], Any]) -> None:
    await call()


def delay(task: Task) -> Delayed:
    node: Delayed = delayed(task.run, name="run")(dask_key_name=f"replicates-{uuid4().hex}")
    return node


class _Flight:
    """The tasks that have been submitted and not yet returned."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._tasks: dict[Any, tuple[Task, int]] = {}
        self._arrivals: SimpleQueue[tuple[Any, Done | BaseException]] = SimpleQueue()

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

    def arrivals(self, timeout: float) -> tuple[list[Done], RunError | None]:
        """Wait for a result, and take all that have come, up to the first failure.

        After each write, the main thread has to wait for its turn beside the scheduler's. Were it
        to write results one by one, it would fall ever further behind a busy scheduler.
        """
        results: list[Done] = []
        with suppress(Empty):
            while len(results) < _MOST_AT_ONCE:
                future, result = self._arrivals.get(block=not results, timeout=timeout)
                task, losses = self._tasks.pop(future)
                future.release()
                if isinstance(result, KilledWorker) and losses + 1 < _MOST_LOSSES:
                    self.submit([task], losses + 1)  # walltime kills are not the task's fault
                elif isinstance(result, BaseException):
                    failure = _failure(task, result)
                    failure.__cause__ = result
                    return results, failure
                else:
                    results.append(result)
        return results, None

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
    ours = {name: software_versions()[name] for name in remote}
    refuse_other_versions(ours, remote, "the scheduler")
