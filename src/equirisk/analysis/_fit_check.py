"""How well constant intensities describe the data."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.special import chdtrc

from equirisk.core._types import Floats
from equirisk.core.constant._incidence import incidence_curves
from equirisk.data._groups import Group

_EVENTS_PER_INTERVAL = 5
_MOST_INTERVALS = 6


@dataclass(frozen=True, eq=False)
class StepCurves:
    """One group's Aalen-Johansen estimates, which are constant from each time to the next."""

    time: Floats
    incidence: Floats  # (cause, time)


@dataclass(frozen=True, eq=False, kw_only=True)
class FitCheck:
    """A test of constant hazards, and the largest gap from the Aalen-Johansen curves up to tau.

    `p_value` is None when there are too few events for the test.
    """

    p_value: float | None
    chi_square: float
    degrees_of_freedom: int
    largest_gap: float
    group: str
    cause: str
    time: float
    curves: tuple[StepCurves, ...] = field(repr=False)


@dataclass(frozen=True)
class _RiskTable:
    time: Floats  # distinct, ascending
    at_risk: Floats
    events: Floats  # (cause, time)

    @classmethod
    def of(cls, group: Group, causes: int) -> "_RiskTable":
        time, index, leaving = np.unique(group.time, return_inverse=True, return_counts=True)
        events = [
            np.bincount(index[group.cause == c + 1], minlength=len(time)) for c in range(causes)
        ]
        return cls(time, np.cumsum(leaving[::-1], dtype=float)[::-1], np.array(events, float))


def check_fit(
    groups: Sequence[Group], causes: Sequence[str], rates: Floats, tau: float
) -> FitCheck:
    tables = [_RiskTable.of(group, len(causes)) for group in groups]
    curves = tuple(map(_aalen_johansen, tables))
    step = _rounding_step(groups)
    chi_square, freedom = np.sum([_constancy(table, step) for table in tables], axis=0)
    gaps = [_largest_gap(curves[g], rates[g : g + 1], tau) for g in (0, 1)]
    worst = max((0, 1), key=lambda g: gaps[g][0])
    gap, cause, time = gaps[worst]
    return FitCheck(
        p_value=float(chdtrc(freedom, chi_square)) if freedom else None,
        chi_square=float(chi_square),
        degrees_of_freedom=int(freedom),
        largest_gap=gap,
        group=groups[worst].label,
        cause=causes[cause],
        time=time,
        curves=curves,
    )


def _aalen_johansen(table: _RiskTable) -> StepCurves:
    hazard = table.events / table.at_risk
    survival = np.cumprod(1 - table.events.sum(axis=0) / table.at_risk)
    return StepCurves(table.time, np.cumsum(hazard * np.append(1, survival[:-1]), axis=1))


def _largest_gap(curves: StepCurves, rates: Floats, tau: float) -> tuple[float, int, float]:
    """The fitted curve rises, so it is farthest from a step at one of the step's two ends."""
    steps = np.searchsorted(curves.time, tau, "right")
    time = np.append(curves.time[:steps], min(tau, curves.time[-1]))
    before = np.pad(curves.incidence[:, :steps], ((0, 0), (1, 0)))
    after = np.append(before[:, 1:], before[:, -1:], axis=1)
    fitted = incidence_curves(rates, time)[0]
    gaps = np.maximum(np.abs(fitted - before), np.abs(fitted - after))
    cause, where = np.unravel_index(gaps.argmax(), gaps.shape)
    return float(gaps[cause, where]), int(cause), float(time[where])


def _rounding_step(groups: Sequence[Group]) -> float:
    """The step of times that were rounded down or to a midpoint; 0 if there is no sign of it."""
    times, ties = np.unique(np.concatenate([group.time for group in groups]), return_counts=True)
    step = float(np.median(np.diff(times[:6]))) if len(times) > 2 else 0.0
    return step if ties[0] > 1 and times[0] < 0.75 * step else 0.0


def _time_at_risk(table: _RiskTable, step: float) -> Floats:
    """The time at risk that goes with each distinct time.

    Rounding down gives the first time up to a whole step that is not written down, and takes as
    much from the last. How much is not known, so both get what suits a constant hazard best.
    """
    width, events = np.diff(table.time, prepend=0), table.events.sum(axis=0)
    if step and events[1:-1].any():
        rate = events[1:-1].sum() / (table.at_risk * width)[1:-1].sum()
        suited = events / (rate * table.at_risk)
        width[0] = np.clip(suited[0], width[0], width[0] + step)
        width[-1] = np.clip(suited[-1], max(width[-1] - step, 0), width[-1])
    return table.at_risk * width


def _constancy(table: _RiskTable, step: float) -> tuple[float, int]:
    """Pearson's statistic for events spread over intervals of about equal time at risk."""
    exposure = np.cumsum(_time_at_risk(table, step))
    frequent = table.events.sum(axis=1) >= 2 * _EVENTS_PER_INTERVAL
    chi_square, freedom = 0.0, 0
    for events in (*table.events[frequent], table.events[~frequent].sum(axis=0)):
        total = events.sum()
        intervals = int(min(total // _EVENTS_PER_INTERVAL, _MOST_INTERVALS))
        if intervals < 2:
            continue
        # Intervals end at observed times, so that tied events stay with their time at risk.
        targets = exposure[-1] * np.arange(1, intervals + 1) / intervals
        nearest = np.rint(np.interp(targets, exposure, np.arange(len(exposure)))).astype(int)
        ends = np.unique(np.searchsorted(exposure, exposure[nearest], "right") - 1)
        ends = ends[exposure[ends] > 0]
        seen = np.diff(np.cumsum(events)[ends], prepend=0)
        expected = total * np.diff(exposure[ends], prepend=0) / exposure[-1]
        chi_square += float(((seen - expected) ** 2 / expected).sum())
        freedom += len(ends) - 1
    return chi_square, freedom
