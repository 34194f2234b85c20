"""Build the result Dataset."""

import json
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr

from equirisk.core._design import Design
from equirisk.core._registry import find_method
from equirisk.core._truth import event_probabilities, hypothesis, true_distance
from equirisk.study._grid import CELL
from equirisk.study._layout import Layout
from equirisk.study._ledger import Ledger
from equirisk.study._selection import ResultDataset
from equirisk.study._task import software_versions

FORMAT_VERSION = 1
# The Dataset's name for each field of a stored record, and what it holds.
PER_REPLICATE = {
    "statistic": ("statistic", "estimated distance between the groups"),
    "p_value": ("p_value", "p-value; sequential where the bootstrap stopped early"),
    "rejected": ("rejected", "whether similarity was shown"),
    "draws": ("bootstrap_draws", "bootstrap draws used"),
}


def build_dataset(ledger: Ledger) -> xr.Dataset:
    layout = ledger.layout
    shape = (*layout.shape, len(layout.procedures))
    done = ledger.done.reshape(*shape, -1)
    finished = done.all()
    variables = {}
    for field, (name, meaning) in PER_REPLICATE.items():
        values = ledger.fields[field].reshape(done.shape)
        values = values if finished else np.where(done, values, np.nan)
        variables[name] = _variable((*CELL, "replicate"), values, meaning)

    completed = np.count_nonzero(done, axis=-1)
    with np.errstate(invalid="ignore"):
        rate = np.count_nonzero(ledger.fields["rejected"], axis=-1).reshape(shape) / completed
    error = np.sqrt(rate * (1 - rate) / np.maximum(completed, 1))
    variables |= {
        "rejection_rate": _variable(CELL, rate, "share of completed replicates that rejected"),
        "rejection_rate_se": _variable(CELL, error, "Monte Carlo standard error of that share"),
        "completed": _variable(CELL, completed.astype(np.int32), "replicates completed"),
        "fingerprint": _variable(
            CELL, np.reshape(ledger.fingerprints, shape), "hash of all that decides the results"
        ),
    }
    design = describe_design(layout)
    libraries = {name: version(name) for name in ("xarray", "netCDF4")}
    return ResultDataset(
        {**variables, **design.data_vars},
        {**design.coords, "replicate": np.arange(done.shape[-1], dtype=np.int32)},
        {
            "title": "equirisk simulation study",
            "format_version": FORMAT_VERSION,
            "job": json.dumps(layout.resolved_job()),
            "seed": str(layout.study.seed),  # text, since a seed may exceed 64 bits
            "versions": json.dumps(
                {**software_versions(), "kernel": str(layout.kernel_version), **libraries}
            ),
            "date": datetime.now(UTC).isoformat(timespec="seconds"),
        },
    )


def describe_design(layout: Layout) -> xr.Dataset:
    """Everything in a result that is known before simulating."""
    procedures, tau = list(layout.procedures.values()), layout.settings.tau
    methods = [find_method(procedure.test) for procedure in procedures]
    margins = [method.boundary(p.margin) for method, p in zip(methods, procedures, strict=True)]
    distances = [[true_distance(p, g, tau) for p in procedures] for g in layout.scenarios.values()]
    hypotheses = [list(map(hypothesis, row, margins)) for row in distances]

    causes = max(len(groups[0]) for groups in layout.scenarios.values())
    seen = np.full((len(layout.scenarios), len(layout.censoring), 2, causes), np.nan)
    for s, groups in enumerate(layout.scenarios.values()):
        for c, censoring in enumerate(layout.censoring.values()):
            seen[s, c, :, : len(groups[0])] = event_probabilities(Design(groups, (1, 1), censoring))
    sizes = np.array(list(layout.sizes.values()), np.int32)
    return xr.Dataset(
        {
            "margin": _variable("method", margins, "similarity margin"),
            "true_distance": _variable(
                ("scenario", "method"), distances, "true distance on the method's scale"
            ),
            "hypothesis": _variable(
                ("scenario", "method"), hypotheses, "null, margin or alternative"
            ),
            "expected_events": _variable(
                (*CELL[:3], "group", "cause"),
                seen[:, None] * sizes[:, None, :, None],
                "expected number of observed events",
            ),
            "censored_share": _variable(
                ("scenario", "censoring", "group"),
                np.maximum(1 - np.nansum(seen, axis=-1), 0),
                "expected share of patients censored",
            ),
        },
        {
            "scenario": list(layout.scenarios),
            "sample_size": list(layout.sizes),
            "censoring": list(layout.censoring),
            "method": list(layout.procedures),
            "n1": ("sample_size", sizes[:, 0]),
            "n2": ("sample_size", sizes[:, 1]),
            "test": ("method", [procedure.test for procedure in procedures]),
            "uses_bootstrap": ("method", [method.uses_bootstrap for method in methods]),
            "group": np.array([1, 2], np.int32),
            "cause": np.arange(1, causes + 1, dtype=np.int32),
        },
    )


def _variable(dimensions: str | tuple[str, ...], values: Any, meaning: str) -> xr.Variable:
    return xr.Variable(dimensions, np.asarray(values), {"long_name": meaning})
