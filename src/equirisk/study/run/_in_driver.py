"""Compute in the driver's own process, for as long as a local cluster would not repay its start."""

import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager

import numpy as np

from equirisk._pool import DeferredPool
from equirisk.custom._host import Host
from equirisk.study.run._backlog import Backlog
from equirisk.study.run._hosts import SHARE_OF_MEMORY
from equirisk.study.run._slow_calls import SlowCalls
from equirisk.study.run._task import BATCH_SECONDS
from equirisk.study.store._records import Block

# To start and stop workers. It is on the low side, since work often grows dearer as it goes on.
CLUSTER_SECONDS = 1.0
_TIMING_SECONDS = 0.1  # of work, before its pace is believed
_SLOW_TRIAL_SECONDS = 1.0  # a function's first call is believed only if it took this long
_WORST_GUESS = 5  # times too long; work that is guessed to be longer still is not even timed
_PATIENCE = 4  # times CLUSTER_SECONDS; a forecast that has kept more in the driver was wrong
_REPORT_SECONDS = 1.0
_SET_ON_IMPORT = "KMP_DUPLICATE_LIB_OK"  # by threadpoolctl; it turns a check of OpenMP off

_settings_lock = threading.Lock()


def compute_while_small(
    pool: DeferredPool,
    backlog: Backlog,
    host: Host,
    keep: Callable[[list[Block]], None],
    report: Callable[[str], None],
) -> None:
    """Leave in the backlog whatever is better done by workers. Users' code runs in the host."""
    slow_calls, reported_at = SlowCalls(backlog.run_name), time.monotonic()

    def report_if_due() -> None:
        nonlocal reported_at
        if time.monotonic() - reported_at >= _REPORT_SECONDS:
            report(slow_calls.status(backlog.usual_seconds))
            reported_at = time.monotonic()

    def on_slow(call: str, seconds: float) -> None:
        slow_calls.note(call, seconds)
        report_if_due()

    seconds_before, most_seconds = pool.seconds_in_driver, _PATIENCE * CLUSTER_SECONDS
    while backlog and not pool.has_started and pool.seconds_in_driver < most_seconds:
        has_worked = pool.seconds_in_driver - seconds_before >= _TIMING_SECONDS
        is_timed = has_worked or backlog.usual_seconds >= _SLOW_TRIAL_SECONDS
        if _repays_a_cluster(pool, backlog, is_timed):
            return
        task = backlog.short_task(BATCH_SECONDS if is_timed else _TIMING_SECONDS)
        if task.pieces[0].codes:
            host.memory_limit = SHARE_OF_MEMORY * pool.worker_memory()
            done = task.run_in(host, on_slow)
        else:
            with _as_in_a_worker():
                done = task.run_in(host, on_slow)
        keep(done.blocks)
        backlog.record(done)
        pool.seconds_in_driver += done.seconds
        pool.replicates_to_come -= done.replicates
        report_if_due()


def _repays_a_cluster(pool: DeferredPool, backlog: Backlog, is_timed: bool) -> bool:
    if is_timed:
        seconds = max(backlog.seconds_left, pool.replicates_to_come * backlog.usual_seconds)
    else:
        seconds = backlog.guessed_seconds_left / _WORST_GUESS
    if seconds <= CLUSTER_SECONDS:
        return False
    # A single worker saves no time. Long work still gets it, since it is restarted if it dies.
    workers = max(pool.workers(), 2)
    return CLUSTER_SECONDS + seconds / workers < seconds


@contextmanager
def _as_in_a_worker() -> Iterator[None]:
    """A worker has one thread, whose sums round differently from those of several.

    Nor do a caller's settings for floating-point errors reach it. The lock keeps
    studies in two threads from restoring each other's settings.
    """
    with (
        _settings_lock,
        np.errstate(all="ignore"),
        _one_thread(),
    ):
        yield


def _one_thread() -> AbstractContextManager[object]:
    was_set = _SET_ON_IMPORT in os.environ
    from threadpoolctl import threadpool_limits

    if not was_set:
        os.environ.pop(_SET_ON_IMPORT, None)
    return threadpool_limits(1)
