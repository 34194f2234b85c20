"""Run a study: find stored work, compute what is missing, store the result."""

import os
from collections.abc import Callable, Iterable
from contextlib import closing
from typing import TYPE_CHECKING

from equirisk._errors import InputError, suggestion
from equirisk._pool import WORKER_ENVIRONMENT, Connect, DeferredPool
from equirisk.custom._host import Host
from equirisk.study.job._description import describe
from equirisk.study.job._layout import Layout
from equirisk.study.job._shard import Shard
from equirisk.study.job._study import Study
from equirisk.study.run._backlog import Backlog
from equirisk.study.run._in_driver import compute_while_small
from equirisk.study.run._stored_check import StoredCheck
from equirisk.study.run._trials import Trials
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
    recompute: bool | str | Iterable[str] = False,
    progress: Progress = lambda done, total, status: None,
) -> "xr.Dataset":
    layout = Layout(study)
    description = describe(layout)
    discarded = _methods_to_recompute(layout, recompute)
    if output is None:
        if recompute:
            raise InputError("recompute discards the work stored in an output. Give an output.")
        ledger = run_in_memory(layout, connect, progress)
        from equirisk.study.store._dataset import build_dataset  # xarray is slow to import

        return build_dataset(description, ledger)
    with Store(output, description, overwrite=overwrite, recompute=discarded) as store:
        _compute(layout, store.ledger, store.append, connect, progress)
        written = store.finish()
    from equirisk.study.store._netcdf import read_result

    return read_result(written)


def _methods_to_recompute(layout: Layout, asked: bool | str | Iterable[str]) -> bool | set[str]:
    """The name of a table stands for all the methods of its sweep."""
    if isinstance(asked, bool):
        return asked
    methods, variants = set(), layout.method_variants
    for name in [asked] if isinstance(asked, str) else asked:
        named = {label for label, variant in variants.items() if name in (label, variant.table)}
        if not named:
            tables = dict.fromkeys(variant.table for variant in variants.values())
            raise InputError(
                f"The job has no method {name!r} to recompute. {suggestion(str(name), tables)}"
            )
        methods |= named
    return methods


def run_in_memory(layout: Layout, connect: Connect, progress: Progress) -> Ledger:
    ledger = ledger_in_memory(layout)
    _compute(layout, ledger, ledger.keep_in_memory, connect, progress)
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
    with Store(output, describe(layout), overwrite=overwrite, shard=shard) as store:
        _compute(layout, store.ledger, store.append, connect, progress, shard)


def _compute(
    layout: Layout,
    ledger: Ledger,
    keep: Callable[[list[Block]], None],
    connect: Connect,
    progress: Progress,
    shard: Shard | None = None,
) -> None:
    backlog = Backlog(layout, ledger, shard)

    def report(status: str = "") -> None:
        progress(backlog.done, backlog.total, status)

    report()
    # The host computes as a worker's would. It starts only if there is a user's code to run.
    with closing(Host(environment=WORKER_ENVIRONMENT)) as host:
        if layout.codes:
            trials = Trials(layout, host, report)
            StoredCheck(layout, trials).run(ledger)
            trials.try_new_work(backlog)
        if not backlog:
            return
        with connect() as pool:
            if isinstance(pool, DeferredPool):
                compute_while_small(pool, backlog, host, keep, report)
            host.close()
            if backlog:
                cluster = pool.started() if isinstance(pool, DeferredPool) else pool
                from equirisk.study.run._dispatch import dispatch  # distributed is slow to import

                dispatch(cluster, backlog, keep, report)
    report()
