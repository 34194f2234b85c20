"""Flipped bits in a result, and who may read and write one."""

import os
import re
import shutil
import stat
import zlib
from contextlib import suppress
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr

from equirisk import CheckpointWarning, InputError, open_result, run_study
from equirisk.study.job._description import describe
from equirisk.study.job._layout import Layout
from equirisk.study.job._shard import Shard
from equirisk.study.store._store import Store

from support import PROJECT, assert_bit_identical, small_study


@pytest.fixture(scope="module")
def sound(client, tmp_path_factory):
    path = tmp_path_factory.mktemp("sound") / "study.nc"
    run_study(small_study(), client=client, output=path)
    return path


@pytest.fixture
def output(sound, tmp_path):
    return Path(shutil.copy(sound, tmp_path))


def flip(path, position, bit=0):
    data = bytearray(path.read_bytes())
    data[position] ^= 1 << bit
    path.write_bytes(data)


def place_of_a_chunk(path):
    data = path.read_bytes()
    for header in re.finditer(b"\x78\x01", data):
        with suppress(zlib.error):
            if len(zlib.decompressobj().decompress(data[header.start() :])) > 100:
                return header.start() + 20
    raise AssertionError("no compressed chunk")


def test_a_flipped_bit_anywhere_is_named(output):
    rng, size = np.random.default_rng(1), output.stat().st_size
    for position in [0, size - 9, *rng.integers(size - 8, size=300)]:
        flip(output, position, bit := rng.integers(8))
        with pytest.raises(InputError, match="is damaged: its checksum fails"):
            open_result(output)
        flip(output, position, bit)


def test_only_damaged_cells_are_computed_again(output, client, computed, result):
    flip(output, place_of_a_chunk(output))
    with pytest.raises(InputError, match=r"is damaged.*--overwrite"):
        run_study(small_study(replicates=50), client=client, output=output)
    assert not computed
    with pytest.warns(CheckpointWarning, match="is damaged"):
        mended = run_study(small_study(), client=client, output=output, overwrite=True)
    assert sum(computed) == 4 * 40  # a chunk holds the censorings and methods of one size
    assert_bit_identical(mended, result)
    assert os.listdir(output.parent) == ["study.nc"]


def test_a_changed_value_that_netcdf_accepts_is_not_kept(output, client, computed, result):
    seal = output.read_bytes()[-(16 * 4 + 20) :]
    with netCDF4.Dataset(output, "a") as file:
        file["rejected"][1, 1, 1, 1, 7] = 1 - file["rejected"][1, 1, 1, 1, 7]
    output.write_bytes(output.read_bytes() + seal)
    with pytest.warns(CheckpointWarning, match="is damaged"):
        mended = run_study(small_study(), client=client, output=output, overwrite=True)
    assert sum(computed) == 40
    assert_bit_identical(mended, result)


def test_a_file_that_is_cut_short_can_be_recomputed(output, client, result):
    output.write_bytes(output.read_bytes()[:5000])
    with pytest.raises(InputError, match=r"is damaged.*--recompute"):
        run_study(small_study(), client=client, output=output)
    with pytest.raises(InputError, match="workers must be"):  # it stops after the discarding
        run_study(small_study(), workers=-1, output=output, recompute=True)
    assert open_result(output).completed.sum() == 0
    assert_bit_identical(run_study(small_study(), client=client, output=output), result)


def test_a_damaged_chunk_of_an_older_file_is_found_before_an_extension(tmp_path, client, computed):
    folder = shutil.copytree(PROJECT / "tests" / "formats" / "v1", tmp_path / "v1")
    flip(folder / "result.nc", place_of_a_chunk(folder / "result.nc"))
    with pytest.raises(InputError, match="is damaged"):
        run_study(folder / "job.toml", client=client, output=folder / "result.nc")
    assert not computed


def test_what_a_user_saves_or_annotates_is_not_damaged(output, result):
    xr.load_dataset(output).isel(scenario=[1]).to_netcdf(part := output.with_name("part.nc"))
    assert_bit_identical(open_result(part), result.isel(scenario=[1]))
    with netCDF4.Dataset(output, "a") as file:
        file.comment = "for the paper"
    assert open_result(output).comment == "for the paper"


def test_a_changed_description_in_a_checkpoint_is_named(tmp_path):
    with Store(
        tmp_path / "x.nc", describe(Layout(small_study())), overwrite=False, shard=Shard(0, 2)
    ):
        manifest = tmp_path / "x.nc.checkpoint" / "job.json"
        manifest.write_text(manifest.read_text().replace('"alpha": 0.05', '"alpha": 0.04'))
    with pytest.warns(CheckpointWarning, match="is damaged"), pytest.raises(InputError):
        open_result(tmp_path / "x.nc")


@pytest.mark.parametrize("mode", [0o600, 0o664, 0o444])
def test_extending_keeps_the_files_permissions(output, client, mode):
    output.chmod(mode)
    assert run_study(small_study(replicates=41), client=client, output=output).completed.min() == 41
    assert stat.S_IMODE(output.stat().st_mode) == mode


def test_a_shard_is_turned_away_by_a_plain_run_but_not_by_other_shards(output):
    def store(shard):
        return Store(output, describe(Layout(small_study())), overwrite=False, shard=shard)

    with store(None), pytest.raises(InputError, match="Another run"), store(Shard(0, 2)):
        pass
    with store(Shard(0, 2)), store(Shard(1, 2)) as other:
        assert other.ledger.is_complete
