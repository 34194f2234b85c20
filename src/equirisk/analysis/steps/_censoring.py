"""Read the censoring scheme off patient-level data, and summarise the groups under it."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from equirisk._errors import InputError
from equirisk.analysis.steps._summaries import ESTIMATED
from equirisk.core._cohort import Cohort
from equirisk.core.question._ties import SINGLE_PRECISION
from equirisk.core.truth._censoring import Censoring, Pair
from equirisk.data._summary import GroupSummary

_SAME_TIME = 2 * SINGLE_PRECISION  # relative; two times may each carry a rounding error


def detect_censoring(groups: Sequence[Cohort], cut_at: float | None) -> Censoring:
    """Censored patients piled up at a group's last time show an administrative end."""
    censored = [group.time[group.event == 0] for group in groups]
    if not any(map(len, censored)):
        return Censoring()
    last = [float(group.time.max()) for group in groups]
    piled = []
    for times, end in zip(censored, last, strict=True):
        at_end = np.count_nonzero(times >= end * (1 - _SAME_TIME))
        # One patient there is enough if nobody else is censored, or if follow-up was cut there.
        is_telling = len(times) == 1 or end == cut_at
        piled.append(at_end >= 2 or (at_end == 1 and is_telling))
    if not any(piled):
        return Censoring(ESTIMATED)
    ends = (last[0] if piled[0] else max(last), last[1] if piled[1] else max(last))
    early = any(_dropouts(group, end) for group, end in zip(groups, ends, strict=True))
    return Censoring(ESTIMATED if early else None, ends)


def complete_censoring(groups: Sequence[Cohort], stated: Censoring) -> Censoring:
    """Fill in a bare `adm`, and refuse an end of follow-up that the data go past."""
    if stated.end is None:
        return stated
    last = [float(group.time.max()) for group in groups]
    if math.isnan(stated.end[0]):
        return replace(stated, end=(max(last), max(last)))
    for seen, end in zip(last, stated.end, strict=True):
        if seen > end * (1 + _SAME_TIME):
            raise InputError(
                f"The censoring says that follow-up ends at {end:g}, but the data reach {seen:g}. "
                f"To cut them there, add --follow-up {end:g}."
            )
    return stated


def summarise(groups: Sequence[Cohort], causes: int, ends: Pair | None) -> list[GroupSummary]:
    """Count the events and the time at risk of cohorts with one stay a patient."""
    return [
        GroupSummary(
            group.n_patients,
            np.bincount(group.event, minlength=causes + 1)[1:].tolist(),
            group.exposure,
            dropouts=_dropouts(group, end),
            label=group.label,
        )
        for group, end in zip(groups, ends or (math.inf, math.inf), strict=True)
    ]


def _dropouts(group: Cohort, end: float) -> int:
    return int(np.count_nonzero((group.event == 0) & (group.time < end * (1 - _SAME_TIME))))
