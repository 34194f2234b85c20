"""Notice moves out of a state in which follow-up ends, such as an illness dated after death.

Whoever is followed in a state stands for all who reached it, so one wrong date can move a curve.
"""

import numpy as np

from equirisk.core._types import Flags
from equirisk.data._groups import Refusal, Remarks
from equirisk.data._intervals import Intervals
from equirisk.data._records import Records
from equirisk.data._states import are_deaths

_ENDED_FOR_EACH_FOLLOWED = 10


def notice_moves_after_the_end(stays: Intervals, records: Records, remarks: Remarks) -> None:
    state = stays.states
    moves = (stays.cause >= 0) & (stays.cause != state)
    for each in np.unique(state[moves & (state >= 0)]):
        leaves, ends = moves & (state == each), moves & (stays.cause == each) & stays.is_last
        n_followed = int(np.count_nonzero(state == each))
        name = records.causes.names[each]
        place = records.columns.where(np.unique(stays.row[leaves]))

        time = _first_move_for_many(stays, leaves, ends, _ENDED_FOR_EACH_FOLLOWED * n_followed)
        if time is not None:
            message = (
                f"Follow-up ends in {name!r} for nearly all who reach it, but a move out of it is "
                f"dated in {place}, which would stand for all of them. Correct those times or, if "
                "the state can be left, give everyone's follow-up in it."
            )
            remarks.refusals.append(Refusal(time, message))

        if are_deaths(records.causes)[each]:
            remark = (
                f"Patients leave the state {name!r}, which by its name is death, in {place}. "
                "Check the times of those rows or, if it is no death, rename it in the file."
            )
            if np.count_nonzero(ends) > n_followed:
                remarks.objections.append(remark)
            else:
                remarks.doubts.append(remark)


def _first_move_for_many(stays: Intervals, leaves: Flags, ends: Flags, many: int) -> float | None:
    """The first time at which a patient leaves the state after `many` ended their follow-up in it.

    Who enters later, as at a final visit, is not touched by that move.
    """
    times = np.sort(stays.time[leaves])
    n_ended_before = np.searchsorted(np.sort(stays.time[ends]), times)
    times = times[n_ended_before >= many]
    return float(times[0]) if len(times) else None
