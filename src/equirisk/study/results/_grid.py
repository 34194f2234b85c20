"""The dimensions of a result, and reading a result of any shape by them."""

import json
from typing import Any

import xarray as xr

from equirisk._errors import InputError, suggestion
from equirisk.study.job._dimensions import CELL

_ATTACHED = {"sample_size": ["n1", "n2"], "method": ["test", "uses_bootstrap"]}


def whole_grid(result: xr.Dataset) -> xr.Dataset:
    """Give back the dimensions that selecting a single label took away."""
    check_result(result)
    for count in {"failed", "untestable"} - set(result):  # version 1, opened with plain xarray
        result = result.assign({count: result.completed * 0})
    for name in CELL:
        if name not in result.dims:
            own = [c for c in result.coords if result[c].attrs.get("dimension") == name]
            attached = {
                c: (name, [result[c].item()], result[c].attrs)
                for c in (*_ATTACHED.get(name, []), *own)
            }
            result = result.expand_dims(name).assign_coords(attached)
    return result.transpose(*CELL, ...)


def check_result(result: object) -> None:
    if not isinstance(result, xr.Dataset) or "p_value" not in result or "job" not in result.attrs:
        raise InputError("Expected a Dataset from run_study or open_result, or a selection of it.")


def stored_job(result: xr.Dataset) -> dict[str, Any]:
    job: dict[str, Any] = json.loads(result.attrs["job"])
    return job


def labels(result: xr.Dataset, dimension: str) -> list[str]:
    return [str(label) for label in result[dimension].values.flat]


def check_label(result: xr.Dataset, dimension: str, label: str) -> str:
    known = labels(result, dimension)
    if label not in known:
        raise InputError(
            f"The result has no {dimension} {label!r}. {suggestion(str(label), known)}"
        )
    return label


def totals(*arrays: xr.DataArray) -> list[xr.DataArray]:
    """Sum over replicates, leaving out NaN. A result on disk is read once, a chunk at a time."""
    sums = {
        str(i): array.sum("replicate", dtype=int if array.dtype == bool else float)
        for i, array in enumerate(arrays)
    }
    return list(xr.Dataset(sums).compute(scheduler="synchronous").values())
