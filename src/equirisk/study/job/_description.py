"""All that a result holds before anything is simulated, as plain data.

A checkpoint stores this, so that opening it never resolves a job or runs code that the job names.
"""

import re
from collections.abc import Mapping, Set
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any, TypeGuard

import numpy as np

from equirisk.core._method import boundary
from equirisk.core.truth._design import event_probabilities
from equirisk.core.truth._distances import hypothesis
from equirisk.core.truth._scenario import Scenario
from equirisk.custom._code import Code
from equirisk.custom._failures import out_of_time
from equirisk.custom._method import RESERVED
from equirisk.study.job._dimensions import CELL, SWEPT
from equirisk.study.job._layout import Layout
from equirisk.study.job._software import installed, software_versions
from equirisk.study.job._sweeps import Variant, label, value_text

_IN_ANALYSES = {"statistic", "p_value", "estimate", "lower", "upper", "rate", "se", "difference"}
_IN_ANALYSES |= {"verdict", "bias", "empirical_se", "mse", "coverage", "estimates"}
_IN_ANALYSES |= {"bias_mcse", "empirical_se_mcse", "mse_mcse", "coverage_mcse", "panel"}
Variable = tuple[list[str], Any, str]  # dimensions, nested lists of values, meaning


@dataclass(frozen=True)
class Description:
    job: dict[str, Any]
    kernel_version: int
    draws_patients: bool
    fingerprints: list[str]
    coordinates: dict[str, Variable]
    variables: dict[str, Variable]
    # Checkpoints before version 3 lack the rest.
    versions: dict[str, str] = field(default_factory=dict)  # of the software
    earlier_runs: list[dict[str, Any]] = field(default_factory=list)  # with other versions
    former_fingerprints: list[str] = field(default_factory=list)
    current_code_hashes: dict[str, str] = field(default_factory=dict)  # by their former ones
    method_tables: dict[str, str] = field(default_factory=dict)  # by the names of their copies
    time_outs: dict[str, list[str]] = field(default_factory=dict)  # see `_time_outs`

    @property
    def shape(self) -> tuple[int, ...]:
        return (*(len(self.coordinates[name][1]) for name in CELL), self.job["replicates"])

    @property
    def runs_code(self) -> bool:
        """Whether the study calls a user's function."""
        return bool(self.current_code_hashes)

    def continuing(self, runs: list[dict[str, Any]]) -> "Description":
        """The same study, on top of work from these runs. Each set of versions stands once."""
        distinct: list[dict[str, Any]] = []
        for run in runs:
            if run["versions"] not in [self.versions, *(other["versions"] for other in distinct)]:
                distinct.append(run)
        return replace(self, earlier_runs=distinct)


def describe(layout: Layout) -> Description:
    procedures = list(layout.procedures.values())
    margins = [boundary(procedure.margin) for procedure in procedures]
    distances = [[layout.true_distance(s, m) for m in layout.procedures] for s in layout.scenarios]
    hypotheses = [list(map(hypothesis, row, margins)) for row in distances]

    laws = {s: law for s, law in enumerate(layout.scenarios.values()) if isinstance(law, Scenario)}
    causes = max((law.causes for law in laws.values()), default=1)
    seen = np.full((len(layout.scenarios), len(layout.censoring), 2, causes), np.nan)
    for s, law in laws.items():
        for c, censoring in enumerate(layout.censoring.values()):
            seen[s, c, :, : law.causes] = event_probabilities(law, censoring)
    sizes = np.array(list(layout.sizes.values()))
    coordinates = {
        "scenario": _variable("scenario", list(layout.scenarios)),
        "sample_size": _variable("sample_size", list(layout.sizes)),
        "censoring": _variable("censoring", list(layout.censoring)),
        "method": _variable("method", list(layout.procedures)),
        "n1": _variable("sample_size", sizes[:, 0]),
        "n2": _variable("sample_size", sizes[:, 1]),
        "test": _variable("method", [procedure.test for procedure in procedures]),
        "uses_bootstrap": _variable("method", [p.method.uses_bootstrap for p in procedures]),
        "group": _variable("group", [1, 2]),
        "cause": _variable("cause", range(1, causes + 1)),
    }
    taken = RESERVED | _IN_ANALYSES
    coordinates |= _swept("scenario", layout.scenario_variants, taken)
    coordinates |= _swept("method", layout.method_variants, taken | coordinates.keys())
    variables = {
        "margin": _variable("method", margins, "similarity margin"),
        "true_distance": _variable(
            "scenario method", distances, "true distance on the method's scale"
        ),
        "hypothesis": _variable(
            "scenario method", hypotheses, "null, margin, alternative or unknown"
        ),
        "expected_events": _variable(
            "scenario sample_size censoring group cause",
            seen[:, None] * sizes[:, None, :, None],
            "expected number of observed events",
        ),
        "censored_share": _variable(
            "scenario censoring group",
            np.maximum(1 - np.nansum(seen, axis=-1), 0) + 0 * seen[..., 0],
            "expected share of patients censored",
        ),
    }
    return Description(
        layout.resolved_job(),
        layout.kernel_version,
        layout.draws_patients,
        layout.fingerprints,
        coordinates,
        variables,
        versions={
            **software_versions(),
            "kernel": str(layout.kernel_version),
            **{name: installed(name) for name in ("xarray", "netCDF4")},
            **layout.libraries,
        },
        former_fingerprints=layout.former_fingerprints,
        current_code_hashes={code.former_hash: code.content_hash for code in layout.codes},
        method_tables={name: variant.table for name, variant in layout.method_variants.items()},
        time_outs=_time_outs(layout),
    )


def _time_outs(layout: Layout) -> dict[str, list[str]]:
    """By fingerprint, the failures that the job's time limits can give."""
    time_outs: dict[str, list[str]] = {}
    slots = product(layout.cells, layout.method_variants.values())
    for fingerprint, (cell, method) in zip(layout.fingerprints, slots, strict=True):
        for code in (layout.scenario_variants[cell.scenario].keys.generator, method.keys.test):
            if isinstance(code, Code) and code.time_limit:
                failure = f"{code.name} {out_of_time(code.time_limit)}"
                time_outs.setdefault(fingerprint, []).append(failure)
    return time_outs


def _swept(
    dimension: str, variants: Mapping[str, Variant[Any]], taken: Set[str]
) -> dict[str, Variable]:
    """A coordinate for each key that is swept, and the series along the first numeric one."""
    columns = {
        key: _column([variant.swept.get(key) for variant in variants.values()])
        for key in dict.fromkeys(key for variant in variants.values() for key in variant.swept)
    }
    coordinates: dict[str, Variable] = {}
    for key, column in columns.items():
        name = re.sub(r"[/\x00-\x1f\x7f]|^\W|\s$", "_", key)  # which NetCDF would refuse
        while name in taken or name in coordinates or name[:1] in "_":
            name = f"{dimension}_{name}"
        coordinates[name] = _variable(dimension, column, f"{SWEPT}{key}")
    axis = next((key for key, column in columns.items() if isinstance(column[0], float)), None)
    if axis is not None:
        others = (
            (v.table, {k: x for k, x in v.swept.items() if k != axis}) for v in variants.values()
        )
        names = [label(table, swept) for table, swept in others]
        coordinates[f"{dimension}_series"] = _variable(
            dimension, names, f"the {dimension} but for its {axis}"
        )
    return coordinates


def _column(values: list[Any]) -> list[float] | list[bool] | list[str]:
    """None stands for a table that does not sweep the key."""
    if all(_is_number(value) or value is None for value in values):
        return [np.nan if value is None else float(value) for value in values]
    if all(isinstance(value, bool) for value in values):
        return values
    return ["" if value is None else value_text(value) for value in values]


def _is_number(value: object) -> TypeGuard[float]:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _variable(dimensions: str, values: Any, meaning: str = "") -> Variable:
    return dimensions.split(), np.asarray(values).tolist(), meaning
