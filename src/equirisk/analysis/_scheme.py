"""Settle which censoring the bootstrap imitates, and put two summaries into the kernel's form."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from equirisk._errors import InputError
from equirisk.core._data import Sample
from equirisk.core._limits import check_time
from equirisk.core.truth._censoring import Censoring
from equirisk.data._summary import GroupSummary

ESTIMATED = (math.nan, math.nan)
_ROUNDING = 1e-3  # printed person-time is rounded


@dataclass(frozen=True)
class Observed:
    """One data set as a batch of one."""

    sample: Sample
    censoring: Censoring  # with its rates estimated
    doubts: tuple[str, ...]
    censoring_text: str


def observe(groups: Sequence[GroupSummary], censoring: Censoring | None, tau: float) -> Observed:
    if not all(isinstance(group, GroupSummary) for group in groups):
        raise InputError("Each group must be a GroupSummary. For a DataFrame, use analyze().")
    first, second = groups
    if len(first.events) != len(second.events):
        raise InputError(
            f"The groups have {len(first.events)} and {len(second.events)} causes. "
            "Write 0 for a cause that one group lacks."
        )
    for group in groups:
        check_time("The mean time at risk", group.exposure / group.n)
    censoring = censoring or _likely_censoring(groups, tau)
    if censoring.entry:
        raise InputError("entry() is for simulations. Name the data's own column with --entry.")
    if censoring.uniform:
        raise InputError(
            'The test fits exponential or administrative censoring. For unif, use "exp".'
        )
    end = (tau, tau) if censoring.end and math.isnan(censoring.end[0]) else censoring.end
    doubts = [
        d for g in (0, 1) for d in _check_group(groups[g], g, censoring, end[g] if end else None)
    ]

    exposure = np.array([[group.exposure] for group in groups])
    dropouts = rate = None
    if censoring.rate:
        counts = [
            _dropouts(g, stated, bool(end))
            for g, stated in zip(groups, censoring.rate, strict=True)
        ]
        dropouts = np.array(counts, float)[:, None]
        rate = (counts[0] / first.exposure, counts[1] / second.exposure)
    events = np.array([group.events for group in groups], float)[:, :, None]
    sample = Sample((first.n, second.n), events, exposure, dropouts, end)
    fitted = Censoring(rate, end)
    return Observed(sample, fitted, tuple(doubts), fitted.rounded())


def _likely_censoring(groups: Sequence[GroupSummary], tau: float) -> Censoring:
    """Summaries cannot show the scheme; take follow-up to tau if the time at risk allows it."""
    if not any(group.censored for group in groups):
        return Censoring()
    if any(group.dropouts for group in groups):
        return Censoring(ESTIMATED, (tau, tau))
    if all(g.censored * tau <= g.exposure <= g.n * tau for g in groups):
        return Censoring(end=(tau, tau))
    return Censoring(ESTIMATED)


def _check_group(
    group: GroupSummary, index: int, censoring: Censoring, end: float | None
) -> list[str]:
    name = f"group {group.label or index + 1!r}"
    if end is None:
        if group.censored and not censoring.rate:
            raise InputError(
                f'The censoring is "none", but {group.censored} patients of {name} have no event. '
                'Use "adm(T)" or "exp".'
            )
        return []
    if group.exposure > group.n * end * (1 + _ROUNDING):
        raise InputError(
            f"The time at risk of {name}, {group.exposure:g}, is more than {group.n} patients can "
            f"have by time {end:g}. Check the time unit and the censoring."
        )
    dropped_out = group.dropouts or group.exposure < group.censored * end * (1 - _ROUNDING)
    if dropped_out and not censoring.rate:
        return [
            f"Patients of {name} were censored before time {end:g}, which administrative censoring "
            "alone ignores, so the p-value may be too small. Use exp+adm as the censoring, or "
            "--method nonparametric."
        ]
    return []


def _dropouts(group: GroupSummary, stated_rate: float, has_end: bool) -> float:
    if not has_end:
        return group.censored
    if group.dropouts is not None:
        return group.dropouts
    if math.isnan(stated_rate):
        raise InputError(
            "With both kinds of censoring, counts do not tell the rate of dropping out. Give each "
            'group\'s dropouts, or the rate, as in "exp(0.002)+adm(90)".'
        )
    return stated_rate * group.exposure
