"""The answer that assumes nothing about the hazards: the Aalen-Johansen gap and its bound."""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtri

from equirisk._errors import InputError
from equirisk.core._intervals import wilson_interval
from equirisk.core._options import Options
from equirisk.core._types import Floats
from equirisk.core.curves._aalen_johansen import AalenJohansen
from equirisk.core.curves._estimates import Curves, Shares
from equirisk.core.curves._pairs import Pairs
from equirisk.core.curves._pathways import Pathways
from equirisk.core.curves._risk_sets import FEW_AT_RISK, RiskSets
from equirisk.core.curves._score import upper_limit
from equirisk.data._groups import Group, Patients


@dataclass(frozen=True, kw_only=True)
class CauseGap:
    """One cause's distance, and its one-sided confidence bound. A mean has no `time`."""

    cause: str
    gap: float
    time: float | None
    upper_bound: float | None


@dataclass(frozen=True, eq=False, kw_only=True)
class Comparison(CauseGap):
    """The widest of the causes' gaps, with the bound for them all.

    If too few patients are at risk for a bound, `problem` says when, and what to do.
    """

    by_cause: tuple[CauseGap, ...]
    problem: str | None
    curves: Curves = field(repr=False)
    groups: tuple[Group, ...] = field(repr=False)

    def steps(self, cause: int, most: int | None = None) -> tuple[Floats, Shares]:
        """The times at which the curves step, and the estimates from then on."""
        real = np.flatnonzero(self.curves.real_steps[0])
        if most is not None and len(real) > most:
            real = real[np.unique(np.linspace(0, len(real) - 1, most).astype(int))]
        return self.curves.start[0, real], self.curves.steps(cause).take(real)

    def at_risk(self, times: Floats) -> Floats:
        return np.array([group.at_risk(times, self.curves.start[0, 0]) for group in self.groups])


def band(shares: Shares) -> tuple[Floats, Floats]:
    """Pointwise 95% limits for each group's curve."""
    return wilson_interval(shares.value, shares.size)


def difference_limits(shares: Shares, alpha: float) -> tuple[Floats, Floats]:
    """Pointwise limits, each one-sided at `alpha`, for the second group minus the first."""
    share, size, z = shares.value, shares.size, abs(ndtri(alpha))
    return -upper_limit(share, size, z), upper_limit(share[::-1], size[::-1], z)


def compare(patients: Patients, tau: float, alpha: float, options: Options) -> Comparison:
    count = len(patients.causes)
    if options.reads_columns:
        curves: Curves = Pathways(patients.table, count, tau, options)
    else:
        curves = AalenJohansen(patients.rows, tau, options.landmark)
    pairs = Pairs.of(curves, count, options)
    problem = None
    if curves.untestable.item():
        problem = (
            _thin_state(curves, patients)
            if isinstance(curves, Pathways)
            else _thin_risk_set(patients, tau, options)
        )
    bounds = None if problem or alpha >= 0.5 else pairs.bounds(alpha)[:, 0]
    by_cause = tuple(
        CauseGap(
            cause=patients.causes[cause],
            gap=float(gap),
            time=_time_of_gap(curves, cause, options),
            upper_bound=None if bounds is None else float(bounds[position]),
        )
        for position, (cause, gap) in enumerate(
            zip(options.tested(count), pairs.gaps[:, 0], strict=True)
        )
    )
    widest = max(by_cause, key=lambda entry: entry.gap)
    return Comparison(
        **{**vars(widest), "upper_bound": None if bounds is None else float(bounds.max())},
        by_cause=by_cause,
        problem=problem,
        curves=curves,
        groups=patients.groups,
    )


def past_follow_up(comparison: Comparison, tau: float) -> str | None:
    """A curve is known after the last patient only if none was left free of events."""
    for group in sorted(comparison.groups, key=lambda group: group.time.max()):
        last = group.time.max()
        if last < tau and not group.cause[group.time == last].all():
            return (
                f"tau = {tau:.10g} lies past the follow-up of group {group.label!r}, which ends at "
                f"{last:.10g}. Choose a --tau at which both groups still have patients at risk."
            )
    return None


def _time_of_gap(curves: Curves, cause: int, options: Options) -> float | None:
    if options.distance != "max":
        return curves.tau if options.distance == "end" else None
    real = curves.real_steps[0]
    first, second = curves.steps(cause).value[:, 0, real]
    excess = second - first if options.one_sided else np.abs(second - first)
    return float(curves.start[0, real][excess.argmax()])


def _thin_state(curves: Pathways, patients: Patients) -> str:
    if curves.propensity and curves.propensity.problem:
        raise InputError(
            f"The groups do not overlap: {curves.propensity.problem}. Restrict both to the "
            "patients who could be in either, with --where."
        )
    step, group, state = np.argwhere(curves.thin.swapaxes(0, 1))[0]
    where = f" in the state {patients.causes[state - 1]!r}" if state else ""
    return (
        f"Group {patients.groups[group].label!r} has too few at risk{where} at time "
        f"{curves.ends[step]:.6g} to estimate its curves. End the comparison earlier, with --tau "
        f"{curves.start[0, step]:.6g} or less."
    )


def _thin_risk_set(patients: Patients, tau: float, options: Options) -> str:
    risk = RiskSets.of(patients.rows, tau, options.landmark)
    time, thin, at_risk = risk.time[0], risk.thin[:, 0], risk.at_risk[:, 0]
    mark = int(thin.any(axis=0).argmax())
    group = int(thin[:, mark].argmax())
    count, label = int(at_risk[group, mark]), patients.groups[group].label
    what = f"Group {label!r} has {f'only {count}' if count else 'nobody'} at risk at time "
    what += f"{time[mark]:.6g}, too few to estimate its curves."
    enough = (at_risk >= FEW_AT_RISK).all(axis=0) & (time <= tau)
    if enough[mark:].any():
        start = time[max(mark + int(enough[mark:].argmax()) - 1, 0)]
        return f"{what} Start the comparison later, with --landmark {start:.6g} or more."
    if enough.any():
        return f"{what} End the comparison earlier, with --tau {time[enough][-1]:.6g} or less."
    return f"{what} The groups never both have {FEW_AT_RISK} at risk; more patients are needed."
