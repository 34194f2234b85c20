"""The answer that assumes nothing about the hazards: the Aalen-Johansen gap and its bound."""

from collections.abc import Sequence

import numpy as np

from equirisk.analysis.checks._risk_sets import ends_before_tau, too_few_at_risk
from equirisk.analysis.results._comparison import CauseGap, Comparison
from equirisk.analysis.results._rows import number_or_none
from equirisk.core._cohort import Cohort
from equirisk.core.curves._estimator import aalen_johansen
from equirisk.core.curves._pointwise import PointwiseTests
from equirisk.core.curves._sandwich import Population
from equirisk.core.question._estimand import Estimand


def compare_curves(
    cohorts: Sequence[Cohort],
    causes: Sequence[str],
    estimand: Estimand,
    alpha: float,
    population: Population | None = None,
) -> Comparison:
    """Compare two cohorts that the estimand's window has selected."""
    curves = aalen_johansen(cohorts, estimand.window, population)
    tested = estimand.tested(len(causes))
    tests = PointwiseTests.of(curves, len(causes), estimand)
    past_follow_up = problem = None
    if curves.untestable.item():
        past_follow_up = ends_before_tau(curves, cohorts)
        problem = past_follow_up or too_few_at_risk(curves, cohorts, causes)
    bounds: list[float | None] = [None] * len(tested)
    largest_bound = None
    if problem is None and alpha < 0.5:
        limits = tests.upper_bounds(alpha)[:, 0]
        bounds, largest_bound = limits.tolist(), float(limits.max())

    real = np.flatnonzero(curves.real_steps[0])
    by_cause = []
    for cause, gap, bound in zip(tested, tests.gaps[:, 0].tolist(), bounds, strict=True):
        heights = estimand.oriented(curves.heights(cause)[:, 0, real], cause)
        signed = estimand.summary.in_one_value
        estimate, lower, upper = signed.of_estimates(curves, cause)[0].contrast_with_limits(
            estimand.contrast, alpha, curves.degrees_of_freedom
        )
        by_cause.append(
            CauseGap(
                cause=causes[cause],
                gap=gap,
                time=estimand.time_of_gap(heights, curves.start[0, real]),
                upper_bound=bound,
                estimate=number_or_none(estimate.item(), past_follow_up is None),
                lower=number_or_none(lower.item(), problem is None),
                upper=number_or_none(upper.item(), problem is None),
            )
        )
    # Of gaps that differ by rounding alone, the first cause's is named.
    largest = max(entry.gap for entry in by_cause)
    widest = next(entry for entry in by_cause if entry.gap >= largest - 1e-12)
    return Comparison(
        cause=widest.cause,
        gap=largest,
        time=widest.time,
        estimate=widest.estimate,
        lower=widest.lower,
        upper=widest.upper,
        upper_bound=largest_bound,
        by_cause=tuple(by_cause),
        problem=problem,
        is_past_follow_up=past_follow_up is not None,
        curves=curves,
        groups=tuple(cohorts),
    )
