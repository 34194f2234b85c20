"""Job arrays: what a shard skips, and how many files all of them open."""

import io
import os
import shutil
import sys
import threading
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

from equirisk import CheckpointWarning, InputError, RunError, Study, open_result
from equirisk.study.job._description import describe
from equirisk.study.job._layout import Layout
from equirisk.study.job._shard import Shard
from equirisk.study.run._backlog import Backlog
from equirisk.study.store import _lock
from equirisk.study.store._checkpoint import Checkpoint
from equirisk.study.store._ledger import Ledger
from equirisk.study.store._open_files import files_kept_open, read_at
from equirisk.study.store._records import BASIC, Block
from equirisk.study.store._store import Store
from equirisk.study.store._survey import Survey

from support import PROJECT, journals, small_study, wait_for

TESTS = 640  # in the small study
posix_only = pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX locks and limits")


class Job:
    """In place of computing, each test's statistic is the number of its replicate."""

    def __init__(self, output, study):
        self.output, self.layout = output, Layout(study)
        self.description = describe(self.layout)

    def store(self, shard=None, **options):
        return Store(self.output, self.description, overwrite=False, shard=shard, **options)

    def fill(self, store, shard=None, pieces=None):
        """Return the number of tests that were computed."""
        chosen = Backlog(self.layout, store.ledger, shard).pieces[:pieces]
        for piece in chosen:
            records = np.zeros(len(piece.replicates), BASIC)
            records["statistic"] = piece.replicates
            store.append([Block(f, piece.replicates.start, records) for f in piece.fingerprints])
        return sum(piece.tests for piece in chosen)

    def run(self, shard=None, pieces=None, **options):
        with self.store(shard, **options) as store:
            return self.fill(store, shard, pieces)

    def array(self, count, indices=None, pieces=None):
        return sum(self.run(Shard(index, count), pieces) for index in indices or range(count))

    def assemble(self):
        with self.store() as store:
            computed = self.fill(store)
            store.finish()
        result = open_result(self.output)
        assert (result.statistic == result.replicate).all()
        assert (result.completed == result.sizes["replicate"]).all()
        assert not Checkpoint(self.output).folder.exists()
        return computed


@pytest.fixture
def job(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)  # which would take most of the time
    return Job(tmp_path / "study.nc", small_study())


@pytest.fixture
def accesses(monkeypatch):
    """Count the files that are opened, by their suffix, and the folders that are listed."""
    counts = Counter()

    def count(module, name, kind):
        function = getattr(module, name)

        def counting(path, *arguments, **options):
            counts[kind(path)] += 1
            return function(path, *arguments, **options)

        monkeypatch.setattr(module, name, counting)

    count(io, "open", lambda path: Path(str(path)).suffix)
    for name in ("glob", "iterdir"):
        count(Path, name, lambda path: "listings")
    return counts


def test_a_shard_opens_as_few_files_in_a_large_array_as_in_a_small_one(job, accesses):
    costs = []
    for count in (4, 40):
        shutil.rmtree(Checkpoint(job.output).folder, ignore_errors=True)
        job.array(count, range(count - 1))
        accesses.clear()
        assert Checkpoint(job.output).shard_count() == count
        assert job.array(count, [count - 1]) > 0
        assert job.array(count, [count - 1]) == 0
        costs.append(dict(accesses))
    assert costs[0] == costs[1]
    assert costs[1][".journal"] == 4  # it looks for its first, writes it, reads it, looks for more
    assert not {"listings", ".partial"} & costs[1].keys()  # so job.json is not rewritten


def test_a_summary_and_assembling_open_each_journal_twice(job, accesses):
    assert job.array(10) == TESTS
    for step in (lambda: open_result(job.output), job.assemble):
        accesses.clear()
        step()
        assert accesses[".journal"] == 2 * 10


def test_shards_skip_the_work_of_plain_runs_of_other_arrays_and_of_their_own_attempts(job):
    computed = [
        job.run(pieces=1),
        job.array(3, [0, 2], pieces=2),
        job.array(7, pieces=1),
        job.array(7, pieces=1),
        job.array(7),
    ]
    assert all(computed)
    assert sum(computed) == TESTS
    assert job.array(7) == job.array(2) == job.assemble() == 0


def test_shards_skip_what_the_result_holds_for_as_long_as_it_is_there(job):
    job.assemble()
    longer = Job(job.output, small_study(replicates=50))
    assert longer.array(4) == 16 * 10
    job.output.unlink()
    assert longer.array(4) == TESTS
    assert longer.assemble() == 0


def test_shards_skip_the_work_of_a_released_version(tmp_path):
    folder = shutil.copytree(PROJECT / "tests" / "formats" / "v1", tmp_path / "v1")
    assert Job(folder / "unfinished.nc", Study.load(folder / "job.toml")).array(5) == 144 - 72
    assert open_result(folder / "unfinished.nc").completed.sum() == 144


@pytest.mark.parametrize(("recompute", "discarded"), [(True, TESTS), ({"intensity"}, TESTS // 2)])
def test_shards_compute_again_what_was_discarded(job, recompute, discarded):
    job.run(pieces=3)
    job.array(4)
    job.run(pieces=0, recompute=recompute)
    assert job.array(4) == discarded
    assert job.assemble() == 0


def test_work_that_two_arrays_both_did_counts_once(job):
    with job.store(Shard(0, 2)) as first, job.store(Shard(0, 3)) as second:
        computed = job.fill(first, Shard(0, 2)) + job.fill(second, Shard(0, 3))
    stored = open_result(job.output).completed.sum()
    assert stored < computed
    assert job.assemble() == TESTS - stored


def test_a_shard_that_was_killed_in_a_write_loses_only_that_block(job):
    job.array(4)
    journal = journals(job.output)[2]
    journal.write_bytes(journal.read_bytes()[:-5])
    with pytest.warns(CheckpointWarning, match="damaged bytes"):
        assert job.array(4) == 20
    with pytest.warns(CheckpointWarning, match="damaged bytes"):
        assert job.assemble() == 0


@pytest.mark.parametrize("damage", [Path.unlink, lambda path: path.write_bytes(b"\x7f" * 37)])
def test_a_damaged_survey_harms_no_result(job, damage):
    job.run(pieces=3)
    job.array(4, [0])
    damage(*Checkpoint(job.output).folder.glob("*.survey"))
    job.array(4)
    assert job.assemble() == 0


@posix_only
def test_shards_that_start_together_wait_for_one_survey(job, monkeypatch):
    job.run(pieces=3)
    waiting, surveys, computed = [], [], []
    wait, write = _lock._wait_for, Survey.write

    def counted_wait(path):
        waiting.append(path)
        wait(path)

    def slow_write(survey, ledger):
        surveys.append(survey)
        wait_for(lambda: len(waiting) == 3, timeout=10)
        return write(survey, ledger)

    def run_shard(index):
        computed.append(job.array(4, [index]))

    monkeypatch.setattr(_lock, "_wait_for", counted_wait)
    monkeypatch.setattr(Survey, "write", slow_write)
    threads = [threading.Thread(target=run_shard, args=[index]) for index in range(4)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert (len(surveys), sum(computed)) == (1, TESTS - 3 * 80)


def test_every_shard_has_stored_work_with_which_to_check_a_users_code(job):
    own = Job(job.output, small_study(methods={"own": {"test": "math:sqrt", "margin": 0.1}}))

    def readable(shard):
        with own.store(shard) as store:
            return [slot for slot in range(8) if store.ledger.stored(slot)]

    def slots_of(shard):
        pieces = Backlog(own.layout, Ledger.for_stored_work(own.description), shard).pieces
        marks = {mark for piece in pieces for mark in piece.fingerprints}
        return {slot for slot, mark in enumerate(own.layout.fingerprints) if mark in marks}

    own.array(20, [3])
    for other in (Shard(index, 20) for index in range(20)):
        assert set(readable(other)) == slots_of(other) & slots_of(Shard(3, 20))
    own.run()
    assert readable(Shard(0, 20)) == list(range(8))
    assert set(readable(Shard(7, 20))) == slots_of(Shard(7, 20))


def test_a_copy_of_a_running_shard_is_refused_before_it_changes_anything(job):
    with job.store(Shard(0, 2)) as store:
        job.fill(store, Shard(0, 2))
        with pytest.raises(InputError, match="Another run or shard"):
            Job(job.output, small_study(seed=99)).run(Shard(0, 2))
        assert open_result(job.output).completed.sum() == TESTS // 2


@posix_only
@pytest.mark.parametrize("may_raise", [True, False])
def test_more_journals_than_the_limit_on_open_files(tmp_path, monkeypatch, accesses, may_raise):
    import resource

    def refuse(*_):
        raise ValueError("not allowed to raise maximum limit")

    before, set_limit = resource.getrlimit(resource.RLIMIT_NOFILE), resource.setrlimit
    low = (len(os.listdir("/dev/fd")) + 140, before[1])
    paths = [tmp_path / f"{number}.journal" for number in range(200)]
    for path in paths:
        path.write_text(path.name)
    accesses.clear()
    set_limit(resource.RLIMIT_NOFILE, low)
    try:
        if not may_raise:
            monkeypatch.setattr(resource, "setrlimit", refuse)
        with files_kept_open():
            assert all(read_at(path, 0, 99).decode() == path.name for path in 2 * paths)
        assert resource.getrlimit(resource.RLIMIT_NOFILE) == low
    finally:
        set_limit(resource.RLIMIT_NOFILE, before)
    assert (accesses[".journal"] == 200) == may_raise


@posix_only
def test_a_shard_whose_folder_was_removed_does_not_count_as_stored(job):
    def lose_the_folder():
        with job.store(Shard(0, 2)) as store:
            job.fill(store, Shard(0, 2))
            shutil.rmtree(Checkpoint(job.output).folder)

    with pytest.raises(RunError, match="was removed or cut short during the run"):
        lose_the_folder()


@posix_only
def test_a_journal_that_is_cut_short_during_a_run_puts_no_zeros_into_the_result(job):
    def cut_it_short():
        with job.store() as store:
            job.fill(store, pieces=2)
            os.truncate(journals(job.output)[0], 100)
            job.fill(store)
            store.finish()

    with pytest.raises(RunError, match="was removed or cut short during the run"):
        cut_it_short()
    assert not job.output.exists()
    with pytest.warns(CheckpointWarning, match="damaged bytes"):
        job.assemble()


def test_an_empty_sample_is_replaced(job):
    own = Job(job.output, small_study(methods={"own": {"test": "math:sqrt", "margin": 0.1}}))
    own.array(200, [0])
    samples = list(Checkpoint(job.output).folder.glob("*.sample"))
    for path in samples:
        path.write_bytes(b"")
    own.array(200, range(1, 20))
    assert samples
    assert all(path.stat().st_size for path in samples)
