import json
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import equirisk
from equirisk import RunError, Study, run_study
from equirisk.core import _simulation
from equirisk.study.job import _software
from equirisk.study.run import _task

import published_rates
from support import ALT3, MARGIN, ONLY_WORKERS, assert_bit_identical, need, small_study


def test_the_result_has_the_documented_shape(result):
    assert result.p_value.dims == ("scenario", "sample_size", "censoring", "method", "replicate")
    assert result.sample_size.values.tolist() == ["30x60", "200x200"]
    assert (result.n1.values.tolist(), result.n2.values.tolist()) == ([30, 200], [60, 200])
    rate = result.rejected.values.mean(axis=-1)
    np.testing.assert_array_equal(result.rejection_rate, rate)
    np.testing.assert_allclose(result.rejection_rate_se, np.sqrt(rate * (1 - rate) / 40))
    assert json.loads(result.attrs["versions"])["equirisk"] == equirisk.__version__


def test_method_can_be_selected_by_keyword(result):
    labels = {"scenario": "Alt3", "sample_size": "200x200", "censoring": "exp(0.002)"}
    rate = result.rejection_rate.sel(**labels, method="intensity")
    assert rate.item() == result.rejection_rate.values[1, 1, 1, 1]
    assert result.sel(method="intensity").p_value.ndim == 4
    assert result["p_value"].mean("replicate").sel(method=["intensity"]).sizes["method"] == 1
    assert result.p_value.sel(replicate=2.2, method="nearest").replicate == 2
    with pytest.raises(KeyError):
        result.sel(method="intensty")


@pytest.mark.parametrize("workers", [1, 3])
@pytest.mark.slow
def test_worker_counts_change_nothing(result, workers, on_a_cluster):
    assert_bit_identical(run_study(small_study(replicates_per_task=13), workers=workers), result)


@pytest.mark.slow
def test_one_task_a_replicate_changes_nothing(result, client, computed):
    ours = run_study(small_study(replicates_per_task=1), client=client)
    assert computed == [2] * 8 * 40
    assert_bit_identical(ours, result)


def test_reordering_renaming_and_adding_change_nothing(result, client):
    study = small_study(
        sample_sizes=[[200, 200], [9, 9], [30, 60]],
        censoring=["none", "exp(2e-3)", "adm(90)"],
        scenarios={"New": {"group1": [0.1], "group2": [0.1]}, "Renamed": ALT3, "Margin": MARGIN},
        methods={
            "strict": {"test": "intensity", "margin": 0.001},
            "intensity": {"margin": "Margin"},
            "probability": {"margin": "Margin"},
        },
        replicates=55,
    )
    larger = run_study(study, client=client)
    same = larger.isel(
        scenario=[2, 1], sample_size=[2, 0], censoring=[2, 1], method=[2, 1], replicate=range(40)
    )
    assert_bit_identical(same, result)
    np.testing.assert_array_equal(larger.statistic[:, :, :, 0], larger.statistic[:, :, :, 1])


def test_the_seed_matters_and_early_stopping_does_not(result, client):
    other = run_study(small_study(seed=2**70), client=client)
    assert (other.statistic.values != result.statistic.values).all()
    full = run_study(small_study(early_stopping=False), client=client)
    np.testing.assert_array_equal(full.rejected, result.rejected)
    assert full.bootstrap_draws.min() == 100 > result.bootstrap_draws.min()


def test_the_graph_computes_nothing_until_asked(result, computed):
    graph = equirisk.build_graph(small_study(replicates_per_task=20))
    assert not computed
    assert_bit_identical(graph.compute(scheduler="synchronous"), result)
    assert len(computed) == 16


def test_the_stored_job_runs_again(result, client):
    assert_bit_identical(run_study(Study(**json.loads(result.attrs["job"])), client=client), result)


def test_a_replicate_without_events_is_valid(client):
    rare = {"group1": [1e-7, 0], "group2": [0, 0]}
    study = small_study(scenarios={"Margin": MARGIN, "Rare": rare}, censoring=["adm(90)"])
    cell = run_study(study, client=client).sel(scenario="Rare", sample_size="200x200")
    assert (cell.completed == 40).all()
    assert (cell.statistic == 0).mean() > 0.9
    assert cell.rejected.all()


@pytest.mark.slow
def test_published_rates_on_a_smaller_run(client):
    results = [
        run_study(Study.load(name).replace(replicates=200), client=client)
        for name in ("paper", "paper_large")
    ]
    table = published_rates.compare(results)
    assert len(table) == table.z.count() == 352
    assert published_rates.passes(table)
    results[0]["rejection_rate"] *= 0.85
    assert not published_rates.passes(published_rates.compare(results))
    assert not published_rates.passes(published_rates.compare(results[1:]))


def test_netcdf_round_trip(result, client, tmp_path):
    run_study(small_study(), client=client, output=tmp_path / "r.nc")
    assert [path.name for path in tmp_path.iterdir()] == ["r.nc"]
    xr.testing.assert_equal(equirisk.open_result(tmp_path / "r.nc"), result)
    with xr.open_dataset(tmp_path / "r.nc") as plain:
        assert_bit_identical(plain, result)
        assert plain.p_value.encoding["zlib"]
        assert plain.attrs["format_version"] == 3
    need("ncdump")
    assert '"Margin", "Alt3"' in subprocess.check_output(
        ["ncdump", "-v", "scenario", tmp_path / "r.nc"], text=True
    )


def test_an_exception_names_its_cell_and_replicate(result, client, monkeypatch):
    poisoned, simulate = result.statistic.values[1, 1, 0, 1, 23], _simulation.simulate

    def failing(*arguments):
        sample = simulate(*arguments)
        if poisoned in np.abs(sample.rates[0] - sample.rates[1]).max(axis=0):
            raise ZeroDivisionError("planted")
        return sample

    monkeypatch.setattr(_simulation, "simulate", failing)
    place = r"Replicate 23 of scenario 'Alt3', sample size 200x200, censoring adm\(90\)"
    with pytest.raises(RunError, match=f"{place} failed: ZeroDivisionError: planted"):
        run_study(small_study(), client=client)


def test_a_version_mismatch_is_refused(client, monkeypatch, computed):
    monkeypatch.setitem(_software.software_versions(), "numpy", "0.9")
    monkeypatch.setattr(_task, "software_versions", _software.software_versions.__wrapped__)
    with pytest.raises(RunError, match=r"a worker differs.*numpy .* there, 0.9 here"):
        run_study(small_study(), client=client)
    assert not computed


def test_a_script_needs_no_main_guard(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import os, equirisk\nprint('start')\nos.environ['OMP_NUM_THREADS'] = '5'\n"
        f"{ONLY_WORKERS}"
        "study = equirisk.Study.load('quick').replace(replicates=2)\n"
        "print(equirisk.run_study(study, workers=1).completed.sum().item(), "
        "os.getenv('OMP_NUM_THREADS'))\n"
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=120)
    assert (done.stdout.split(), done.stderr) == (["start", "144", "5"], "")


def test_a_package_that_a_worker_lacks_is_a_mismatch():
    with pytest.raises(RunError, match=r"scipy missing there, 1\.13 here"):
        _software.refuse_other_versions({"scipy": "1.13"}, {}, "a worker")
