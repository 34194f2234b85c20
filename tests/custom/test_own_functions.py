"""Users' generators and tests, in studies and on one data set."""

import json
import re
import shlex
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import special

import equirisk
from equirisk import InputError, RunError, Study, run_study
from equirisk.study.job._layout import Layout

from support import (
    CHECKED,
    MARGIN,
    MONTE_CARLO_Z,
    TRIED,
    assert_bit_identical,
    assert_same_rate,
    small_study,
)

MINE = """
import numpy as np, pandas as pd
from helper import LIMIT
open("was_run", "w").close()

def exponential(n1, n2, *, rng, rate=0.01):
    group = np.repeat([1, 2], [n1, n2])
    time = rng.exponential(1 / rate, n1 + n2)
    return pd.DataFrame({"time": time, "event": rng.integers(1, 3, n1 + n2), "group": group})

def fragile(patients, *, margin, tau, alpha, rng):
    luck = rng.random()
    if luck > LIMIT:
        raise ZeroDivisionError("<unlucky>")
    return {"p_value": luck, "statistic": patients.time.mean()}
"""
JOB = """
replicates = 40
bootstrap = 100
tau = 90
sample_sizes = [30]
censoring = "exp(0.003)+adm(90)"
scenarios.mine = { generator = "mine.py:exponential" }
methods.probability = { margin = 0.2 }
methods.nonparametric = { margin = 0.2, distance = "mean" }
methods.fragile = { test = "mine.py:fragile", margin = 1 }
"""


def normal(n1, n2, *, rng, shift):
    group = np.repeat([1, 2], [n1, n2])
    return {"time": rng.normal(shift * (group - 1)), "event": np.ones(n1 + n2), "group": group}


def z_test(patients, *, margin, tau, alpha, rng, bias=0.0):
    time, second = patients["time"].to_numpy(), patients["group"].to_numpy() == 2
    estimate = time[second].mean() - time[~second].mean() + bias
    se = np.sqrt(1 / second.sum() + 1 / (~second).sum())
    limits = {"lower": estimate - 1.96 * se, "upper": estimate + 1.96 * se}
    return {"p_value": special.ndtr((estimate - margin) / se), "estimate": estimate, **limits}


def own_study(method=None, scenario=None, **changes):
    keys = {"replicates": 5, "sample_sizes": [50], "censoring": ["none"], **changes}
    scenario = {"generator": normal, "options": {"shift": 0.5}, "truth": 0.5, **(scenario or {})}
    methods = {"z": {"test": z_test, "margin": 0.5, **(method or {})}}
    return small_study(scenarios={"normal": scenario}, methods=methods, **keys)


@pytest.fixture
def job(cli):
    def write(limit=1, more=""):
        Path("mine.py").write_text(MINE)
        Path("helper.py").write_text(f"LIMIT = {limit}\n")
        Path("job.toml").write_text(JOB.replace("margin = 1 ", f"margin = 1{more} "))
        return "job.toml"

    return write


@pytest.mark.slow
def test_a_z_test_shows_its_known_level_bias_and_coverage(client):
    study = own_study({"sweep": {"bias": [0, 0.1]}}, replicates=3000)
    result = run_study(study, client=client).squeeze()
    assert (result.hypothesis.values.tolist(), result.method_bias.values.tolist()) == (
        ["margin"] * 2,
        [0, 0.1],
    )
    measures = equirisk.performance(result)
    assert_same_rate(result.rejection_rate.values, 3000, special.ndtr(-1.6449 - np.array([0, 0.5])))
    expected = {
        "bias": [0, 0.1],
        "empirical_se": [0.2, 0.2],
        "mse": [0.04, 0.05],
        "coverage": [0.95, special.ndtr(1.46) - special.ndtr(-2.46)],
    }
    for name, values in expected.items():
        assert (abs(measures[name] - values) < MONTE_CARLO_Z * measures[f"{name}_mcse"]).all(), name


@pytest.mark.slow
def test_the_measures_by_hand(client):
    result = run_study(own_study(scenario={"truth": 2}), client=client)
    for name, values in (
        ("estimate", [1, 2, 3, 6]),
        ("lower", [0, 1, 2.5, 5]),
        ("upper", [2, 3, 4, 7]),
    ):
        result[name][:] = [*values, np.nan]
    ours = equirisk.performance(result).squeeze()
    # The errors are -1, 0, 1 and 4; their squares lie 3.5, 4.5, 3.5 and 11.5 from their mean.
    expected = {
        "bias": 1,
        "bias_mcse": (14 / 3 / 4) ** 0.5,
        "empirical_se": (14 / 3) ** 0.5,
        "empirical_se_mcse": (14 / 3 / 6) ** 0.5,
        "mse": 4.5,
        "mse_mcse": (177 / 12) ** 0.5,
        "coverage": 0.5,
        "coverage_mcse": 0.25,
    }
    assert {name: ours[name].item() for name in expected} == pytest.approx(expected)
    unknown = equirisk.performance(run_study(own_study(scenario={"truth": None}), client=client))
    assert np.isnan([unknown.bias, unknown.coverage, unknown.mse_mcse]).all()
    assert unknown.empirical_se > 0


@pytest.mark.slow
def test_callables_reach_other_processes_and_bits_do_not_depend_on_tasks(client, on_a_cluster):
    ours = run_study(own_study(replicates=30, replicates_per_task=7), workers=1)
    theirs = run_study(own_study(replicates=30), client=client)
    assert_bit_identical(ours, theirs)
    assert ours.estimate.values.tobytes() == theirs.estimate.values.tobytes()
    assert len(np.unique(ours.estimate)) == 30


def test_a_notebook_function_is_known_by_its_content():
    def fingerprint(cell, file):
        names = {"__name__": "__main__"}
        exec(compile(cell, file, "exec"), names)
        return own_study({"test": names["f"]}).methods["z"].test.content_hash

    cell = "K = {1, 'a'}\ndef g(): return len(K) / 9\ndef f(patients, **k): return {'p_value': g()}"
    assert fingerprint(cell, "cell-1") == fingerprint("\n\n" + cell, "cell-2")
    edits = [cell.replace("'a'", "'b'"), cell.replace("9", "8")]
    assert len({fingerprint(text, "cell") for text in (cell, *edits)}) == 3


@pytest.mark.slow
def test_own_and_built_in_methods_see_the_same_data(client):
    def largest_rate_gap(patients, **_):
        events = pd.crosstab(patients.group, patients.event).drop(columns=0)
        rates = events.div(patients.groupby("group").time.sum(), axis=0)
        return {"p_value": 1, "statistic": rates.diff().abs().max(axis=None)}

    def varying(n1, n2, *, rng):
        size = n1 + n2 + rng.integers(3)
        return {
            "time": rng.exponential(90, size),
            "event": rng.integers(1, 4, size),
            "group": 1 + np.arange(size) % 2,
        }

    methods = {
        "intensity": {"margin": 0.001},
        "own": {"test": largest_rate_gap, "margin": "Margin"},
    }
    scenarios = {"Margin": MARGIN, "varying": {"generator": varying}}
    study = small_study(replicates=6, sample_sizes=[200], methods=methods, scenarios=scenarios)
    result = run_study(study, client=client)
    np.testing.assert_allclose(result.statistic[:, :, :, 0], result.statistic[:, :, :, 1])
    assert result.hypothesis.values.tolist() == [["null", "margin"], ["unknown", "unknown"]]


@pytest.mark.filterwarnings("ignore:The generator .late. gave the same data")
def test_the_jobs_censoring_is_applied(client):
    def share(patients, **_):
        return {"p_value": (patients.event == 0).mean(), "statistic": patients.time.max()}

    def late(n1, n2, *, rng):
        return {
            "time": np.full(n1 + n2, 50.0),
            "event": np.ones(n1 + n2),
            "group": np.repeat([1, 2], [n1, n2]),
        }

    keys = {"sample_sizes": [4000], "censoring": ["adm(40)", "exp(0.01)"], "replicates": 1}
    result = run_study(
        own_study({"test": share}, {"generator": late, "options": {}}, **keys), client=client
    )
    assert result.statistic.values.ravel().tolist() == [40, 50]
    assert_same_rate(result.p_value.values.ravel(), 8000, np.array([1, 1 - np.exp(-0.5)]))


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        ({"p_value": np.nan}, "p_value = nan"),
        ({"p_value": np.ma.masked}, "p_value = nan"),
        ({"p_value": np.False_}, "return 0.0 to reject"),
        ({"p_value": 1.2}, r"outside \[0, 1\]"),
        ({"p_value": 0.1, "estimate": np.nan}, "estimate = nan"),
        ({"p_value": 0.1, "margin": 1}, "rename it"),
        (0.1, "not a dict"),
    ],
)
def test_a_bad_answer_stops_the_run_before_any_cluster(answer, message):
    with pytest.raises(RunError, match=f"Replicate 0 .*{message}"):
        run_study(own_study({"test": lambda patients, **_: answer}), workers=-1)


@pytest.mark.parametrize(
    ("method", "scenario", "message"),
    [
        ({"test": "absent.py:f"}, {}, "Cannot read absent.py"),
        ({"test": "no_such_package.m:f"}, {}, "no module"),
        ({"test": "math:absent"}, {}, "no function 'absent'"),
        ({"distance": "end"}, {}, "under `options`"),
        ({"options": {"rng": 1}}, {}, "given 'rng' anyway"),
        ({}, {"truth": {"zz": 1}}, "Did you mean 'z'"),
        ({}, {"sweep": {"shift": [1, 1]}}, "twice"),
        ({}, {"sweep": {"shift": [1, 2]}, "truth": [1]}, "needs 2 entries"),
        ({}, {"group1": [1]}, "does not go with a generator"),
    ],
)
def test_refusals(method, scenario, message):
    with pytest.raises(InputError, match=message):
        run_study(own_study(method, scenario), workers=-1)


@pytest.mark.slow
def test_a_failure_shows_the_traceback_and_a_replay_command_that_works(cli, job, joined):
    err = cli("run", job(limit=0.8), *joined, code=1).err
    assert re.search(r'File "mine.py", line \d+, in fragile\n +raise ZeroDivisionError', err)
    assert "equirisk/" not in err
    command = shlex.split(re.search("To look at it: equirisk (.*)", err)[1])
    assert "ZeroDivisionError: <unlucky>" in cli(*command).out


@pytest.mark.slow
def test_recorded_failures_are_neither_rejections_nor_not(cli, job, joined, computed):
    whole = equirisk.build_graph(job()).compute(scheduler="synchronous").squeeze()
    luck = whole.p_value.sel(method="fragile").values
    out = cli("run", job(0.8, ', on_error = "record"'), *joined).out
    result, failed = equirisk.open_result("job.nc").squeeze(), int((luck > 0.8).sum())
    assert result.failed.values.tolist() == [0, 0, failed] != [0, 0, 0]
    np.testing.assert_array_equal(np.isnan(result.rejected[2]), luck > 0.8)
    assert (
        result.rejection_rate[2]
        == (luck < 0.05).sum() / (40 - failed)
        == equirisk.rejection_rates(result).rate[2]
    )
    assert f"[{failed} failed]" in out
    assert re.search(f"ZeroDivisionError: <unlucky> +{failed}", out)
    assert "UNFINISHED" not in out
    computed.clear()
    cli("run", "job.toml", "--replicates", 45, *joined)
    assert sum(computed) == 3 * (5 + CHECKED + TRIED)
    longer = equirisk.open_result("job.nc").squeeze().isel(replicate=slice(40))
    xr.testing.assert_equal(
        longer[["p_value", "error", "upper"]], result[["p_value", "error", "upper"]]
    )


@pytest.mark.slow
def test_an_edit_never_mixes_and_opening_runs_nothing(cli, job, joined):
    cli("run", job(), *joined)
    cli("run", "job.toml", "-o", "part.nc", "--shard", "0/2", *joined)
    job(limit=2)
    Path("was_run").unlink(missing_ok=True)
    assert "has been edited" in cli("run", "job.toml", *joined, code=2).err
    assert "has been edited" in cli("replay", "job.nc", "--replicate", 0, code=2).err
    assert "UNFINISHED" in cli("summary", "part.nc").out
    cli("report", "job.nc")
    assert not Path("was_run").exists()
    assert "Zip plot" not in Path("job.html").read_text()  # there is no truth


@pytest.mark.filterwarnings("ignore::equirisk.AssumptionWarning")
@pytest.mark.parametrize("method", ["probability", "nonparametric", "fragile"])
def test_exported_patients_give_the_same_statistic(cli, job, method):
    stored = equirisk.build_graph(job()).compute(scheduler="synchronous").sel(method=method)
    out = cli("replay", "job.toml", "--replicate", 3, "--method", method, "--export", "p.csv").out
    command = shlex.split(re.search("To test them: equirisk (.*)", out)[1])
    answer = json.loads(cli(*command, "--json").out)
    assert answer["statistic"] == pytest.approx(stored.statistic[..., 3].item(), rel=1e-12)


def test_replay_names_all_that_is_missing(cli):
    err = cli("replay", "quick", "--replicate", 0, code=2).err
    assert all(option in err for option in ("--scenario", "--sample-size", "--censoring"))
    cell = "--scenario Null --sample-size 100x100 --censoring adm(90) --replicate 0".split()
    assert 'data = "patients"' in cli("replay", "quick", *cell, "--export", "p.csv", code=2).err


def test_sweeps_give_a_numeric_axis(client):
    scenarios = {"line": {**MARGIN, "sweep": {"distance": [0.1, 0, 0.03]}}}
    methods = {"probability": {"sweep": {"margin": [0.1, 0.15]}}}
    result = run_study(small_study(scenarios=scenarios, methods=methods), client=client)
    assert set(result.dims) == {*result.p_value.dims, "group", "cause"}
    np.testing.assert_allclose(result.true_distance[:, 0], result.distance, atol=1e-10)
    assert result.margin.values.tolist() == [0.1, 0.15]
    axes = equirisk.plot_power(result).axes[1]
    assert (axes.get_xlabel(), axes.lines[0].get_xdata().tolist()) == (
        "True distance",
        [0, 0.03, 0.1],
    )
    np.testing.assert_array_equal(
        axes.lines[0].get_ydata(), result.rejection_rate[[1, 2, 0], 1, 0, 0]
    )
    by_margin = equirisk.plot_methods(result.drop_vars("distance").isel(scenario=1)).axes[0]
    assert by_margin.lines[0].get_xdata().tolist() == [0.1, 0.15]
    assert_bit_identical(run_study(Study(**json.loads(result.attrs["job"])), client=client), result)


@pytest.mark.slow
def test_a_slow_method_gets_small_tasks(client, computed):
    def slow(patients, **_):
        time.sleep(0.3)
        return {"p_value": 1}

    run_study(own_study({"test": slow}, replicates=8), client=client)
    assert max(computed) <= 2


@pytest.mark.slow
def test_the_example_from_init(cli, joined):
    cli("init", "--from", "custom")
    out = cli("run", "custom.toml", "--replicates", 150, *joined).out
    assert "Coverage" in out
    measures = equirisk.performance(equirisk.open_result("custom.nc")).sel(method="wald")
    assert (abs(measures.bias) < MONTE_CARLO_Z * measures.bias_mcse).all()
    cli("report", "custom.nc", "--figures", "figures", "--figure-format", "png")
    assert Path("figures/zip_2.png").exists()


def late_stays(n1, n2, *, rng, repeats_entry):
    """Two stays a patient. `entry` is each stay's own, or the patient's on both rows."""
    entry = rng.uniform(-20, 20, n1 + n2).clip(0)
    ill = entry + rng.exponential(60, n1 + n2)
    return {
        "id": np.tile(np.arange(n1 + n2), 2),
        "group": np.tile(np.repeat([1, 2], [n1, n2]), 2),
        "entry": np.append(entry, entry if repeats_entry else ill),
        "time": np.append(ill, ill + rng.exponential(60, n1 + n2)),
        "event": np.repeat([1, 2], n1 + n2),
    }


def test_a_patients_entry_may_stand_on_each_of_the_stays():
    scenario = {"generator": late_stays, "options": {"repeats_entry": True}}
    layout = Layout(
        Study(
            tau=90,
            sample_sizes=[100],
            censoring=["adm(90)"],
            scenarios={"late": scenario},
            methods={"nonparametric": {"margin": 0.3, "multi_state": True}},
        )
    )
    design, method, bounds = layout.cells[0].design, layout.procedures["nonparametric"].method, []
    for repeats in (True, False):
        generator = replace(design.scenario, keywords={"repeats_entry": repeats})
        ((_, sample),) = generator.generate(design.sizes, design.censoring, np.uint64([1])).batches
        bounds.append(method.test(sample, 0.3, layout.settings, np.uint64([1])).numbers["upper"])
    assert bounds[0] == bounds[1] < 1


def test_a_masked_time_is_missing_whatever_lies_under_the_mask():
    def masked(n1, n2, rng, **_):
        time = np.ma.masked_greater([1.0, 2.0, 3.0, 400.0], 90)
        return {"time": time, "event": [1, 1, 1, 1], "group": [1, 1, 2, 2]}

    with pytest.raises(RunError, match="'time' that is not one number for each row"):
        run_study(own_study({}, {"generator": masked}), workers=-1)


def test_a_negative_truth_is_a_distance_to_a_two_sided_test():
    methods = {
        "both": {"test": "nonparametric", "margin": 0.1},
        "one": {"test": "nonparametric", "margin": 0.1, "one_sided": True, "distance": "end"},
        "own": {"test": z_test, "margin": 0.1},
    }
    layout = Layout(own_study(scenario={"truth": -0.2}).replace(methods=methods))
    assert [layout.true_distance("normal", name) for name in methods] == [0.2, -0.2, -0.2]
