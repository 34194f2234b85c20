"""Find each patient's first state: in the column of `--from`, or in a visit at time 0."""

from dataclasses import replace

import numpy as np

from equirisk._errors import InputError
from equirisk._spelling import option
from equirisk.core._types import Flags
from equirisk.data._groups import Remarks
from equirisk.data._intervals import Intervals, patient_error
from equirisk.data._labels import label_text
from equirisk.data._reading import Reading
from equirisk.data._records import Records

_OFTEN = 0.1  # share of rows
_NO_FIRST_VISITS = (
    "Rows repeat a state, like visits, but none is at time 0. So all patients are taken to start "
    "in a further state, and to leave it at their first visit. Count the times from the first "
    "visit or, if all start in one of the states, name it with --initial."
)


def with_first_states(
    stays: Intervals, records: Records, how: Reading, remarks: Remarks
) -> Intervals:
    """Give every stay its `state`, if the rows tell the first. They must be in sequence."""
    at_baseline = stays.is_first & stays.is_empty
    if stays.state is not None:
        return _checked(stays, at_baseline, records, how, remarks.notes)
    if not _are_visits(stays, at_baseline, records):
        if how.initial is None and not records.censored and _seen_again(stays).mean() > _OFTEN:
            remarks.doubts.append(_NO_FIRST_VISITS)
        return stays
    has_state = at_baseline & (stays.cause >= 0)
    if how.censored_is_default and not how.status and (at_baseline & ~has_state).any():
        raise InputError(
            f"{how.event[0]!r} is 0 in patients' first visits, like a state, but 0 means censored "
            "by default. If it is a state, add --none-censored; if not, --censored 0."
        )
    # First rows that are mostly censored at time 0 tell no states.
    if np.count_nonzero(has_state) <= np.count_nonzero(at_baseline) / 2:
        return stays
    state = np.where(has_state, stays.cause, -1)
    if (lacks := stays.is_first & ~has_state).any():
        state[lacks] = _state_of_the_rest(stays, lacks, has_state, records, how)
    remarks.notes.append(
        "A patient's row at the start of follow-up gives the first state. A move is dated at the "
        "visit at which it is first seen, so it may have happened earlier."
    )
    stays = replace(stays, state=state, cause=np.where(at_baseline, -1, stays.cause))
    return replace(stays, state=stays.states)


def _checked(
    stays: Intervals, at_baseline: Flags, records: Records, how: Reading, notes: list[str]
) -> Intervals:
    """Each stay must be spent in the state that the one before it led to."""
    assert stays.state is not None
    is_visit = at_baseline & (stays.state < 0)
    given = np.where(is_visit, stays.cause, stays.state)
    stays = replace(stays, state=given, cause=np.where(is_visit, -1, stays.cause))
    wrong = (given >= 0) & (given != stays.states)
    never_changes = ((given == np.roll(given, 1)) | stays.is_first).all()
    if wrong.any() and never_changes:
        notes.append(
            f"{how.from_!r} is the same in all rows of a patient, and gives the first state."
        )
    elif wrong.any():
        problem = f"is in a state, by {how.from_!r}, that the row before did not lead to"
        raise patient_error(stays, wrong, problem, records.columns, how.id)
    return replace(stays, state=stays.states)


def _are_visits(stays: Intervals, at_baseline: Flags, records: Records) -> bool:
    """Most patients have a first row without length; or some do, and states are seen again."""
    if np.count_nonzero(at_baseline) > np.count_nonzero(stays.is_first) / 2:
        return True
    return bool(at_baseline.any() and _seen_again(stays).any() and not records.censored)


def _seen_again(stays: Intervals) -> Flags:
    return np.asarray((stays.cause >= 0) & (stays.cause == stays.states))


def _state_of_the_rest(
    stays: Intervals, lacks: Flags, has_state: Flags, records: Records, how: Reading
) -> int:
    """Patients without a first visit start as the others do, if `--initial` says that all do."""
    first_states = np.unique(stays.cause[has_state])
    fix = "Add a row with the first state for each."
    if len(first_states) == 1:
        state = int(first_states[0])
        code = _code_after_pooling(state, records, how)
        is_named = label_text(how.initial) == code or records.causes.find(how.initial) == state
        if how.initial is not None and is_named:
            return state
        fix += f" If they start as the others do, {option('--initial', code)} is enough."
    problem = "has no row with a state at the start of follow-up, as others have"
    raise patient_error(stays, lacks, problem, records.columns, how.id, fix)


def _code_after_pooling(state: int, records: Records, how: Reading) -> str:
    find = records.causes.find
    for pool in how.pool:
        if state in map(find, pool.members(lambda text: find(text) is not None)):
            return pool.name
    return records.causes.codes[state]
