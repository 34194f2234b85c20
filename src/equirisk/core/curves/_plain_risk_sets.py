"""The risk sets of plain competing risks, for a whole batch of data sets at once.

Tied events are taken one after another. That changes neither the Aalen-Johansen estimate nor its
variance, as long as nothing is read off between them.
"""

from dataclasses import dataclass

import numpy as np

from equirisk.core._data import Rows
from equirisk.core._types import Flags, Floats, Ints
from equirisk.core.curves._batches import flat_places
from equirisk.core.curves._too_few import too_few_at_risk
from equirisk.core.question._window import Window

_ENTRY, _TAU = np.int8(-1), np.int8(-2)  # codes of marks, beside 0 for censored and the causes


@dataclass(frozen=True)
class RiskSets:
    """Both groups just before each mark up to tau. A mark is an exit, a late entry, or tau itself.

    Arrays have shape (replicate, mark), after a first axis for the group where they differ by it.
    """

    time: Floats
    cause: Ints  # of an event at this mark; 0 for any other mark
    has_event: Flags  # by group
    n_at_risk: Floats  # by group
    survival: Floats  # by group: the Kaplan-Meier estimate of having had no event
    one_event: Floats  # by group: survival / n_at_risk, and 0 inside ties and after tau
    too_few: Flags  # by group

    @classmethod
    def of(cls, groups: tuple[Rows, Rows], window: Window) -> "RiskSets":
        first, second = (_Marks.of(rows, window) for rows in groups)
        time, code, in_second = _in_order(first, second, window.tau)
        in_window = time <= window.tau

        in_group = np.stack([~in_second, in_second]) & (code != _TAU) & in_window
        change = in_group * np.where(code == _ENTRY, np.int8(1), np.int8(-1))
        earlier_changes = np.cumsum(change, axis=-1, dtype=np.int32) - change
        n_at_origin = np.stack([first.n_at_origin, second.n_at_origin])[..., None]
        n_at_risk = (earlier_changes + n_at_origin).astype(float)

        # Kaplan and Meier (1958): S is the product of 1 - 1 / Y over the earlier events.
        has_event = in_group & (code > 0)
        divisor = np.maximum(n_at_risk, 1)
        survival = np.ones(n_at_risk.shape)
        np.cumprod((1 - has_event / divisor)[..., :-1], axis=-1, out=survival[..., 1:])

        is_first_of_tie = in_window.copy()
        is_first_of_tie[:, 1:] &= time[:, 1:] != time[:, :-1]
        one_event = survival / divisor * is_first_of_tie
        n_patients = np.stack([first.n_patients, second.n_patients])[..., None]
        too_few = too_few_at_risk(n_at_risk, one_event, n_at_risk, n_patients)
        cause = code * (has_event[0] | has_event[1])
        return cls(time, cause, has_event, n_at_risk, survival, one_event, too_few)


@dataclass(frozen=True)
class _Marks:
    """One group's marks, in no order. What does not bear on the curves is at an infinite time."""

    time: Floats
    code: Ints
    n_at_origin: Ints
    n_patients: Ints

    @classmethod
    def of(cls, rows: Rows, window: Window) -> "_Marks":
        is_kept = window.is_after_landmark(rows.exit)
        matters = is_kept & ((rows.exit < window.tau) | (rows.to > 0))
        time = np.where(matters, rows.exit + 0.0, np.inf)  # adding 0 turns -0.0 into 0.0
        code = rows.to.astype(np.int8, copy=False)
        n_patients = np.count_nonzero(is_kept, axis=1)
        if rows.entry is None:
            return cls(time, code, n_patients, n_patients)
        is_late = is_kept & (rows.entry > window.origin)
        return cls(
            np.hstack([time, np.where(is_late, rows.entry, np.inf)]),
            np.hstack([code, np.full(code.shape, _ENTRY)]),
            n_patients - np.count_nonzero(is_late, axis=1),
            n_patients,
        )


def _in_order(first: _Marks, second: _Marks, tau: float) -> tuple[Floats, Ints, Flags]:
    """Sort both groups' marks with tau; return their times, codes and whether they are group 2's.

    At a tied time, events come before censoring and entry.
    """
    n_replicates, n_first = first.time.shape
    time = np.hstack([first.time, second.time, np.full((n_replicates, 1), float(tau))])
    code = np.hstack([first.code, second.code, np.full((n_replicates, 1), _TAU)])
    # The bits of a time sort as the time does, so one more bit can break the ties in one sort.
    key = (time.view(np.uint64) << np.uint64(1)) | (code <= 0)
    most_in_window = np.count_nonzero(time <= tau, axis=1).max()
    order = np.argsort(key, axis=1)[:, :most_in_window]
    in_second = order >= n_first
    places = flat_places(order, time.shape[1])
    return time.take(places), code.take(places), in_second
