"""Run a study: load stored work, compute what is missing, store the result."""

import os
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from equirisk._pool import Connect
from equirisk.study._dispatch import dispatch
from equirisk.study._job import Study
from equirisk.study._layout import Layout
from equirisk.study._ledger import Ledger, Shard
from equirisk.study._store import Store
from equirisk.study._task import Block

if TYPE_CHECKING:
    import xarray as xr

Progress = Callable[[int, int, str], None]  # tests finished, tests in all, the cluster's state


def run(
    study: Study,
    connect: Connect,
    *,
    output: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: Progress = lambda done, total, status: None,
) -> "xr.Dataset":
    ledger = Ledger(Layout(study))
    if output is None:
        _compute(ledger, None, connect, lambda blocks: None, progress)
        return _result(ledger)
    with Store(output, ledger, overwrite=overwrite) as store:
        _compute(ledger, None, connect, store.append, progress)
        result = _result(ledger)
        store.finish(result)
    return result


def run_shard(
    study: Study,
    shard: Shard,
    connect: Connect,
    *,
    output: str | os.PathLike[str],
    overwrite: bool,
    progress: Progress,
) -> None:
    """Compute one share of the study into the checkpoint; a plain run assembles the shares."""
    ledger = Ledger(Layout(study))
    with Store(output, ledger, overwrite=overwrite, shard=shard) as store:
        _compute(ledger, shard, connect, store.append, progress)


def _compute(
    ledger: Ledger,
    shard: Shard | None,
    connect: Connect,
    keep: Callable[[list[Block]], None],
    progress: Progress,
) -> None:
    share = np.broadcast_to(ledger.share(shard), ledger.done.shape)
    missing = share & ~ledger.done
    total = int(np.count_nonzero(share))
    done = total - int(np.count_nonzero(missing))
    progress(done, total, "")
    if done == total:
        return

    def receive(blocks: list[Block]) -> None:
        nonlocal done
        keep(blocks)
        for block in blocks:
            ledger.add(block)
            done += len(block.records)

    with connect() as pool:
        dispatch(pool, ledger.tasks(missing), receive, lambda status: progress(done, total, status))
    progress(done, total, "")


def _result(ledger: Ledger) -> "xr.Dataset":
    from equirisk.study._dataset import build_dataset  # xarray is slow to import; shards skip it

    return build_dataset(ledger)
