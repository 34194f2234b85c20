"""What job arrays of 1,000 and 10,000 shards cost in time, files opened and memory.

The deal, the journals and the result are the product's own. Copies of one block of records stand
in for computing. Each step runs in a new process, and an array's shards run in it one by one.
"""

import multiprocessing
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from equirisk import Study, open_result
from equirisk.study.job._description import describe
from equirisk.study.job._layout import Layout
from equirisk.study.job._shard import Shard
from equirisk.study.run._backlog import Backlog
from equirisk.study.store import _netcdf  # noqa: F401 (so that no step is charged for importing it)
from equirisk.study.store._checkpoint import Checkpoint
from equirisk.study.store._records import BASIC, Block
from equirisk.study.store._store import Store

from measuring import show

CELLS, TESTS_A_SHARD = 10, 5000  # which the deal cuts into ten blocks
LOST_EVERY = 10  # one shard in so many does not run


def _layout(shards: int) -> Layout:
    study = Study(
        replicates=shards * TESTS_A_SHARD // CELLS,
        tau=90,
        sample_sizes=list(range(200, 200 + CELLS)),
        censoring=["none"],
        scenarios={"only": {"group1": [0.002], "group2": [0.003]}},
        methods={"intensity": {"margin": 0.001}},
    )
    return Layout(study)


def _store_what_is_missing(layout: Layout, store: Store, shard: Shard | None = None) -> int:
    """Return the number of tests that would have been computed."""
    pieces = Backlog(layout, store.ledger, shard).pieces
    for piece in pieces:
        records = np.ones(len(piece.replicates), BASIC)
        store.append([Block(mark, piece.replicates.start, records) for mark in piece.fingerprints])
    return sum(piece.tests for piece in pieces)


def _run_shards(output: Path, shards: int, indices: Iterable[int], count: int) -> int:
    layout, computed = _layout(shards), 0
    description = describe(layout)
    for index in indices:
        Checkpoint(output).shard_count()  # as `--shard I` does
        shard = Shard(index, count)
        with Store(output, description, overwrite=False, shard=shard) as store:
            computed += _store_what_is_missing(layout, store, shard)
    return computed


def _array(output: Path, shards: int) -> int:
    return _run_shards(output, shards, range(shards), shards)


def _array_with_losses(output: Path, shards: int) -> int:
    return _run_shards(output, shards, (i for i in range(shards) if i % LOST_EVERY), shards)


def _array_of_another_size(output: Path, shards: int) -> int:
    """Its last half does not run, which leaves work for a plain run."""
    return _run_shards(output, shards, range(shards // 2), shards + 1)


def _summary(output: Path, shards: int) -> int:
    open_result(output).close()
    return 0


def _plain_run(output: Path, shards: int) -> int:
    layout = _layout(shards)
    with Store(output, describe(layout), overwrite=False) as store:
        computed = _store_what_is_missing(layout, store)
        if not store.ledger.is_complete:
            raise RuntimeError("Some replicates are missing.")
        store.finish()
    return computed


def _measured(step: Callable[[Path, int], int], output: Path, shards: int) -> str:
    events = Counter[str]()

    def count(event: str, arguments: tuple[object, ...]) -> None:
        is_counted = event in ("open", "os.scandir", "os.listdir")
        if is_counted and str(arguments[0]).startswith(str(output.parent)):
            events[event] += 1

    sys.addaudithook(count)
    started, cpu_before = time.perf_counter(), time.process_time()
    computed = step(output, shards)
    seconds, cpu_seconds = time.perf_counter() - started, time.process_time() - cpu_before
    kilobytes = int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    return (
        f"{seconds:.1f} s ({cpu_seconds:.1f} of CPU), {events['open']:,} opens, "
        f"{events['os.scandir'] + events['os.listdir']:,} listings, "
        f"{kilobytes * 1024 / 1e6:.0f} MB, {computed:,} new tests"
    )


_HISTORIES = [
    {"the array": _array, "  all of it submitted again": _array, "  assembling": _plain_run},
    {
        "an array that loses a tenth": _array_with_losses,
        "  summary": _summary,
        "  half an array of another size": _array_of_another_size,
        "  resuming and assembling": _plain_run,
    },
]


def arrays(sizes: Iterable[int] = (1000, 10_000)) -> None:
    spawn = multiprocessing.get_context("spawn")
    for shards in sizes:
        for history in _HISTORIES:
            with tempfile.TemporaryDirectory() as folder:
                output = Path(folder, "job.nc").resolve()
                for what, step in history.items():
                    with ProcessPoolExecutor(1, spawn) as process:
                        figures = process.submit(_measured, step, output, shards).result()
                    show(f"{shards:,} shards: {what}", figures)
