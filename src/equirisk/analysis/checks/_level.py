"""Simulate the test's type I error with the data's own sizes, censoring and entry."""

import math
from dataclasses import replace

from equirisk.analysis.results._parts import LevelCheck
from equirisk.core._data import Sample
from equirisk.core._intervals import wilson_interval
from equirisk.core._outcome import Settings
from equirisk.core._registry import Procedure
from equirisk.core._simulation import run_replicates
from equirisk.core.boundary._null_law import null_law
from equirisk.core.truth._censoring import Censoring

_REPLICATES_AT_ONCE = 2_000
_PATIENTS_AT_ONCE = 1_000_000  # over all replicates, for a method that reads patients


def check_level(
    procedure: Procedure, sample: Sample, censoring: Censoring, settings: Settings, seed: int
) -> LevelCheck:
    """The procedure and the sample are on the window's own clock."""
    method = procedure.method
    law = null_law(method, sample, censoring, procedure.margin, settings.tau)
    bootstrap = min(settings.bootstrap, math.ceil(law.hits / settings.alpha))
    settings = replace(settings, bootstrap=bootstrap, early_stopping=True, progress=None)
    at_once = _REPLICATES_AT_ONCE
    if method.needs_patients:
        at_once = min(at_once, math.ceil(_PATIENTS_AT_ONCE / sum(sample.sizes)))

    rejections = 0
    for start in range(0, law.replicates, at_once):
        numbers = range(start, min(start + at_once, law.replicates))
        _, (outcome,) = run_replicates(law.design, (procedure,), settings, seed, numbers)
        rejections += int(outcome.rejected.sum())
    level = rejections / law.replicates
    lower, upper = wilson_interval(level, law.replicates)
    return LevelCheck(
        margin=procedure.margin,
        level=level,
        lower=float(lower),
        upper=float(upper),
        replicates=law.replicates,
        bootstrap=bootstrap if method.uses_bootstrap else 0,
        on_boundary=law.on_boundary,
    )
