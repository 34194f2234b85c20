"""Build the result Dataset."""

import json
from datetime import UTC, datetime
from typing import Any

import numpy as np
import xarray as xr

from equirisk.study.job._description import Description, Variable
from equirisk.study.job._dimensions import CELL
from equirisk.study.results._selection import ResultDataset
from equirisk.study.store._ledger import Ledger
from equirisk.study.store._records import MESSAGES, WARNINGS
from equirisk.study.store._slabs import Slab, Slabs, variable

FORMAT_VERSION = 3
LAZY_ABOVE = 2_000_000  # tests; a larger result stays on disk until its replicates are asked for
PER_REPLICATE = (*CELL, "replicate")
COUNTS = {
    "completed": "replicates completed, failed ones left out",
    "failed": "replicates on which a user's code failed",
    "untestable": "completed replicates whose data allowed no test",
}
_MEANING_OF_MESSAGES = {
    "error": "why replicates failed",
    WARNINGS: "the warnings of a replicate, one to a line",
}


def build_dataset(description: Description, ledger: Ledger, lazy: bool = False) -> xr.Dataset:
    slabs = Slabs(ledger, description.shape)
    arrays: dict[str, Any] = {
        field: _lazily(slabs, field) if lazy else np.empty(slabs.shape, kind)
        for field, kind in slabs.types.items()
    }
    for slab, values in slabs:
        for field in () if lazy else arrays:
            arrays[field][slab] = values[field]
    summary = summarise(description, slabs)
    variables = {
        variable(field)[0]: xr.Variable(PER_REPLICATE, array, {"long_name": variable(field)[1]})
        for field, array in arrays.items()
    }
    return ResultDataset({**variables, **summary.data_vars}, summary.coords, summary.attrs)


def summarise(description: Description, slabs: Slabs) -> xr.Dataset:
    """All of a result but its variables for each replicate. The slabs must have been read."""
    completed = slabs.counts["completed"]
    with np.errstate(invalid="ignore"):
        rate = slabs.counts["rejected"] / completed
    error = np.sqrt(rate * (1 - rate) / np.maximum(completed, 1))
    by_cell = {
        "rejection_rate": (rate, "share of completed replicates that rejected"),
        "rejection_rate_se": (error, "Monte Carlo standard error of that share"),
        **{name: (slabs.counts[name], meaning) for name, meaning in COUNTS.items()},
        "fingerprint": (
            np.reshape(description.fingerprints, rate.shape),
            "hash of all that decides the results",
        ),
    }
    if WARNINGS in slabs.messages:
        warned = slabs.counts["warned"]
        by_cell["tests_with_warnings"] = warned, "replicates on which a user's code warned"
    variables = {name: _variable((list(CELL), *entry)) for name, entry in by_cell.items()}
    for field, texts in slabs.messages.items():
        (name, dimension), messages = MESSAGES[field], [text.decode() for text in texts]
        variables[name] = _variable(([dimension], messages, _MEANING_OF_MESSAGES[field]))
    design = design_dataset(description)
    return xr.Dataset(
        {**variables, **design.data_vars},
        {**design.coords, "replicate": np.arange(slabs.shape[-1], dtype=np.int32)},
        {
            "title": "equirisk simulation study",
            "format_version": FORMAT_VERSION,
            "job": json.dumps(description.job),
            "seed": str(description.job["seed"]),  # text, since a seed may exceed 64 bits
            "data": "patients" if description.draws_patients else "summaries",
            "versions": json.dumps(description.versions),
            "earlier_versions": json.dumps(description.earlier_runs),
            "date": datetime.now(UTC).isoformat(timespec="seconds"),
        },
    )


def design_dataset(description: Description) -> xr.Dataset:
    return xr.Dataset(
        {name: _variable(entry) for name, entry in description.variables.items()},
        {name: _coordinate(entry) for name, entry in description.coordinates.items()},
    )


def _coordinate(entry: Variable) -> xr.Variable:
    coordinate = _variable(entry)
    if coordinate.attrs:  # a sweep's, which must find its way back after a selection
        coordinate.attrs["dimension"] = entry[0][0]
    return coordinate


def _variable(entry: Variable) -> xr.Variable:
    dimensions, values, meaning = entry
    array = np.asarray(values)
    array = array.astype(np.int32) if array.dtype.kind == "i" else array
    return xr.Variable(dimensions, array, {"long_name": meaning} if meaning else {})


def _lazily(slabs: Slabs, field: str) -> Any:
    import dask.array

    def read(block_info: Any = None) -> Any:
        slab: Slab = tuple(slice(*limits) for limits in block_info[None]["array-location"])
        return slabs.read(slab)[field]

    chunks = dask.array.core.normalize_chunks(slabs.chunk, slabs.shape)
    empty = np.empty((0,) * len(chunks), slabs.types[field])
    name = f"{field}-{id(slabs)}-{datetime.now(UTC).timestamp()}"
    return dask.array.map_blocks(read, name=name, chunks=chunks, dtype=empty.dtype, meta=empty)
