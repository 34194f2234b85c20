"""Write and read result files, a chunk at a time."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

# One process writes a result, beside its place, so HDF5's locks guard nothing here; and many
# network file systems refuse them. The library reads this once, when it loads.
os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")

import netCDF4
import numpy as np
import xarray as xr

from equirisk._errors import InputError
from equirisk._output import replacing
from equirisk._spelling import either
from equirisk.study.job._description import Description
from equirisk.study.job._dimensions import CELL
from equirisk.study.results._selection import ResultDataset
from equirisk.study.store._dataset import (
    COUNTS,
    FORMAT_VERSION,
    LAZY_ABOVE,
    PER_REPLICATE,
    summarise,
)
from equirisk.study.store._journal import Stored
from equirisk.study.store._ledger import Extent, Ledger
from equirisk.study.store._records import BASIC, MESSAGES, Records, from_columns
from equirisk.study.store._seal import SlotChecksums, seal, seal_holds, sealed_checksums
from equirisk.study.store._slabs import SLAB_REPLICATES, VARIABLES, Slabs, variable

_CACHE_BYTES = 2**21  # for each variable; the default grows to many times that
_HDF5 = b"\x89HDF"
_LAZY_CHUNK = 500_000  # tests
_SCANNED = 200_000  # replicates at a time
_REQUIRED = {
    *(variable(field)[0] for field in BASIC.names or ()),
    *("rejection_rate", "rejection_rate_se", "completed", "fingerprint", "true_distance"),
    *("hypothesis", "margin", "expected_events", "censored_share", "n1", "n2", "uses_bootstrap"),
}


class DamagedError(InputError):
    """A result cannot be trusted."""


def write_result(description: Description, ledger: Ledger, path: Path, scratch: Path) -> None:
    slabs = Slabs(ledger, description.shape)
    checksums = SlotChecksums(
        np.reshape(description.fingerprints, slabs.shape[:-1]),
        (text for texts in slabs.messages.values() for text in texts),
    )
    with replacing(path, scratch) as partial, _small_caches():
        try:
            with netCDF4.Dataset(partial, "w") as file:
                for name, size in zip(PER_REPLICATE, slabs.shape, strict=True):
                    file.createDimension(name, size)
                targets = {field: _create(file, field, slabs) for field in slabs.types}
                for slab, arrays in slabs:
                    checksums.add(slab, arrays)
                    for field, target in targets.items():
                        target[slab] = arrays[field]
            with netCDF4.Dataset(partial, "a") as file:  # `to_netcdf` would import distributed
                summarise(description, slabs).dump_to_store(xr.backends.NetCDF4DataStore(file))
        except RuntimeError as error:  # how the HDF5 library reports a full disk
            if type(error) is not RuntimeError:
                raise
            raise OSError(str(error)) from error
        seal(partial, checksums)


def _create(file: Any, field: str, slabs: Slabs) -> Any:
    (name, meaning), kind = variable(field), slabs.types[field]
    target = file.createVariable(
        name,
        "i1" if kind.kind == "b" else kind,
        PER_REPLICATE,
        zlib=True,
        complevel=1,
        shuffle=field != "p_value",  # it helps numbers that never repeat, and p-values do
        chunksizes=slabs.chunk,
        fill_value=np.nan if kind.kind == "f" else False,
    )
    target.set_auto_maskandscale(False)
    target.setncatts({"long_name": meaning} | ({"dtype": "bool"} if kind.kind == "b" else {}))
    return target


def read_result(path: Path) -> xr.Dataset:
    """Load a result. The replicates of a large one stay on disk, as Dask arrays."""
    result = open_checked(path)
    with _reading(path):
        large = result.p_value.size > LAZY_ABOVE
        for name, values in result.data_vars.items():
            if large and values.dims == PER_REPLICATE:
                result[name] = values.chunk(_lazy_chunks(values.shape))
            else:
                values.variable.load()
        for values in result.coords.values():
            values.variable.load()
    if not large:
        result.close()
    for name, meaning in COUNTS.items():  # version 1 had no failures to count
        if name not in result:
            result[name] = xr.zeros_like(result.completed).assign_attrs(long_name=meaning)
    # With the file's encoding kept, saving a concatenation would cut longer labels short.
    loaded = ResultDataset.of(result.drop_encoding())
    loaded.set_close(result.close)
    return loaded


def open_checked(path: Path) -> xr.Dataset:
    """Open a result without loading it, or say why the file is none."""
    if not os.path.isfile(path):
        writer = either(command_line="`equirisk run`", python="`run_study` with `output`")
        raise InputError(f"There is no result file {path}. {writer} writes one.")
    with _reading(path):
        is_intact = seal_holds(path)
    if is_intact is False:
        raise DamagedError(
            f"{path} is damaged: its checksum fails. Run its job with --overwrite, which keeps the "
            "cells that are sound and computes the others again, or with --recompute for all."
        )
    result = open_unchecked(path)
    result.encoding["is_sealed"] = bool(is_intact)
    version = result.attrs.get("format_version")
    ours = isinstance(version, np.integer | int) and "job" in result.attrs
    if ours and result.attrs["format_version"] > FORMAT_VERSION:
        problem = "was written by a newer equirisk. Upgrade to read it"
    elif not (ours and set(result.variables) >= _REQUIRED and result.p_value.dims == PER_REPLICATE):
        problem = "is not a whole equirisk result"
    else:
        return result
    result.close()
    raise InputError(f"{path} {problem}.")


def open_unchecked(path: Path) -> xr.Dataset:
    with _reading(path), _small_caches():
        return xr.open_dataset(path, engine="netcdf4", cache=False)


class ResultSource:
    """An open result, as records that a larger job can reuse."""

    def __init__(self, result: xr.Dataset, path: Path) -> None:
        self._result, self._path = result, path
        fields = {name: field for field, (name, _) in VARIABLES.items()}
        self._variables = {
            fields.get(str(name), str(name)): values.variable
            for name, values in result.data_vars.items()
            if values.dims == PER_REPLICATE and values.dtype.kind in "bif"
        }
        self.replicates = result.sizes["replicate"]
        with _reading(path):
            self.fingerprints = result.fingerprint.values
            self._messages = {
                field: np.array([b"", *(str(text).encode() for text in result[name].values)])
                for field, (name, _) in MESSAGES.items()
                if name in result
            }
        for field in MESSAGES.keys() - self._messages.keys():  # a subset may lack the texts
            self._variables.pop(field, None)

    def index(self) -> Iterator[Stored]:
        """A user may have saved a subset, or an unfinished study: only real values count."""
        numbers, fields = self._result.replicate.values, self.read(0, 0, 0).dtype
        for slot, fingerprint in enumerate(self.fingerprints.flat):
            for first in range(0, len(numbers), _SCANNED):
                place, part = slot * len(numbers) + first, numbers[first : first + _SCANNED]
                if not self._result.encoding["is_sealed"]:  # only reading it all finds damage
                    self.read(place, 0, len(part))
                present = ~np.isnan(self._values("p_value", place, len(part)))
                if "error" in self._variables:
                    present |= self._values("error", place, len(part)) > 0
                found = np.flatnonzero(present)
                breaks = (np.diff(part[found]) != 1) | (np.diff(found) != 1)
                for run in np.split(found, np.flatnonzero(breaks) + 1):
                    if run.size:
                        start = int(part[run[0]])
                        extent = Extent(start, start + run.size, self, place + int(run[0]))
                        yield str(fingerprint), extent, fields

    def read(self, place: int, skip: int, count: int) -> Records:
        columns = {field: self._values(field, place + skip, count) for field in self._variables}
        for field, kind in (("draws", np.int32), ("rejected", bool), ("untestable", bool)):
            if field in columns:
                columns[field] = np.nan_to_num(columns[field]).astype(kind)
        for field in columns.keys() & MESSAGES.keys():
            columns[field] = self._messages[field][np.nan_to_num(columns[field]).astype(int)]
        return from_columns({name: columns.pop(name) for name in BASIC.names or ()} | columns)

    def checksum_holds(self, slot: int) -> bool:
        """For one slot of a sealed file."""
        texts = (text for messages in self._messages.values() for text in messages[1:])
        found = SlotChecksums(self.fingerprints.reshape(-1)[slot : slot + 1], texts)
        for first in range(0, self.replicates, SLAB_REPLICATES):
            place = slot * self.replicates + first
            arrays = {f: self._values(f, place, SLAB_REPLICATES)[None] for f in self._variables}
            found.add(np.s_[:, :], arrays)
        return found.values[0] == sealed_checksums(self._path, self.fingerprints.size)[slot]

    def _values(self, field: str, place: int, count: int) -> Any:
        *slot, first = map(int, np.unravel_index(place, self._result.p_value.shape))
        with _reading(self._path):
            return self._variables[field][(*slot, slice(first, first + count))].values


def _lazy_chunks(shape: tuple[int, ...]) -> dict[str, int]:
    chunks, room = {}, _LAZY_CHUNK
    for name, size in zip(("replicate", *CELL[::-1]), shape[::-1], strict=True):
        chunks[name] = max(min(size, room), 1)
        room //= size
    return chunks


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except PermissionError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except (OSError, RuntimeError, ValueError, AttributeError):
        with path.open("rb") as file:
            if file.read(len(_HDF5)) != _HDF5:
                raise InputError(f"{path} is not a NetCDF file, or it is damaged.") from None
        raise DamagedError(
            f"{path} is damaged. Run its job with --recompute, which computes it again."
        ) from None


@contextmanager
def _small_caches() -> Iterator[None]:
    before = netCDF4.get_chunk_cache()
    netCDF4.set_chunk_cache(_CACHE_BYTES)
    try:
        yield
    finally:
        netCDF4.set_chunk_cache(*before)
