"""Small work is done without a cluster, and work that proves large is handed to one."""

import os
import warnings
from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import equirisk
from equirisk import InputError, RunError, run_study
from equirisk._pool import Pool
from equirisk.cluster import _local
from equirisk.cluster._deferred import deferred_pool
from equirisk.core import _simulation
from equirisk.custom._host import Host
from equirisk.study.job._layout import Layout
from equirisk.study.run import _in_driver
from equirisk.study.run._backlog import Backlog
from equirisk.study.run._runner import ledger_in_memory
from equirisk.study.run._task import Done, Task

from support import assert_bit_identical, small_study

PLAN = {"probabilities": [[0.3], [0.3]], "tau": 1, "margin": 0.2, "method": "tost"}


@pytest.fixture
def clusters(client, monkeypatch):
    """The sizes of the local clusters that were started; the `client` stands in for them."""
    sizes = []

    def local_pool(workers):
        sizes.append(workers)
        return nullcontext(Pool(client))

    monkeypatch.setattr(_local, "local_pool", local_pool)
    return sizes


@pytest.fixture
def pace(monkeypatch):
    """Set the time that each replicate seems to take, so that no test depends on the clock."""
    run_in = Task.run_in

    def set_pace(seconds):
        def timed(*arguments):
            done = run_in(*arguments)
            return replace(done, seconds=seconds * done.replicates)

        monkeypatch.setattr(Task, "run_in", timed)

    return set_pace


@pytest.mark.parametrize(
    ("seconds_in_all", "workers", "started"),
    [(1, 64, []), (1.8, 2, []), (1.8, 64, [64]), (60, 1, [1])],
)
def test_measured_time_and_the_workers_decide(
    result, clusters, pace, computed, seconds_in_all, workers, started
):
    pace(seconds_in_all / 320)
    reports = []
    ours = run_study(small_study(), workers=workers, progress=lambda *n: reports.append(n))
    assert clusters == started
    assert sum(computed) == 640
    assert (reports[0], reports[-1]) == ((0, 640), (640, 640))
    assert_bit_identical(ours, result)


@pytest.mark.parametrize(("first_call", "left"), [(0.2, False), (5.0, True)])
def test_a_first_call_is_believed_only_if_it_is_very_slow(pace, first_call, left):
    layout = Layout(small_study())
    backlog = Backlog(layout, ledger_in_memory(layout))
    backlog.measure(Done([], first_call, backlog.pieces[0].seconds_each, 1, []))
    pace(1e-4)
    with deferred_pool(2) as pool:
        _in_driver.compute_while_small(pool, backlog, Host(), lambda _: None, lambda _: None)
    assert backlog.done == (0 if left else 640)


def test_work_that_grows_dearer_than_any_forecast_is_handed_over(pace, monkeypatch):
    layout = Layout(small_study())
    backlog = Backlog(layout, ledger_in_memory(layout))
    pace(0.1)
    monkeypatch.setattr(_in_driver, "_repays_a_cluster", lambda *arguments: False)
    with deferred_pool(2) as pool:
        _in_driver.compute_while_small(pool, backlog, Host(), lambda _: None, lambda _: None)
    assert 0 < backlog.done < backlog.total


def test_a_small_study_is_handed_over_if_a_plan_has_more_to_come(pace):
    layout = Layout(small_study())
    backlog = Backlog(layout, ledger_in_memory(layout))
    pace(0.003)
    with deferred_pool(2) as pool:
        pool.replicates_to_come = 10_000
        _in_driver.compute_while_small(pool, backlog, Host(), lambda _: None, lambda _: None)
    assert 0 < backlog.done < backlog.total


def test_work_that_is_plainly_large_never_runs_in_the_driver(monkeypatch, computed):
    def refuse(workers):
        raise RunError("no cluster")

    monkeypatch.setattr(_local, "local_pool", refuse)
    with pytest.raises(RunError, match="no cluster"):
        run_study("paper", workers=2)
    assert not computed


def test_the_studies_of_a_plan_share_one_cluster(clusters, pace):
    pace(1e-4)
    small = equirisk.plan(**PLAN, sample_size=80, replicates=200, workers=2)
    assert not clusters
    pace(0.012)
    large = equirisk.plan(**PLAN, sample_size=80, replicates=200, workers=2)
    assert clusters == [2]
    assert large.to_dict() == small.to_dict()


@pytest.mark.parametrize("workers", [0, 1025, 1.5])
def test_workers_are_checked_though_none_is_needed(workers):
    with pytest.raises(InputError, match="workers must be from 1 to 1024"):
        run_study(small_study(), workers=workers)


def test_the_callers_settings_neither_reach_the_work_nor_change(result, pace, monkeypatch):
    simulate, threads = _simulation.simulate, set()

    def noisy(*arguments):
        threads.add(max((library["num_threads"] for library in threadpool_info()), default=1))
        np.log(np.zeros(1))
        return simulate(*arguments)

    def state():
        draws = np.random.get_state()[1].tolist()  # noqa: NPY002
        return dict(os.environ), list(warnings.filters), np.geterr(), threadpool_info(), draws

    pace(1e-4)
    monkeypatch.setattr(_simulation, "simulate", noisy)
    with warnings.catch_warnings(action="error"), np.errstate(divide="raise"), threadpool_limits(2):
        before = state()
        ours = run_study(small_study())
        assert state() == before
    assert threads == {1}
    assert_bit_identical(ours, result)


def test_an_interrupt_keeps_the_finished_work(result, pace, tmp_path, monkeypatch, computed):
    def interrupt(done, total):
        if done:
            raise KeyboardInterrupt

    pace(1e-4)
    monkeypatch.setattr(_in_driver, "_REPORT_SECONDS", 0)
    with pytest.raises(KeyboardInterrupt):
        run_study(small_study(replicates_per_task=30), output=tmp_path / "r.nc", progress=interrupt)
    assert computed == [60]
    assert_bit_identical(run_study(small_study(), output=tmp_path / "r.nc"), result)
    assert sum(computed) == 640
