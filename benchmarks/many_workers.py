"""How busy one driver keeps hundreds of real Dask workers, which sleep in place of the kernel.

On a real cluster each worker has a core to itself. Here all share the machine with the driver, so
they must do as little as possible: a task is one sleep, and its records are made beforehand. The
workers' own share of the machine is printed too, since a figure says little once they fill it.
"""

import asyncio
import logging
import multiprocessing
import os
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import psutil
from distributed import Client, LocalCluster, Worker
from kernel import DESIGNS, PAPER, PROCEDURE

from equirisk import Study
from equirisk._pool import Pool
from equirisk.cluster._tuning import allow_enough_files, dask_settings
from equirisk.core._simulation import run_replicates
from equirisk.study.job._description import describe
from equirisk.study.job._layout import Layout
from equirisk.study.run._backlog import Backlog
from equirisk.study.run._dispatch import dispatch
from equirisk.study.run._task import Done, Task
from equirisk.study.store._ledger import Ledger
from equirisk.study.store._records import Block, as_records
from equirisk.study.store._store import Store

from measuring import show

PROCESSES, WORKERS_EACH, SECONDS_EACH = 10, 50, 120
WORKERS = PROCESSES * WORKERS_EACH
TIME_LIMIT = 600  # seconds for the workers to join, and again for the study
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
_MOST_RECORDS = 1_000_000  # of one piece


def _host_workers(address: str) -> None:
    logging.disable(logging.ERROR)
    outcome = run_replicates(DESIGNS[0], (PROCEDURE,), PAPER.settings, 1, range(99))[1][0]
    records = np.resize(as_records(outcome), _MOST_RECORDS)

    def sleep(task: Task) -> Done:
        seconds = sum(piece.seconds for piece in task.pieces)
        time.sleep(seconds)
        blocks = [
            Block(fingerprint, piece.replicates.start, records[: len(piece.replicates)])
            for piece in task.pieces
            for fingerprint in piece.fingerprints
        ]
        replicates = sum(len(piece.replicates) for piece in task.pieces)
        return Done(blocks, seconds, seconds, replicates, [])

    workers: list[Worker] = []

    async def serve() -> None:
        options = {"nthreads": 1, "memory_limit": 0, "dashboard": False, **LOOPBACK}
        for _ in range(WORKERS_EACH):
            workers.append(await Worker(address, **options))
        parent = multiprocessing.parent_process()
        while parent.is_alive():
            await asyncio.sleep(1)
        os._exit(1)

    Task.run = sleep
    with dask_settings({}):
        asyncio.run(serve())


@contextmanager
def _sleeping_workers() -> Iterator[tuple[Client, list[psutil.Process]]]:
    allow_enough_files(WORKERS, 6)
    with (
        dask_settings({}),
        LocalCluster(n_workers=0, silence_logs=logging.CRITICAL, **LOOPBACK) as cluster,
        Client(cluster, direct_to_workers=True) as client,
    ):
        spawn, address = multiprocessing.get_context("spawn").Process, cluster.scheduler_address
        hosts = [spawn(target=_host_workers, args=[address]) for _ in range(PROCESSES)]
        try:
            for host in hosts:
                host.start()
            client.wait_for_workers(WORKERS, timeout=TIME_LIMIT)
            yield client, [psutil.Process(host.pid) for host in hosts]
        finally:
            for host in hosts:
                host.kill()


def _work(layout: Layout) -> float:
    backlog = Backlog(layout, Ledger(layout.fingerprints, layout.study.replicates))
    return sum(piece.seconds for piece in backlog.pieces)


def _processor_seconds(hosts: Sequence[psutil.Process]) -> np.ndarray:
    """Those of the driver with its scheduler, and those of all the workers."""
    return np.array([time.process_time(), sum(sum(host.cpu_times()[:2]) for host in hosts)])


def _one_run(bootstrap: int) -> None:
    study = Study.load("paper").replace(bootstrap=bootstrap, replicates=100)
    replicates = int(100 * WORKERS * SECONDS_EACH / _work(Layout(study)))
    layout = Layout(study.replace(replicates=replicates))
    with (
        _sleeping_workers() as (client, hosts),
        tempfile.TemporaryDirectory() as folder,
        Store(Path(folder, "many.nc"), describe(layout), overwrite=False) as store,
    ):
        backlog = Backlog(layout, store.ledger)
        started, used_before = time.perf_counter(), _processor_seconds(hosts)

        def watch(status: str) -> None:
            present = len(client.cluster.scheduler.workers)
            if present < WORKERS or time.perf_counter() - started > TIME_LIMIT:
                done = f"{backlog.done:,} of {backlog.total:,} tests"
                raise RuntimeError(f"Stopped after {done}, with {present} of {WORKERS} workers.")

        dispatch(Pool(client), backlog, store.append, watch)
        elapsed = time.perf_counter() - started
        driver, workers = (_processor_seconds(hosts) - used_before) / elapsed
        if not store.ledger.is_complete:
            raise RuntimeError("Some replicates are missing.")
    show(
        f"B = {bootstrap:,}: {WORKERS} workers, {layout.tests:,} tests in {elapsed:.0f} s",
        f"{_work(layout) / WORKERS / elapsed:.1%} busy",
    )
    show("  share of a core: driver and scheduler, all workers", f"{driver:.0%}, {workers:.0%}")


def busy() -> None:
    for bootstrap in (50_000, 1000) * 3:
        _one_run(bootstrap)
