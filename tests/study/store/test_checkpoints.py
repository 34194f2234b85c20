import errno
import json

import numpy as np
import pytest
import xarray as xr

from equirisk import (
    CheckpointWarning,
    InputError,
    RunError,
    open_result,
    rejection_rates,
    run_study,
    summary_table,
)
from equirisk.study.job._description import describe
from equirisk.study.job._layout import Layout
from equirisk.study.job._shard import Shard
from equirisk.study.run._backlog import Backlog
from equirisk.study.store._store import Store

from support import ALT3, MARGIN, assert_bit_identical, journals, small_study


@pytest.fixture
def output(tmp_path):
    return tmp_path / "study.nc"


def store_tasks(study, output, which=slice(None), kernel_version=None):
    """Leave a checkpoint as a run that stopped part-way would."""
    study = study.replace(replicates_per_task=study.replicates_per_task or study.replicates)
    layout = Layout(study, kernel_version) if kernel_version else Layout(study)
    with Store(output, describe(layout), overwrite=False) as store:
        for task in list(Backlog(layout, store.ledger).tasks(1))[which]:
            store.append(task.run().blocks)


def test_resuming_computes_only_what_is_missing(result, client, output, computed):
    store_tasks(small_study(replicates_per_task=7), output, slice(0, None, 3))
    assert_bit_identical(run_study(small_study(), client=client, output=output), result)
    assert sum(computed) == result.p_value.size
    assert [path.name for path in output.parent.iterdir()] == ["study.nc"]


@pytest.mark.parametrize(
    ("changes", "new_tests"),
    [
        ({}, 0),
        ({"replicates": 50}, 16 * 10),
        ({"sample_sizes": [[30, 60], [77, 77], [200, 200]]}, 8 * 40),
        ({"censoring": ["none", "adm(90)", "exp(0.002)"]}, 8 * 40),
        (
            {
                "scenarios": {
                    "Alt3": ALT3,
                    "Margin": MARGIN,
                    "Same": {**ALT3, "group2": ALT3["group1"]},
                }
            },
            8 * 40,
        ),
        (
            {
                "methods": {
                    **small_study().model_dump()["methods"],
                    "wide": {"test": "probability", "margin": 0.2},
                }
            },
            8 * 40,
        ),
    ],
)
def test_extending_a_finished_study(client, output, computed, changes, new_tests):
    run_study(small_study(), client=client, output=output)
    computed.clear()
    run_study(small_study(**changes), client=client, output=output)
    assert sum(computed) == new_tests
    assert_bit_identical(open_result(output), run_study(small_study(**changes), client=client))


@pytest.mark.parametrize(
    "changes",
    [
        {"seed": 8},
        {"alpha": 0.1},
        {"bootstrap": 200},
        {"tau": 60},
        {"early_stopping": False},
        {"replicates": 39},
        {"censoring": ["adm(90)"]},
    ],
    ids=str,
)
def test_a_different_job_never_overwrites_unasked(client, output, changes):
    run_study(small_study(), client=client, output=output)
    before = output.read_bytes()
    with pytest.raises(InputError, match=f"changed: {next(iter(changes))}.*--overwrite"):
        run_study(small_study(**changes), client=client, output=output)
    assert output.read_bytes() == before
    assert [path.name for path in output.parent.iterdir()] == ["study.nc"]
    run_study(small_study(**changes), client=client, output=output, overwrite=True)
    assert_bit_identical(open_result(output), run_study(small_study(**changes), client=client))


@pytest.mark.parametrize("write", [lambda p: p.write_text("notes"), xr.Dataset({"x": 1}).to_netcdf])
def test_a_strangers_file_is_kept(client, output, write):
    write(output)
    before = output.read_bytes()
    with pytest.raises(InputError, match="is not a"):
        run_study(small_study(), client=client, output=output)
    assert output.read_bytes() == before


@pytest.mark.parametrize(
    ("changes", "kernel"), [({"seed": 8}, None), ({"bootstrap": 60}, None), ({}, -1)]
)
def test_other_settings_and_kernels_are_kept_apart(
    result, client, output, computed, changes, kernel
):
    store_tasks(small_study(**changes), output, kernel_version=kernel)
    assert open_result(output).completed.min() == 40
    computed.clear()
    with pytest.warns(CheckpointWarning, match="other settings"):
        assert_bit_identical(run_study(small_study(), client=client, output=output), result)
    assert sum(computed) == result.p_value.size
    assert len(journals(output)) == 1
    assert_bit_identical(open_result(output), result)


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: data[:-100],
        lambda data: data[:1000] + bytes([data[1000] ^ 1]) + data[1001:],
        lambda data: bytes(50) + data[50:],
        lambda data: data[:35] + b"\xff" + data[36:],  # a block's length
    ],
)
def test_damage_is_reported_and_only_its_block_recomputed(result, client, output, computed, damage):
    store_tasks(small_study(), output)
    (journal,) = journals(output)
    journal.write_bytes(damage(journal.read_bytes()))
    computed.clear()
    with pytest.warns(CheckpointWarning, match="damaged bytes"):
        assert_bit_identical(run_study(small_study(), client=client, output=output), result)
    assert computed == [40]


def test_a_damaged_manifest_loses_no_work(result, client, output, computed):
    store_tasks(small_study(), output)
    (journals(output)[0].parent / "job.json").write_text("{")
    with pytest.warns(CheckpointWarning, match="job.json is damaged"):
        assert_bit_identical(run_study(small_study(), client=client, output=output), result)
    assert sum(computed) == result.p_value.size


def test_newer_formats_are_refused(result, output):
    result.assign_attrs(format_version=4).to_netcdf(output)
    with pytest.raises(InputError, match="newer equirisk"):
        open_result(output)
    output.unlink()
    store_tasks(small_study(), output, slice(1))
    (journals(output)[0].parent / "job.json").write_text(json.dumps({"checkpoint_version": 4}))
    with pytest.raises(InputError, match="newer equirisk"):
        open_result(output)
    with pytest.raises(InputError, match="newer equirisk"):
        store_tasks(small_study(), output)
    assert len(journals(output)) == 1


def test_a_failed_final_write_keeps_the_old_result_and_the_new_work(
    client, output, computed, monkeypatch
):
    run_study(small_study(), client=client, output=output)
    before = output.read_bytes()

    def full_disk(dataset, store):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(xr.Dataset, "dump_to_store", full_disk)
        with pytest.raises(RunError, match="No space left"):
            run_study(small_study(replicates=60), client=client, output=output)
    assert output.read_bytes() == before
    computed.clear()
    resumed = run_study(small_study(replicates=60), client=client, output=output)
    assert not computed
    assert_bit_identical(resumed, run_study(small_study(replicates=60), client=client))


@pytest.mark.parametrize("holder", [None, Shard(1, 4)])
def test_a_second_run_is_turned_away(client, output, holder):
    with Store(output, describe(Layout(small_study())), overwrite=False, shard=holder):
        with pytest.raises(InputError, match="Another run"):
            run_study(small_study(seed=9), client=client, output=output)
        assert open_result(output).attrs["seed"] == "7"


def test_an_unfinished_study_counts_only_what_it_has(result, output):
    store_tasks(small_study(replicates_per_task=25), output, slice(0, 15, 2))
    store_tasks(small_study(), output, slice(0))
    partial = open_result(output)
    assert (partial.completed == 25).all()
    assert np.isnan(partial.rejected[..., 25:]).all()
    expected = result.rejected[..., :25].mean("replicate")
    np.testing.assert_array_equal(partial.rejection_rate, expected)
    np.testing.assert_array_equal(rejection_rates(partial, alpha=0.05).rate, expected)
    assert "UNFINISHED: 400 of 640" in summary_table(partial)


def test_a_cell_without_replicates_has_no_rate(output):
    store_tasks(small_study(), output, slice(1))
    partial = open_result(output)
    assert (
        np.isnan(partial.rejection_rate).sum()
        == np.isnan(rejection_rates(partial).lower).sum()
        == 14
    )
    assert summary_table(partial, "csv").splitlines()[-1].split(",")[5:8] == ["", "", "0"]


@pytest.mark.parametrize("count", [1, 3, 8, 1000])
def test_shards_cover_every_replicate_once(count):
    shares = np.zeros((count, 8, 41), int)
    for index, cell in np.ndindex(count, 8):
        for span in Shard(index, count).share(cell, 8, 41):
            shares[index, cell, span] += 1
    assert (shares.sum(axis=0) == 1).all()
    assert np.ptp(shares.sum(axis=(1, 2))) <= max(8 * 41 / count / 2, 1)
