"""Simulate the test's type I error at the user's own null fit, sample sizes and censoring."""

import math
from dataclasses import replace

from equirisk._errors import InputError
from equirisk.analysis._findings import LevelCheck
from equirisk.analysis._scheme import Observed
from equirisk.analysis._tester import Tester
from equirisk.core._intervals import wilson_interval
from equirisk.core._method import boundary, distance
from equirisk.core._registry import Procedure
from equirisk.core._simulation import run_replicates
from equirisk.core._types import Margin
from equirisk.core.constant._algorithm import ConstantMethod
from equirisk.core.truth._design import Design
from equirisk.core.truth._scenario import Hazards

_REPLICATES = 10_000
_AT_ONCE = 2_000
_HITS = 50  # floor(alpha B) in the simulated tests; more draws would barely move their level


def check_level(tester: Tester, observed: Observed, margin: Margin) -> LevelCheck:
    method, sample, tau = tester.method, observed.sample, tester.settings.tau
    if not isinstance(method, ConstantMethod):
        raise InputError(
            "--check-level simulates from fitted constant hazards, which this test does not use. "
            "Leave it out; the manual's 'Choosing a test' has the measured level."
        )
    first, second = method.null_fit(sample, margin, tau)[..., 0].tolist()
    design = Design(Hazards((tuple(first), tuple(second))), sample.sizes, observed.censoring)
    bootstrap = min(tester.settings.bootstrap, math.ceil(_HITS / tester.settings.alpha))
    settings = replace(tester.settings, bootstrap=bootstrap, early_stopping=True)
    rejections = 0
    for start in range(0, _REPLICATES, _AT_ONCE):
        numbers = range(start, start + _AT_ONCE)
        procedures = (Procedure(tester.name, margin),)
        _, (outcome,) = run_replicates(design, procedures, settings, tester.seed, numbers)
        rejections += int(outcome.rejected.sum())
    level = rejections / _REPLICATES
    lower, upper = map(float, wilson_interval(level, _REPLICATES))
    estimate = distance(method.gaps(sample.rates, tau), margin).item()
    return LevelCheck(
        margin=margin,
        level=level,
        lower=lower,
        upper=upper,
        replicates=_REPLICATES,
        bootstrap=bootstrap if method.uses_bootstrap else 0,
        on_boundary=estimate <= boundary(margin),
    )
