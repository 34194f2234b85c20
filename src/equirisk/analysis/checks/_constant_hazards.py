"""How well constant intensities describe patients who are all followed from time 0."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from equirisk.analysis.results._fits import FitCheck, GroupIncidence
from equirisk.core._cohort import Cohort
from equirisk.core._types import Floats
from equirisk.core.constant._incidence import incidence_curves
from equirisk.core.curves._estimator import aalen_johansen
from equirisk.core.question._window import Window

EVENTS_PER_INTERVAL = 5
_MOST_INTERVALS = 6


@dataclass(frozen=True)
class _LifeTable:
    time: Floats  # distinct, ascending
    n_at_risk: Floats
    events: Floats  # (cause, time)

    @classmethod
    def of(cls, cohort: Cohort, n_causes: int) -> "_LifeTable":
        time, index, n_leaving = np.unique(cohort.time, return_inverse=True, return_counts=True)
        events = [
            np.bincount(index[cohort.event == cause], minlength=len(time))
            for cause in range(1, n_causes + 1)
        ]
        return cls(time, np.cumsum(n_leaving[::-1], dtype=float)[::-1], np.array(events, float))


def check_constant_hazards(
    cohorts: Sequence[Cohort], causes: Sequence[str], rates: Floats, tau: float
) -> FitCheck:
    chi_square, freedom = pearson_for_constancy(cohorts, len(causes))
    curves = _over_all_follow_up(cohorts, len(causes))
    gaps = [_largest_gap(curves[group], rates[group], tau) for group in (0, 1)]
    worst = 1 if gaps[1][0] > gaps[0][0] else 0
    gap, cause, time = gaps[worst]
    return FitCheck(
        p_value=float(chdtrc(freedom, chi_square)) if freedom else None,
        chi_square=chi_square,
        degrees_of_freedom=freedom,
        largest_gap=gap,
        group=cohorts[worst].label,
        cause=causes[cause],
        time=time,
        curves=curves,
    )


def pearson_for_constancy(cohorts: Sequence[Cohort], n_causes: int) -> tuple[float, int]:
    """Pearson's statistic and its degrees of freedom, summed over the groups."""
    step = _rounding_step(cohorts)
    by_group = [_pearson(_LifeTable.of(cohort, n_causes), step) for cohort in cohorts]
    return sum(value for value, _ in by_group), sum(freedom for _, freedom in by_group)


def _over_all_follow_up(cohorts: Sequence[Cohort], n_causes: int) -> tuple[GroupIncidence, ...]:
    """Each group's Aalen-Johansen estimates at each of its own times, after tau too."""
    curves = aalen_johansen(cohorts, Window(max(cohort.time.max() for cohort in cohorts)))
    times = [np.unique(cohort.time) for cohort in cohorts]
    steps = [np.searchsorted(curves.start[0], own, "right") - 1 for own in times]
    incidence = [np.empty((n_causes, len(own))) for own in times]
    for cause in range(n_causes):
        probability = curves.on_steps(cause).probability
        for group in (0, 1):
            incidence[group][cause] = probability[group, 0, steps[group]]
    return tuple(map(GroupIncidence, times, incidence))


def _largest_gap(curves: GroupIncidence, rates: Floats, tau: float) -> tuple[float, int, float]:
    """Return one group's largest gap between fit and estimate, with its cause and time.

    A fitted curve rises, so it is farthest from a step at one of the step's two ends.
    """
    n_steps = np.searchsorted(curves.time, tau, "right")
    time = np.append(curves.time[:n_steps], min(tau, curves.time[-1]))
    before = np.pad(curves.incidence[:, :n_steps], ((0, 0), (1, 0)))
    after = np.append(before[:, 1:], before[:, -1:], axis=1)
    fitted = incidence_curves(rates[None], time)[0]
    gaps = np.maximum(np.abs(fitted - before), np.abs(fitted - after))
    cause, where = np.unravel_index(gaps.argmax(), gaps.shape)
    return float(gaps[cause, where]), int(cause), float(time[where])


def _rounding_step(cohorts: Sequence[Cohort]) -> float:
    """The step of times that were rounded down or to a midpoint; 0 if there is no sign of it.

    The sign is a tie at a first time that lies well inside the first step.
    """
    times, ties = np.unique(np.concatenate([c.time for c in cohorts]), return_counts=True)
    if len(times) <= 2:
        return 0.0
    step = float(np.median(np.diff(times[:6])))
    return step if ties[0] > 1 and times[0] < 0.75 * step else 0.0


def _time_at_risk(table: _LifeTable, step: float) -> Floats:
    """The time at risk that goes with each distinct time.

    Rounding down gives the first time up to a whole step that is not written down, and takes as
    much from the last. How much is not known, so both get what suits a constant hazard best.
    """
    width, events = np.diff(table.time, prepend=0), table.events.sum(axis=0)
    if step and events[1:-1].any():
        rate = events[1:-1].sum() / (table.n_at_risk * width)[1:-1].sum()
        best_width = events / (rate * table.n_at_risk)
        width[0] = np.clip(best_width[0], width[0], width[0] + step)
        width[-1] = np.clip(best_width[-1], max(width[-1] - step, 0), width[-1])
    return table.n_at_risk * width


def _pearson(table: _LifeTable, step: float) -> tuple[float, int]:
    """The sum of (observed - expected)^2 / expected over intervals of about equal time at risk.

    Under a constant hazard, a cause's events fall on the intervals in proportion to their time at
    risk (Akritas 1988). Causes with too few events for two intervals are pooled.
    """
    exposure = np.cumsum(_time_at_risk(table, step))
    is_frequent = table.events.sum(axis=1) >= 2 * EVENTS_PER_INTERVAL
    chi_square, freedom = 0.0, 0
    for events in (*table.events[is_frequent], table.events[~is_frequent].sum(axis=0)):
        total = events.sum()
        n_intervals = int(min(total // EVENTS_PER_INTERVAL, _MOST_INTERVALS))
        if n_intervals < 2:
            continue
        # Intervals end at observed times, so that tied events stay with their time at risk.
        targets = exposure[-1] * np.arange(1, n_intervals + 1) / n_intervals
        nearest = np.rint(np.interp(targets, exposure, np.arange(len(exposure)))).astype(int)
        ends = np.unique(np.searchsorted(exposure, exposure[nearest], "right") - 1)
        ends = ends[exposure[ends] > 0]
        observed = np.diff(np.cumsum(events)[ends], prepend=0)
        expected = total * np.diff(exposure[ends], prepend=0) / exposure[-1]
        chi_square += float(((observed - expected) ** 2 / expected).sum())
        freedom += len(ends) - 1
    return chi_square, freedom
