"""Walk through both groups' patients in order of time, for a whole batch of data sets.

Tied events are taken one after another. That changes neither the Aalen-Johansen estimate nor its
variance, as long as nothing is read off between them.
"""

from dataclasses import dataclass

import numpy as np

from equirisk.core._data import Rows
from equirisk.core._types import Flags, Floats, Ints

FEW_AT_RISK = 5
_HEAVY = 0.05  # a change in a curve that one event should not make


@dataclass(frozen=True)
class RiskSets:
    """The state just before each mark up to tau: an exit, a late entry, or tau itself.

    Arrays have shape (replicate, mark), after a first axis for the group where they differ by it.
    """

    time: Floats
    cause: Ints  # of an event at this mark; 0 for any other mark
    has_event: Flags  # by group
    at_risk: Floats  # by group
    event_free: Floats  # by group
    weight: Floats  # by group: how far one event would move a curve; 0 inside ties and after tau
    thin: Flags  # by group: too few are at risk to stand for those still free of events

    @classmethod
    def of(cls, groups: tuple[Rows, Rows], tau: float, landmark: float | None) -> "RiskSets":
        marks = [_marks(rows, tau, landmark) for rows in groups]
        (time1, code1, first, size1), (time2, code2, second, size2) = marks
        closing = np.ones((len(time1), 1), np.int8)
        time = np.hstack([time1, time2, closing * tau])
        code = np.hstack([code1, code2, closing * _CLOSING])
        # The bits of a time sort as it does. One more bit puts events first among ties.
        key = (time.view(np.uint64) << np.uint64(1)) | (code <= 0)
        order = np.argsort(key, axis=1)[:, : np.count_nonzero(time <= tau, axis=1).max()]
        in_second = order >= time1.shape[1]
        order += np.arange(len(time))[:, None] * time.shape[1]
        time, code = time.take(order), code.take(order)

        member = np.stack([~in_second, in_second]) & (code != _CLOSING) & (time <= tau)
        change = member * np.where(code == _ENTRY, np.int8(1), np.int8(-1))
        initial = np.stack([first, second])[..., None]
        at_risk = (np.cumsum(change, axis=-1, dtype=np.int32) - change + initial).astype(float)
        has_event = member & (code > 0)
        someone = np.maximum(at_risk, 1)
        event_free = np.ones(at_risk.shape)
        np.cumprod((1 - has_event / someone)[..., :-1], axis=-1, out=event_free[..., 1:])

        opens = time <= tau
        opens[:, 1:] &= time[:, 1:] != time[:, :-1]
        weight = event_free / someone * opens
        thin = is_thin(at_risk, weight, np.stack([size1, size2])[..., None])
        cause = code * (has_event[0] | has_event[1])
        return cls(time, cause, has_event, at_risk, event_free, weight, thin)


def is_thin(at_risk: Floats, weight: Floats, patients: Ints | int) -> Flags:
    """Without censoring the weight is 1 / patients, however few remain, and nothing is lost."""
    heavy = np.maximum(_HEAVY, 2 / np.maximum(patients, 1))
    return (at_risk < FEW_AT_RISK) & (weight > heavy * (at_risk > 0))


_ENTRY, _CLOSING = np.int8(-1), np.int8(-2)


def _marks(rows: Rows, tau: float, landmark: float | None) -> tuple[Floats, Ints, Ints, Ints]:
    """Return the marks' times and codes, the number at risk at the start, and the group's size.

    What does not bear on the curves up to tau is moved to an infinite time.
    """
    present = rows.exit > (-1 if landmark is None else landmark)
    matters = present & ((rows.exit < tau) | (rows.to > 0))
    time, code = np.where(matters, rows.exit + 0.0, np.inf), rows.to.astype(np.int8, copy=False)
    size = np.count_nonzero(present, axis=1)
    if rows.entry is None:
        return time, code, size, size
    late = present & (rows.entry > (landmark or 0))
    time = np.hstack([time, np.where(late, rows.entry, np.inf)])
    code = np.hstack([code, np.full(code.shape, _ENTRY)])
    return time, code, size - np.count_nonzero(late, axis=1), size
