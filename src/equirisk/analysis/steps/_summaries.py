"""Settle which censoring the bootstrap imitates, and put two summaries into the kernel's form."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from equirisk._errors import InputError
from equirisk.core._data import Sample
from equirisk.core._limits import check_time
from equirisk.core.question._window import Window
from equirisk.core.truth._censoring import Censoring
from equirisk.data._summary import GroupSummary
from equirisk.report.prose import _caveats

ESTIMATED = (math.nan, math.nan)
_ROUNDING = 1e-3  # printed person-time is rounded


@dataclass(frozen=True)
class MethodInput:
    """One data set as a batch of one, on the window's own clock."""

    sample: Sample
    censoring: Censoring  # with its rates estimated
    censoring_text: str  # on the data's clock
    doubts: tuple[str, ...] = ()


def from_summaries(
    groups: Sequence[GroupSummary], censoring: Censoring | None, window: Window
) -> MethodInput:
    """The summaries and the censoring are on the window's own clock."""
    (first, second), tau = groups, window.length
    for group in groups:
        check_time("The mean time at risk", group.exposure / group.n)
    censoring = censoring or _likely_censoring(groups, tau)
    if censoring.entry:
        raise InputError("entry() is for simulations. Name the data's own column with --entry.")
    if censoring.uniform:
        raise InputError(
            'The test fits exponential or administrative censoring. For unif, use "exp".'
        )
    end = censoring.end
    if end is not None and math.isnan(end[0]):
        end = (tau, tau)
    doubts = []
    for index, group in enumerate(groups):
        name = f"group {group.label or index + 1!r}"
        if end is None:
            _refuse_censored_without_censoring(group, name, censoring)
        elif _has_dropouts(group, name, end[index]) and not censoring.rate:
            doubts.append(_caveats.ignored_dropouts(name, window.origin + end[index]))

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
    return MethodInput(sample, fitted, fitted.ending_later(window.origin).rounded(), tuple(doubts))


def _likely_censoring(groups: Sequence[GroupSummary], tau: float) -> Censoring:
    """Summaries cannot show the scheme; take follow-up to tau if the time at risk allows it."""
    if not any(group.censored for group in groups):
        return Censoring()
    if any(group.dropouts for group in groups):
        return Censoring(ESTIMATED, (tau, tau))
    if all(g.censored * tau <= g.exposure <= g.n * tau for g in groups):
        return Censoring(end=(tau, tau))
    return Censoring(ESTIMATED)


def _refuse_censored_without_censoring(
    group: GroupSummary, name: str, censoring: Censoring
) -> None:
    if group.censored and not censoring.rate:
        raise InputError(
            f'The censoring is "none", but {group.censored} patients of {name} have no event. '
            'Use "adm(T)" or "exp".'
        )


def _has_dropouts(group: GroupSummary, name: str, end: float) -> bool:
    """Whether the time at risk is too short for all censored patients to have reached the end."""
    if group.exposure > group.n * end * (1 + _ROUNDING):
        raise InputError(
            f"The time at risk of {name}, {group.exposure:g}, is more than {group.n} patients can "
            f"have by time {end:g}. Check the time unit and the censoring."
        )
    return bool(group.dropouts) or group.exposure < group.censored * end * (1 - _ROUNDING)


def _dropouts(group: GroupSummary, stated_rate: float, has_end: bool) -> float:
    """The count behind the estimated rate of dropping out, which is that over the time at risk."""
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
