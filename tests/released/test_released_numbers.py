"""Jobs and analyses that ran on a release keep their numbers. Each release has a frozen folder."""

import itertools
import json
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from equirisk import Study, build_graph, run_study
from equirisk.core import _hits
from equirisk.study.job._layout import Layout

from support import assert_same_rate

HERE = Path(__file__).parent
FIRST, SECOND = HERE / "0.1.0", HERE / "0.2.0"
ANALYSES = {
    command: answer
    for folder in (FIRST, SECOND)
    for command, answer in json.loads((folder / "analyses.json").read_text()).items()
}
(PILOT_PLAN,) = (command for command in ANALYSES if command.startswith("plan --pilot"))
SINGLE_PRECISION = 3e-5  # processors round the sampler's single-precision functions differently
SIX_DIGITS = 1e-6


def assert_as_released(ours, released, tolerance=SINGLE_PRECISION):
    for name in ("fingerprint", "bootstrap_draws", "rejected", "hypothesis"):
        np.testing.assert_array_equal(ours[name], released[name], err_msg=name)
    np.testing.assert_allclose(ours.statistic, released.statistic, tolerance, 1e-7)
    for name in ("true_distance", "expected_events", "censored_share"):
        np.testing.assert_allclose(ours[name], released[name], 1e-10, 1e-14, err_msg=name)


def in_former_hashes(result, layout):
    """Stored work on a user's code is found under the hashes of format version 2 as well."""
    job, fingerprints = result.attrs["job"], layout.former_fingerprints or layout.fingerprints
    for code in layout.codes:
        job = job.replace(code.content_hash, code.former_hash)
    result.fingerprint.values = np.reshape(fingerprints, result.fingerprint.shape)
    return result.assign_attrs(job=job)


def assert_same_p_values_of_summaries(ours, released):
    counted = released.uses_bootstrap.values
    np.testing.assert_array_equal(
        ours.p_value[:, :, :, counted], released.p_value[:, :, :, counted]
    )
    np.testing.assert_allclose(ours.p_value, released.p_value, atol=SINGLE_PRECISION)


def released_on_this_processor(ours, results):
    """Where two causes' gaps tie, a processor's rounding decides which of them is drawn first.

    Release 0.1.0 therefore wrote its job's result twice, with and without AVX-512. Ours must
    equal one of them throughout.
    """
    candidates = [xr.load_dataset(result) for result in results]
    for released in candidates:
        if np.array_equal(ours.bootstrap_draws, released.bootstrap_draws):
            return released
    return candidates[0]


@pytest.mark.parametrize(
    ("job", "results"),
    [
        (FIRST / "job.toml", [FIRST / "result.nc", FIRST / "result_without_avx512.nc"]),
        (SECOND / "summaries.toml", [SECOND / "summaries.nc"]),
    ],
    ids=["0.1.0", "0.2.0"],
)
def test_constant_hazard_methods_with_every_censoring_and_truth(job, results):
    ours = build_graph(job).compute(scheduler="synchronous")
    released = released_on_this_processor(ours, results)
    assert_as_released(ours, released)
    assert_same_p_values_of_summaries(ours, released)
    assert ours.attrs["job"] == released.attrs["job"]


@pytest.mark.parametrize("name", ["patients", "models", "states", "weights"])
def test_methods_that_read_patients(name):
    released = xr.load_dataset(SECOND / f"{name}.nc")
    study = Study.load(SECOND / f"{name}.toml")
    ours = in_former_hashes(build_graph(study).compute(scheduler="synchronous"), Layout(study))
    assert_as_released(ours, released, SIX_DIGITS)
    for variable in {"p_value", "upper", "untestable"} & set(released):
        np.testing.assert_allclose(
            ours[variable], released[variable], SIX_DIGITS, 1e-14, err_msg=variable
        )
    assert ours.attrs["job"] == released.attrs["job"]


def test_another_tie_rule_would_be_noticed(client, monkeypatch):
    study = Study.load(FIRST / "job.toml")
    ties = study.replace(scenarios={"Ties": study.scenarios["Ties"].model_dump()}, censoring="none")
    released = xr.load_dataset(FIRST / "result.nc").sel(scenario=["Ties"], censoring=["none"])
    monkeypatch.setattr(_hits, "_TIE", 0.0)
    with pytest.raises(AssertionError, match="bootstrap_draws"):
        assert_as_released(run_study(ties, client=client), released)


def assert_contains(ours, released, tolerance, place="answer"):
    if isinstance(released, dict):
        for key, value in released.items():
            assert_contains(ours[key], value, tolerance, f"{place}.{key}")
    elif isinstance(released, list):
        for mine, value in zip(ours, released, strict=True):
            assert_contains(mine, value, tolerance, place)
    elif isinstance(released, float):
        assert ours == pytest.approx(released, rel=tolerance), place
    else:
        assert ours == released, place


def with_breaks_from_the_landmark(answer):
    """Release 0.2.0 wrongly gave a model's breaks on the clock that restarts at a landmark."""
    for model in answer.get("models", []):
        for hazard in itertools.chain(*model["hazards"]):
            if isinstance(hazard, dict) and "breaks" in hazard:
                landmark = answer["options"].get("landmark", 0)
                hazard["breaks"] = [time - landmark for time in hazard["breaks"]]
    return answer


def test_a_plan_from_a_pilot(cli, joined):
    """Release 0.2.0 put a constant rate of drop-out in place of the pilot's own censoring.

    This pilot has such a rate, so only the random numbers differ, and the counts a little.
    """
    released, arguments = ANALYSES[PILOT_PLAN], shlex.split(PILOT_PLAN.replace("--workers 1", ""))
    shutil.copy(SECOND / "patients.csv", ".")
    ours = json.loads(cli(*arguments, *joined).out)
    drawn = {"power", "power_interval", "curve", "censoring", "expected_events"}
    assert_contains(ours, {key: released[key] for key in released.keys() - drawn}, SIX_DIGITS)
    assert_same_rate(ours["power"], 200, released["power"], 200)
    np.testing.assert_allclose(ours["expected_events"], released["expected_events"], rtol=0.05)


@pytest.mark.filterwarnings("ignore::equirisk.AssumptionWarning")
@pytest.mark.parametrize("command", [command for command in ANALYSES if command != PILOT_PLAN])
def test_analyses(cli, command):
    for file in SECOND.glob("*.csv"):
        shutil.copy(file, ".")
    reads_patients = "nonparametric" in command or "--model" in command
    tolerance = SIX_DIGITS if reads_patients else SINGLE_PRECISION
    ours = json.loads(cli(*shlex.split(command)).out)
    assert_contains(with_breaks_from_the_landmark(ours), ANALYSES[command], tolerance)
