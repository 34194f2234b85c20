"""How much would have to be wrong about the lost patients to overturn non-inferiority.

The curves take a patient who is lost before tau to fare like those who stay. Suppose that a share
s of them had the worst outcome for the claim instead. The curve then moves a share s of the way to
its worst case, in which all of them do. Under competing risks, with no other censoring, that is

    s times the weighted mean of (lost before tau) (1 - P(event by tau | no event when lost)).

The tipping point is the s at which the bound, at the same effective sizes, is the margin.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from equirisk.analysis.results._comparison import Comparison
from equirisk.analysis.results._rows import TippingPoint
from equirisk.core._cohort import START, Cohort
from equirisk.core._intervals import critical_score
from equirisk.core._method import own_margin
from equirisk.core._types import Flags, Floats, Margin
from equirisk.core.curves._estimates import Curves, Estimates
from equirisk.core.curves._estimator import aalen_johansen
from equirisk.core.question._estimand import Estimand

_BISECTIONS = 30


def tipping_points(
    comparison: Comparison,
    causes: Sequence[str],
    estimand: Estimand,
    margins: Sequence[Margin],
    alpha: float,
) -> Iterator[TippingPoint]:
    """One for each margin, tested cause and group. The other group's estimate stays as it is."""
    curves, cohorts = comparison.curves, comparison.groups
    z = critical_score(alpha, curves.degrees_of_freedom)
    is_lost = _lost_stays(cohorts, estimand.window.tau)
    # Losses become one more cause, so that what the lost patients stand for has a curve of its own.
    lost_code = len(causes) + 1
    marked = [
        replace(cohort, event=np.where(lost, lost_code, cohort.event))
        for cohort, lost in zip(cohorts, is_lost, strict=True)
    ]
    with_losses = aalen_johansen(marked, estimand.window)

    for position, cause in enumerate(estimand.tested(len(causes))):
        estimates, if_none, if_all = _extremes(curves, with_losses, cause, lost_code, estimand)
        size = estimates.sizes_for(estimand.contrast)
        for group in (1, 0):
            more_is_worse = (group == 1) != (cause in estimand.benefits)
            worst = estimates.probability.copy()
            worst[group] = (if_all if more_is_worse else if_none)[group]
            path = [
                estimand.oriented(by_group, cause)[::-1]
                for by_group in (estimates.probability, worst, size)
            ]
            for margin in margins:
                yield TippingPoint(
                    margin=margin,
                    cause=causes[cause],
                    group=cohorts[group].label,
                    lost=int(np.count_nonzero(is_lost[group])),
                    share=_share_that_tips(path, estimand, own_margin(margin, position), z),
                )


def _lost_stays(cohorts: Sequence[Cohort], tau: float) -> list[Flags]:
    """Flag each last stay that ends before tau with its patient in a state that others leave."""
    can_be_left = np.concatenate([[START], *(cohort.state[cohort.moves] for cohort in cohorts)])
    flags = []
    for cohort in cohorts:
        last_state = np.where(cohort.moves, cohort.event, cohort.state)
        is_lost = cohort.is_last & (cohort.time < tau) & np.isin(last_state, can_be_left)
        if cohort.may_be_lost is not None:
            is_lost &= cohort.may_be_lost[cohort.patient]
        flags.append(is_lost)
    return flags


def _extremes(
    curves: Curves, with_losses: Curves, cause: int, lost_code: int, estimand: Estimand
) -> tuple[Estimates, Floats, Floats]:
    """The compared estimates; and their values if no lost patient had the outcome, and if all did.

    A lost patient who has it does so on being lost.
    """
    real = np.flatnonzero(with_losses.real_steps[0])
    starts, summary = with_losses.start[0, real], estimand.summary
    if_none, lost = (
        summary.of_steps(with_losses.heights(outcome)[:, 0, real], starts, estimand.window)
        for outcome in (cause, lost_code - 1)
    )
    if summary.at_every_time:
        steps = np.searchsorted(curves.start[0], starts, "right") - 1
        estimates = curves.on_steps(cause).take(steps)
    else:
        estimates = summary.of_estimates(curves, cause)[0]
    return estimates, if_none, np.minimum(if_none + lost, 1)


def _share_that_tips(
    path: Sequence[Floats], estimand: Estimand, margin: float, z: float
) -> float | None:
    """`path` has the estimates, their worst case and their sizes, with the higher group first."""
    estimate, worst, size = path

    def fails(share: float, points: Flags | slice = slice(None)) -> Flags:
        moved = estimate[:, points] + share * (worst - estimate)[:, points]
        return estimand.contrast.score(moved, size[:, points], margin) >= -z

    if fails(0).any():
        return 0.0
    can_fail = fails(1)
    if not can_fail.any():
        return None
    low, high = 0.0, 1.0
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        if fails(middle, can_fail).any():
            high = middle
        else:
            low = middle
    return low
