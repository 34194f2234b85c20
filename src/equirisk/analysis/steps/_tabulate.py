"""The tables that a study report leads with: risks, their contrasts, and follow-up."""

from collections.abc import Iterator, Sequence

import numpy as np

from equirisk.analysis.results._comparison import Comparison
from equirisk.analysis.results._rows import FollowUp, GroupContrast, Risk, number_or_none
from equirisk.core._cohort import Cohort
from equirisk.core._intervals import wilson_interval
from equirisk.core._types import Flags, Floats
from equirisk.core.curves._estimates import Curves
from equirisk.core.question._contrast import CONTRASTS
from equirisk.core.question._ties import SINGLE_PRECISION


def risks_and_contrasts(
    comparison: Comparison, causes: Sequence[str], times: Sequence[float], alpha: float
) -> tuple[tuple[Risk, ...], tuple[GroupContrast, ...]]:
    """Both tables have rows for every cause, whether it is tested or not."""
    curves, at = comparison.curves, np.array(times)
    # An event within rounding of one of the times counts as at that time.
    just_before = at * (1 - SINGLE_PRECISION)
    just_after = np.minimum(at * (1 + SINGLE_PRECISION), curves.window.tau)
    steps = np.searchsorted(curves.start[0], just_after, "right") - 1
    at_risk = comparison.at_risk(just_before)
    has_enough = _has_enough_at_risk(curves, just_before)
    is_known = has_enough | (at_risk > 0)

    risks, contrasts = [], []
    for position, cause in enumerate(causes):
        estimates = curves.at_steps(position, steps)
        probability, se = estimates.probability, np.sqrt(estimates.variance)
        size, degrees_of_freedom = estimates.effective_size, curves.degrees_of_freedom
        lower, upper = wilson_interval(probability, size, 0.95, degrees_of_freedom)
        for t, time in enumerate(times):
            risks += [
                Risk(
                    group=cohort.label,
                    cause=cause,
                    time=time,
                    at_risk=int(at_risk[g, t]),
                    events=cohort.n_events(position + 1, just_after[t]),
                    probability=number_or_none(probability[g, t], is_known[g, t]),
                    se=number_or_none(se[g, t], has_enough[g, t]),
                    lower=number_or_none(lower[g, t], has_enough[g, t]),
                    upper=number_or_none(upper[g, t], has_enough[g, t]),
                )
                for g, cohort in enumerate(comparison.groups)
            ]
        found = {
            name: estimates.contrast_with_limits(contrast, alpha, degrees_of_freedom)
            for name, contrast in CONTRASTS.items()
        }
        for t, time in enumerate(times):
            contrasts += [
                GroupContrast(
                    cause=cause,
                    time=time,
                    contrast=name,
                    estimate=number_or_none(value[t], is_known[:, t].all()),
                    lower=number_or_none(low[t], has_enough[:, t].all()),
                    upper=number_or_none(high[t], has_enough[:, t].all()),
                )
                for name, (value, low, high) in found.items()
            ]
    return tuple(risks), tuple(contrasts)


def follow_up(cohorts: Sequence[Cohort], tau: float) -> Iterator[FollowUp]:
    """With several states, a patient's first move is the event, and every later move counts."""
    for cohort in cohorts:
        first = cohort.until_first_event()
        yield FollowUp(
            group=cohort.label,
            patients=cohort.n_patients,
            with_event=int(np.count_nonzero(first.moves & (first.time <= tau))),
            censored_early=int(np.count_nonzero(~first.moves & (first.time < tau))),
            later_events=int(np.count_nonzero(cohort.moves & (cohort.time > tau))),
        )


def _has_enough_at_risk(curves: Curves, times: Floats) -> Flags:
    """Whether each group has had enough patients at risk up to each time: (group, time)."""
    if not curves.untestable.item():
        return np.ones((2, len(times)), bool)
    table = curves.risk_table()
    has_lacked = np.logical_or.accumulate(table.too_few.any(axis=-1), axis=1)
    position = np.minimum(np.searchsorted(table.time, times), len(table.time) - 1)
    is_tau = times >= curves.window.tau * (1 - SINGLE_PRECISION)
    return ~has_lacked[:, np.where(is_tau, -1, position)]
