"""Task sizes, and results that stay on disk."""

import os
import stat
from pathlib import Path

import dask
import numpy as np
import pytest
import xarray as xr

import equirisk
from equirisk import Study, open_result, run_study
from equirisk.study.job._layout import Layout
from equirisk.study.run._backlog import Backlog
from equirisk.study.run._runner import ledger_in_memory
from equirisk.study.run._task import Done
from equirisk.study.store import _dataset, _netcdf, _slabs

from support import assert_bit_identical, small_study, write_job


def backlog_of(study):
    layout = Layout(study)
    return Backlog(layout, ledger_in_memory(layout))


@pytest.mark.parametrize(("workers", "seconds"), [(2, 0.7), (500, 10), (5000, 30)])
def test_tasks_are_sized_from_measured_time_and_shrink_at_the_end(workers, seconds):
    backlog = backlog_of(Study.load("paper").replace(replicates=30 * workers // 5))
    backlog.record(Done([], 2000.0, 1.0, 1, []))
    tasks = list(backlog.tasks(workers)) if workers < 1000 else [backlog.next_task(workers)]
    lengths = [2000 * sum(piece.seconds for piece in task.pieces) for task in tasks]
    assert 0.6 * seconds < lengths[0] < 1.5 * seconds
    assert workers > 1000 or max(lengths[-workers:]) < seconds / 2


def test_a_task_hands_back_what_it_cannot_finish_in_time(result, client, monkeypatch):
    cut, returned = Backlog.next_task, []

    def without_time(*arguments):
        task = cut(*arguments)
        returned.append(len(task.pieces))
        return type(task)(task.pieces, deadline=0)

    monkeypatch.setattr(Backlog, "next_task", without_time)
    assert_bit_identical(run_study(small_study(), client=client), result)
    assert sum(returned) > len(returned) == 8


@pytest.fixture
def lazy(monkeypatch):
    for module in (_dataset, _netcdf):
        monkeypatch.setattr(module, "LAZY_ABOVE", 100)
    monkeypatch.setattr(_slabs, "SLAB_REPLICATES", 17)
    monkeypatch.setattr(_netcdf, "_SCANNED", 11)


def test_a_large_result_stays_on_disk(result, client, tmp_path, lazy, computed):
    output = tmp_path / "r.nc"
    run_study(small_study(replicates=30), client=client, output=output)
    ours = run_study(small_study(), client=client, output=output)
    assert sum(computed) == result.p_value.size
    assert dask.is_dask_collection(ours.p_value)
    assert equirisk.summary_table(ours) == equirisk.summary_table(result)
    xr.testing.assert_equal(
        equirisk.level_verdicts(ours, alpha=0.02), equirisk.level_verdicts(result, alpha=0.02)
    )
    pair = ("probability", "intensity")
    xr.testing.assert_equal(
        equirisk.paired_difference(ours, *pair), equirisk.paired_difference(result, *pair)
    )
    assert_bit_identical(ours, result)


def test_a_large_checkpoint_stays_on_disk(result, cli, client, lazy):
    job = write_job(Path("job.toml"), replicates=60)
    cli("run", job, "--shard", "0/2", "--scheduler", client.scheduler.address)
    partial, whole = open_result("job.nc"), run_study(job, client=client)
    assert dask.is_dask_collection(partial.p_value)
    done = partial.p_value.notnull().values
    assert (
        done.sum()
        == partial.completed.sum()
        == equirisk.rejection_rates(partial).completed.sum()
        > 50
    )
    np.testing.assert_array_equal(partial.p_value.values[done], whole.p_value.values[done])


def test_the_folder_is_synced_before_the_journals_go(client, tmp_path, monkeypatch):
    output, seen, fsync = tmp_path / "r.nc", [], os.fsync

    def spy(descriptor):
        if stat.S_ISDIR(os.fstat(descriptor).st_mode) and output.exists():
            seen.append(len(list(tmp_path.rglob("*.journal"))))
        fsync(descriptor)

    monkeypatch.setattr(os, "fsync", spy)
    run_study(small_study(), client=client, output=output)
    assert seen == [1]


def test_a_dry_run_promises_no_more_workers_than_can_help(cli):
    out = cli("run", "quick", "--cluster", "slurm", "--jobs", 100_000, "--dry-run").out
    assert "too small for more; 400,000 were asked for" in out
    assert "time: 0 s" not in out
