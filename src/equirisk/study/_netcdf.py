"""Write and read result files."""

import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr

from equirisk._errors import InputError
from equirisk._output import replacing
from equirisk.study._dataset import FORMAT_VERSION, PER_REPLICATE
from equirisk.study._grid import CELL
from equirisk.study._selection import ResultDataset
from equirisk.study._task import RECORD, Block

_CHUNK = 100_000  # replicates
_VARIABLES = {
    *(name for name, _ in PER_REPLICATE.values()),
    *("rejection_rate", "rejection_rate_se", "completed", "fingerprint", "true_distance"),
    *("hypothesis", "margin", "expected_events", "censored_share", "n1", "n2", "uses_bootstrap"),
}


def write_result(result: xr.Dataset, path: Path, scratch: Path) -> None:
    chunk: tuple[int, ...] = (1, 1, 1, 1, min(result.sizes["replicate"], _CHUNK))
    if chunk[-1] < 500:  # a chunk for each cell would cost more in bookkeeping than it holds
        chunk = (1, *result.p_value.shape[1:])
    encoding = {
        # Shuffling helps numbers that never repeat, and hurts p-values, which do.
        name: {"zlib": True, "complevel": 1, "shuffle": name != "p_value", "chunksizes": chunk}
        for name, _ in PER_REPLICATE.values()
    }
    with replacing(path, scratch) as partial:
        try:
            result.to_netcdf(partial, engine="netcdf4", encoding=encoding)
        except RuntimeError as error:  # how the HDF5 library reports a full disk
            raise OSError(str(error)) from error


def read_result(path: Path) -> xr.Dataset:
    if not os.path.isfile(path):
        raise InputError(f"There is no result file {path}. `equirisk run` writes one.")
    try:
        with xr.open_dataset(path, engine="netcdf4") as file:
            version = file.attrs.get("format_version")
            ours = isinstance(version, np.integer | int) and "job" in file.attrs
            result = file.load() if ours else None
    except (OSError, RuntimeError, ValueError, AttributeError):
        raise InputError(f"{path} is not a NetCDF file, or it is damaged.") from None
    if result is not None and result.attrs["format_version"] > FORMAT_VERSION:
        raise InputError(f"{path} was written by a newer equirisk. Upgrade to read it.")
    if (
        result is None
        or not set(result.variables) >= _VARIABLES
        or result.p_value.dims != (*CELL, "replicate")
    ):
        raise InputError(f"{path} is not a whole equirisk result.")
    # With the file's encoding kept, saving a concatenation would cut longer labels short.
    return ResultDataset.of(result.drop_encoding())


def stored_blocks(result: xr.Dataset) -> Iterator[Block]:
    """Turn a result back into blocks, so that a larger job can reuse it."""
    numbers = result.replicate.values
    fields = {
        field: result[name].values.reshape(-1, len(numbers))
        for field, (name, _) in PER_REPLICATE.items()
    }
    for slot, fingerprint in enumerate(result.fingerprint.values.flat):
        # A user may have saved a subset, or an unfinished study: only runs of real values count.
        present = np.flatnonzero(~np.isnan(fields["p_value"][slot]))
        for run in np.split(present, np.flatnonzero(np.diff(numbers[present]) != 1) + 1):
            if run.size:
                records = np.empty(run.size, RECORD)
                for field, values in fields.items():
                    records[field] = values[slot, run]
                yield Block(str(fingerprint), int(numbers[run[0]]), records)
