"""Files written by released versions must open whole in every later one."""

import runpy
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from equirisk import Study, open_result, run_study, summary_table

from support import CHECKED, PER_REPLICATE, TRIED, run_r

V1, V2, V3 = (Path(__file__).with_name(name) for name in ("v1", "v2", "v3"))


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(V1, tmp_path / "v1")


def test_a_version_1_result_opens_whole():
    result = open_result(V1 / "result.nc")
    assert result.p_value.shape == (2, 1, 3, 4, 6)
    assert (result.rejected.sum(), result.bootstrap_draws.sum()) == (46, 5810)
    assert result.p_value.sum().item() == pytest.approx(23.683943238578514, rel=1e-12)
    assert result.statistic.sum().item() == pytest.approx(8.144425027940635, rel=1e-12)
    assert "Varying" in summary_table(result)


def test_a_version_1_checkpoint_opens_whole():
    partial, whole = open_result(V1 / "unfinished.nc"), open_result(V1 / "result.nc")
    done = partial.p_value.notnull().values
    assert done.sum() == 72
    for name in PER_REPLICATE:
        np.testing.assert_array_equal(partial[name].values[done], whole[name].values[done])


def test_version_1_work_is_reused(folder, client, computed):
    run_study(folder / "job.toml", client=client, output=folder / "unfinished.nc")
    assert sum(computed) == 144 - 72
    computed.clear()
    longer = Study.load(folder / "job.toml").replace(replicates=7)
    run_study(longer, client=client, output=folder / "result.nc")
    assert sum(computed) == 24


def test_kernel_version_1_still_draws_the_same_numbers(client):
    """If this fails on purpose, raise KERNEL_VERSION, so that old work is not mixed with new."""
    ours, stored = run_study(V1 / "job.toml", client=client), open_result(V1 / "result.nc")
    np.testing.assert_array_equal(ours.fingerprint, stored.fingerprint)
    np.testing.assert_array_equal(ours.bootstrap_draws, stored.bootstrap_draws)
    for name in ("statistic", "p_value"):  # processors differ in single-precision rounding
        np.testing.assert_allclose(ours[name], stored[name], rtol=1e-4)


def test_a_version_2_result_opens_whole_without_its_code(tmp_path):
    result = open_result(shutil.copy(V2 / "result.nc", tmp_path))
    assert result.p_value.shape == (2, 1, 1, 2, 8)
    assert result.gap.values.tolist() == [0, 0.2]
    own = result.sel(method="own")
    np.testing.assert_array_equal(own.failed, own.estimate.isnull().sum("replicate"))
    assert own.failed.sum() > 0
    assert "too early" in result.error_message.item()
    np.testing.assert_array_equal(own.twice, 2 * own.estimate)
    assert (result.upper > result.statistic).sel(method="nonparametric").all()


def test_a_version_3_result_opens_whole_without_its_code(tmp_path):
    result = open_result(shutil.copy(V3 / "result.nc", tmp_path))
    assert result.p_value.shape == (4, 1, 1, 2, 8)
    assert result.gap.values.tolist() == [0, 0, 0.2, 0.2]
    assert result.whole_days.values.tolist() == [False, True, False, True]
    own = result.sel(method="own")
    assert own.failed.sum() == own.estimate.isnull().sum() > 0
    assert own.tests_with_warnings.sum() == (own.estimate > 2).sum() > 0
    assert "rather late" in result.warning_text.item()


@pytest.mark.parametrize(
    ("frozen", "output", "missing"),
    [
        pytest.param(V2, "result.nc", 4, id="result 2"),
        pytest.param(V2, "unfinished.nc", 4 + 16, id="checkpoint 2"),
        pytest.param(V3, "result.nc", 8, id="result 3"),
        pytest.param(V3, "unfinished.nc", 8 + 32, id="checkpoint 3"),
    ],
)
@pytest.mark.slow
def test_work_on_users_code_is_extended(frozen, output, missing, tmp_path, client, computed):
    folder = shutil.copytree(frozen, tmp_path / "job")
    longer = Study.load(folder / "job.toml").replace(replicates=9)
    run_study(longer, client=client, output=folder / output)
    assert sum(computed) == missing + 2 * (CHECKED + TRIED)
    ours, stored = open_result(folder / output), open_result(frozen / "result.nc")
    assert (ours.completed + ours.failed == 9).all()
    for name in ("p_value", "estimate", "upper", "twice", "error"):
        np.testing.assert_allclose(ours[name][..., :8], stored[name], rtol=1e-9)


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="it was hashed by its byte code")
@pytest.mark.slow
def test_version_2_work_on_a_function_passed_in_python_is_extended(tmp_path, monkeypatch):
    output = shutil.copy(V2 / "passed.nc", tmp_path)
    monkeypatch.setattr(sys, "argv", ["passed.py", output, "7"])
    runpy.run_path(str(V2 / "passed.py"), run_name="__main__")
    ours = open_result(output)
    assert ours.completed.item() == 7
    np.testing.assert_array_equal(ours.p_value[..., :6], open_result(V2 / "passed.nc").p_value)
    assert '"equirisk": "0.2.0"' in ours.attrs["earlier_versions"]


@pytest.mark.parametrize("frozen", [V2, V3], ids=["2", "3"])
def test_a_result_reads_in_plain_xarray_and_R(frozen):
    ours = open_result(frozen / "result.nc")
    expected = [ours.estimate.sum().item(), ours.upper.sum().item(), ours.failed.sum().item()]
    plain = xr.load_dataset(frozen / "result.nc")
    assert [plain[name].sum().item() for name in ("estimate", "upper", "failed")] == expected
    script = """nc <- ncdf4::nc_open("result.nc")
    for (name in c("estimate", "upper", "failed"))
      cat(sum(ncdf4::ncvar_get(nc, name), na.rm = TRUE), "")
    cat(ncdf4::ncvar_get(nc, "error_message"))"""
    *sums, message = run_r(script, ["ncdf4"], cwd=frozen).split(maxsplit=3)
    np.testing.assert_allclose(list(map(float, sums)), expected, rtol=1e-6)
    assert message == ours.error_message.item()
