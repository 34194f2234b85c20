"""All that a result holds before anything is simulated, as plain data.

A checkpoint stores this, so that opening it never resolves a job or runs code that the job names.
"""

from collections.abc import Mapping, Set
from dataclasses import dataclass
from typing import Any, TypeGuard

import numpy as np

from equirisk.core._method import boundary
from equirisk.core.truth._design import event_probabilities
from equirisk.core.truth._distances import hypothesis
from equirisk.core.truth._scenario import Scenario
from equirisk.custom._method import RESERVED
from equirisk.study.job._dimensions import CELL, SWEPT
from equirisk.study.job._layout import Layout
from equirisk.study.job._sweeps import Variant, label

_IN_ANALYSES = {"statistic", "p_value", "estimate", "lower", "upper", "rate", "se", "difference"}
_IN_ANALYSES |= {"verdict", "bias", "empirical_se", "mse", "coverage", "estimates"}
Variable = tuple[list[str], Any, str]  # dimensions, nested lists of values, meaning


@dataclass(frozen=True)
class Description:
    job: dict[str, Any]
    kernel_version: int
    draws_patients: bool
    fingerprints: list[str]
    coordinates: dict[str, Variable]
    variables: dict[str, Variable]

    @property
    def shape(self) -> tuple[int, ...]:
        return (*(len(self.coordinates[name][1]) for name in CELL), self.job["replicates"])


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
    )


def _swept(
    dimension: str, variants: Mapping[str, Variant[Any]], taken: Set[str]
) -> dict[str, Variable]:
    """A coordinate for each key that is swept over numbers, and the series along the first."""
    keys = dict.fromkeys(k for v in variants.values() for k, x in v.swept.items() if _is_number(x))
    coordinates = {
        f"{dimension}_{key}" if key in taken else key: _variable(
            dimension,
            [float(x) if _is_number(x := v.swept.get(key)) else np.nan for v in variants.values()],
            f"{SWEPT}{key}",
        )
        for key in keys
    }
    if keys:
        axis = next(iter(keys))
        others = (
            (v.table, {k: x for k, x in v.swept.items() if k != axis}) for v in variants.values()
        )
        names = [label(table, swept) for table, swept in others]
        coordinates[f"{dimension}_series"] = _variable(
            dimension, names, f"the {dimension} but for its {axis}"
        )
    return coordinates


def _is_number(value: object) -> TypeGuard[float]:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _variable(dimensions: str, values: Any, meaning: str = "") -> Variable:
    return dimensions.split(), np.asarray(values).tolist(), meaning
