"""How busy one driver keeps hundreds of real Dask workers, which sleep in place of the kernel."""

import asyncio
import logging
import multiprocessing
import os
import signal
import tempfile
import time
from pathlib import Path

import numpy as np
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
from equirisk.study.run._piece import Piece
from equirisk.study.store._ledger import Ledger
from equirisk.study.store._records import Block, as_records
from equirisk.study.store._store import Store

from measuring import show

PROCESSES, WORKERS_EACH, SECONDS_EACH, TIME_LIMIT = 10, 50, 120, 300
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


def _host_workers(address: str) -> None:
    signal.alarm(TIME_LIMIT)
    logging.disable(logging.ERROR)
    records = as_records(
        run_replicates(DESIGNS[0], (PROCEDURE,), PAPER.settings, 1, range(99))[1][0]
    )

    def sleep(piece: Piece, *_: object) -> list[Block]:
        time.sleep(piece.seconds)
        stand_in = np.resize(records, len(piece.replicates))
        return [Block(mark, piece.replicates.start, stand_in) for mark in piece.fingerprints]

    async def serve() -> None:
        options = {"nthreads": 1, "memory_limit": 0, "dashboard": False, **LOOPBACK}
        workers = [await Worker(address, **options) for _ in range(WORKERS_EACH)]
        await asyncio.gather(*(worker.finished() for worker in workers))

    Piece.blocks = sleep
    with dask_settings({"distributed.worker.profile.enabled": False}):
        asyncio.run(serve())


def _work(layout: Layout) -> float:
    backlog = Backlog(layout, Ledger(layout.fingerprints, layout.study.replicates))
    return sum(piece.seconds for task in backlog.tasks(1000) for piece in task.pieces)


def busy() -> None:
    workers = PROCESSES * WORKERS_EACH
    study = Study.load("paper").replace(bootstrap=50_000, replicates=100)
    layout = Layout(
        study.replace(replicates=int(100 * workers * SECONDS_EACH / _work(Layout(study))))
    )
    work = _work(layout)
    allow_enough_files(workers, 6)
    signal.alarm(TIME_LIMIT)
    with (
        dask_settings({}),
        LocalCluster(n_workers=0, silence_logs=logging.CRITICAL, **LOOPBACK) as cluster,
        Client(cluster) as client,
        tempfile.TemporaryDirectory() as folder,
        Store(Path(folder, "many.nc"), describe(layout), overwrite=False) as store,
    ):
        spawn = multiprocessing.get_context("spawn").Process
        hosts = [
            spawn(target=_host_workers, args=[cluster.scheduler_address]) for _ in range(PROCESSES)
        ]
        try:
            for host in hosts:
                host.start()
            client.wait_for_workers(workers)
            started, computing = time.perf_counter(), time.process_time()
            dispatch(Pool(client), Backlog(layout, store.ledger), store.append, lambda status: None)
            elapsed, computing = time.perf_counter() - started, time.process_time() - computing
            if not store.ledger.is_complete:
                raise RuntimeError("Some replicates are missing.")
        finally:
            for host in hosts:
                os.kill(host.pid, signal.SIGKILL)
    signal.alarm(0)
    show(
        f"{workers} workers, {layout.tests:,} tests in {elapsed:.0f} s",
        f"{work / workers / elapsed:.1%} busy",
    )
    show("  driver and scheduler, as a share of one core", f"{computing / elapsed:.1%}")
