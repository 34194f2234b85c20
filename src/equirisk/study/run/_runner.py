"""Run a study: find stored work, compute what is missing, store the result."""

import os
from collections.abc import Callable
from typing import TYPE_CHECKING

from equirisk._errors import InputError
from equirisk._pool import Connect
from equirisk.study.job._description import describe
from equirisk.study.job._layout import Layout
from equirisk.study.job._study import Study
from equirisk.study.run._backlog import Backlog, Shard
from equirisk.study.run._dispatch import dispatch
from equirisk.study.store._ledger import Ledger
from equirisk.study.store._records import Block
from equirisk.study.store._store import Store

if TYPE_CHECKING:
    import xarray as xr

Progress = Callable[[int, int, str], None]  # tests finished, tests in all, the cluster's state

_MOST_IN_MEMORY = 50_000_000  # tests


def run(
    study: Study,
    connect: Connect,
    *,
    output: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: Progress = lambda done, total, status: None,
) -> "xr.Dataset":
    layout = Layout(study)
    description = describe(layout)
    if output is None:
        ledger = run_in_memory(layout, connect, progress)
        from equirisk.study.store._dataset import build_dataset  # xarray is slow to import

        return build_dataset(description, ledger)
    with Store(output, description, overwrite=overwrite) as store:
        _compute(Backlog(layout, store.ledger), connect, store.append, progress)
        written = store.finish()
    from equirisk.study.store._netcdf import read_result

    return read_result(written)


def run_in_memory(layout: Layout, connect: Connect, progress: Progress) -> Ledger:
    ledger = ledger_in_memory(layout)
    _compute(Backlog(layout, ledger), connect, ledger.keep_in_memory, progress)
    return ledger


def ledger_in_memory(layout: Layout) -> Ledger:
    if layout.tests > _MOST_IN_MEMORY:
        raise InputError(
            f"{layout.tests:,} tests are too many to hold in memory; the limit is "
            f"{_MOST_IN_MEMORY:,}. Use run_study with an output file."
        )
    return Ledger(layout.fingerprints, layout.study.replicates)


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
    layout = Layout(study)
    with Store(output, describe(layout), overwrite=overwrite, shard=str(shard)) as store:
        _compute(Backlog(layout, store.ledger, shard), connect, store.append, progress)


def _compute(
    backlog: Backlog, connect: Connect, keep: Callable[[list[Block]], None], progress: Progress
) -> None:
    def report(status: str = "") -> None:
        progress(backlog.done, backlog.total, status)

    report()
    if backlog:
        backlog.try_users_code()
        with connect() as pool:
            dispatch(pool, backlog, keep, report)
        report()
