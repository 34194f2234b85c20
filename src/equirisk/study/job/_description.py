"""All that a result holds before anything is simulated, as plain data.

A checkpoint stores this, so that opening it never resolves a job or runs code that the job names.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from equirisk.core._method import boundary, distance
from equirisk.core._registry import Procedure
from equirisk.core.truth._design import event_probabilities
from equirisk.core.truth._distances import hypothesis, true_gaps
from equirisk.core.truth._scenario import Scenario
from equirisk.study.job._layout import Layout

CELL = ("scenario", "sample_size", "censoring", "method")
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
    procedures, tau = list(layout.procedures.values()), layout.settings.tau
    scenarios = list(layout.scenarios.values())
    margins = [boundary(procedure.margin) for procedure in procedures]
    distances = [[true_distance(s, procedure, tau) for procedure in procedures] for s in scenarios]
    hypotheses = [list(map(hypothesis, row, margins)) for row in distances]

    causes = max(scenario.causes for scenario in scenarios)
    seen = np.full((len(scenarios), len(layout.censoring), 2, causes), np.nan)
    for s, scenario in enumerate(scenarios):
        for c, censoring in enumerate(layout.censoring.values()):
            seen[s, c, :, : scenario.causes] = event_probabilities(scenario, censoring)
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
    variables = {
        "margin": _variable("method", margins, "similarity margin"),
        "true_distance": _variable(
            "scenario method", distances, "true distance on the method's scale"
        ),
        "hypothesis": _variable("scenario method", hypotheses, "null, margin or alternative"),
        "expected_events": _variable(
            "scenario sample_size censoring group cause",
            seen[:, None] * sizes[:, None, :, None],
            "expected number of observed events",
        ),
        "censored_share": _variable(
            "scenario censoring group",
            np.maximum(1 - np.nansum(seen, axis=-1), 0),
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


def true_distance(scenario: Scenario, procedure: Procedure, tau: float) -> float:
    gaps = true_gaps(scenario, procedure.method.scale, procedure.options, tau)
    return float(distance(gaps[:, None], procedure.margin)[0])


def _variable(dimensions: str, values: Any, meaning: str = "") -> Variable:
    return dimensions.split(), np.asarray(values).tolist(), meaning
