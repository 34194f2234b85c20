"""Time one further replicate of the case named on each line of input, with any commit's source.

`replicates.py` starts this once for each commit. It uses only what all of them have.
"""

import sys
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path

from equirisk import InputError, Study
from equirisk.core._simulation import expected_seconds, run_replicates
from equirisk.study.job._layout import Layout

_BATCH_SECONDS = 0.35  # by a method's own guess, as on a worker
_GENERATORS = Path(__file__).with_name("ordinary_patients.py")
_COVARIATES = {"covariate": ["age"], "strata": ["stratum"]}


def _paper(test: str, decision_risk: float | None = None, **options: object) -> Study:
    methods = {test: {"margin": "Margin", **options}}
    return Study.load("paper").replace(
        sample_sizes=[300], methods=methods, decision_risk=decision_risk
    )


def _generated(generator: str = "competing_risks", **options: object) -> Study:
    return Study(
        tau=90,
        sample_sizes=[300],
        censoring=["exp(0.002)"],
        scenarios={"own": {"generator": f"{_GENERATORS}:{generator}"}},
        methods={"nonparametric": {"margin": 0.1, **options}},
    )


# Each case has a study, and takes every so many of its cells.
CASES: dict[str, tuple[Callable[[], Study], int]] = {
    "probability": (lambda: _paper("probability"), 5),
    "decision_risk = 0.001": (lambda: _paper("probability", 0.001), 5),
    "nonparametric": (lambda: _paper("nonparametric"), 5),
    "calibrated, weibull": (lambda: _paper("calibrated", model="weibull"), 5),
    "a generator": (_generated, 1),
    "adjust": (lambda: _generated(adjust=["age", "sex"]), 1),
    "covariate and strata, at tau": (lambda: _generated(**_COVARIATES, distance="end"), 1),
    "covariate and strata, whole curves": (lambda: _generated(**_COVARIATES), 1),
    "clusters, at tau": (lambda: _generated(clustered_by="centre", distance="end"), 1),
    "clusters, whole curves": (lambda: _generated(clustered_by="centre"), 1),
    "several states": (lambda: _generated("illness_and_death", multi_state=True), 1),
}


@cache
def _layout(case: str) -> Layout:
    return Layout(CASES[case][0]())


def seconds_a_replicate(case: str) -> list[float]:
    """In each of the case's cells, from one batch. NaN if this commit refuses the case."""
    try:
        layout = _layout(case)
    except InputError:
        return [float("nan")]
    procedures, each = tuple(layout.procedures.values()), []
    for cell in layout.cells[:: CASES[case][1]]:
        guess = expected_seconds(cell.design, procedures, layout.settings)
        replicates = range(max(round(_BATCH_SECONDS / guess), 1))
        started = time.process_time()
        run_replicates(cell.design, procedures, layout.settings, 1, replicates)
        each.append((time.process_time() - started) / len(replicates))
    return each


if __name__ == "__main__":
    for line in sys.stdin:
        print(*seconds_a_replicate(line.strip()), flush=True)
