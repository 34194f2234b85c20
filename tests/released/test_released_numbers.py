"""Jobs and analyses that ran on a release keep their numbers."""

import json
import shlex
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from equirisk import Study, build_graph, run_study
from equirisk.core import _hits

HERE = Path(__file__).parent
ANALYSES = json.loads((HERE / "analyses.json").read_text())
SINGLE_PRECISION = 3e-5  # processors round the sampler's single-precision functions differently


def assert_as_released(ours, released):
    for name in ("fingerprint", "bootstrap_draws", "rejected", "hypothesis"):
        np.testing.assert_array_equal(ours[name], released[name], err_msg=name)
    counted = released.uses_bootstrap.values
    np.testing.assert_array_equal(
        ours.p_value[:, :, :, counted], released.p_value[:, :, :, counted]
    )
    np.testing.assert_allclose(ours.p_value, released.p_value, atol=SINGLE_PRECISION)
    np.testing.assert_allclose(ours.statistic, released.statistic, SINGLE_PRECISION, 1e-7)
    for name in ("true_distance", "expected_events", "censored_share"):
        np.testing.assert_allclose(ours[name], released[name], 1e-10, 1e-14, err_msg=name)


def test_every_method_censoring_and_truth():
    released = xr.load_dataset(HERE / "result.nc")
    ours = build_graph(HERE / "job.toml").compute(scheduler="synchronous")
    assert_as_released(ours, released)
    assert ours.attrs["job"] == released.attrs["job"]


def test_another_tie_rule_would_be_noticed(client, monkeypatch):
    study = Study.load(HERE / "job.toml")
    ties = study.replace(scenarios={"Ties": study.scenarios["Ties"].model_dump()}, censoring="none")
    released = xr.load_dataset(HERE / "result.nc").sel(scenario=["Ties"], censoring=["none"])
    monkeypatch.setattr(_hits, "_TIE", 0.0)
    with pytest.raises(AssertionError, match="bootstrap_draws"):
        assert_as_released(run_study(ties, client=client), released)


def assert_contains(ours, released):
    if isinstance(released, dict):
        for key, value in released.items():
            assert_contains(ours[key], value)
    elif isinstance(released, list):
        for mine, value in zip(ours, released, strict=True):
            assert_contains(mine, value)
    elif isinstance(released, float):
        assert ours == pytest.approx(released, rel=SINGLE_PRECISION)
    else:
        assert ours == released


@pytest.mark.filterwarnings("ignore::equirisk.AssumptionWarning")
@pytest.mark.parametrize("command", list(ANALYSES))
def test_analyses(cli, command):
    assert_contains(json.loads(cli(*shlex.split(command)).out), ANALYSES[command])
