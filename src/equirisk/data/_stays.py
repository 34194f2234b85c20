"""From a patient's rows, in any of their layouts, to stays that follow one another."""

from dataclasses import replace

import numpy as np
import pandas as pd

from equirisk._errors import InputError, listing
from equirisk.data._after_the_end import notice_moves_after_the_end
from equirisk.data._copies import are_copies, copies_advice
from equirisk.data._durations import notice_durations
from equirisk.data._groups import Remarks
from equirisk.data._intervals import (
    Intervals,
    in_sequence,
    on_one_clock,
    patient_error,
    until_first_event,
)
from equirisk.data._long_form import one_row_a_stay
from equirisk.data._notices import spare_columns
from equirisk.data._reading import Reading
from equirisk.data._records import Records
from equirisk.data._states import are_deaths, notice_current_states
from equirisk.data._visits import with_first_states
from equirisk.data._wide_form import stays_of_wide_rows


def up_to_first_events(records: Records, how: Reading, remarks: Remarks) -> Intervals:
    """Under competing risks, what follows a patient's first event is not used."""
    columns, rows = records.columns, _joined_by_status(records, how, remarks)
    if rows.patient is None or len(np.unique(rows.patient)) == len(rows.patient):
        rows = patients = replace(rows, patient=None)
    elif are_copies(rows, rows.patient):
        advice = copies_advice(how.id[-1], is_named_as_id=True)
        raise InputError(f"{listing(how.id)} repeats in rows that are copies. {advice}")
    elif rows.entry is None:
        raise InputError(
            f"{listing(how.id)} repeats. If a patient's rows are intervals, name their beginning "
            "with --entry. If they are moves between states, add --multi-state. If they are "
            "different endpoints, choose one with --where."
        )
    else:
        n_rows = len(rows.row)
        notice_durations(rows, records, how)
        rows = until_first_event(in_sequence(rows, columns, how.id))
        patients = replace(rows.take(rows.is_first), time=rows.time[rows.is_last])
        note = f"Joined {n_rows:,} rows into {len(patients.row):,} patients."
        if unused := n_rows - len(rows.row):
            note += f" {unused:,} rows after a patient's first event are not used."
        remarks.notes.append(note)
    if patients.entry is not None and (early := patients.is_empty & (patients.entry > 0)).any():
        place = columns.where(np.unique(patients.row[early]))
        raise InputError(
            f"The time is not after {how.entry!r} in {place}. Both must count from the same "
            "origin. Correct them."
        )
    return rows


def as_stays(records: Records, how: Reading, remarks: Remarks) -> Intervals:
    """In the result, only a first stay that begins at 0 can have no length."""
    if how.is_wide:
        stays = stays_of_wide_rows(records, how)
    else:
        stays = _in_order(_joined_by_status(records, how, remarks), records, how, remarks)
        stays = with_first_states(stays, records, how, remarks)
        _refuse_ties_out_of_order(stays, records, how)
    stays = _one_move_at_a_time(stays, remarks.notes)
    stays = _without_empty_first_stays(stays, records, how, remarks.notes)
    if stays.state is None and not how.is_wide:
        whole = records.columns.whole()
        initial = None if how.initial is None else records.causes.find(how.initial)
        names = spare_columns(whole, how)
        notice_current_states(
            stays, whole, names, records.causes, records.censored, initial, remarks
        )
    notice_moves_after_the_end(stays, records, remarks)
    return stays


def _joined_by_status(records: Records, how: Reading, remarks: Remarks) -> Intervals:
    rows = on_one_clock(records.rows, records.times.start)
    return one_row_a_stay(rows, records.columns, how, remarks.notes) if how.status else rows


def _in_order(rows: Intervals, records: Records, how: Reading, remarks: Remarks) -> Intervals:
    """Where all of a patient's rows give the same beginning, it is that of the first stay."""
    assert rows.patient is not None
    cells = pd.DataFrame({"patient": rows.patient, "time": rows.time, "cause": rows.cause})
    has_twin = cells.duplicated(keep=False).to_numpy()
    if (is_copy := np.bincount(rows.patient, ~has_twin)[rows.patient] == 0).any():
        fix = f"Add an --id that tells the copies apart. {copies_advice(how.id[-1])}"
        raise patient_error(rows, is_copy, "has every row twice", records.columns, how.id, fix)
    origin = rows.entry if _has_one_origin_each(rows) else None
    if origin is not None:
        rows = replace(rows, entry=None)
        remarks.notes.append(
            f"{how.entry or how.start!r} is the same in all rows of a patient, so each later stay "
            "begins where the one before it ends."
        )
    remarks.objections.extend(notice_durations(rows, records, how))
    stays = in_sequence(rows, records.columns, how.id)
    if origin is not None:
        assert stays.entry is not None
        own_origin = origin[np.searchsorted(rows.row, stays.row)]  # `rows` are in the file's order
        stays = replace(stays, entry=np.where(stays.is_first, own_origin, stays.entry))
    if (backwards := stays.time < stays.entry).any():
        problem = "has a stay that ends before it begins"
        raise patient_error(stays, backwards, problem, records.columns, how.id)
    return stays


def _has_one_origin_each(rows: Intervals) -> bool:
    """Whether patients have several rows, and each patient's rows have one entry."""
    if rows.entry is None:
        return False
    by_patient = pd.Series(rows.entry).groupby(rows.patient)
    return bool(by_patient.size().max() > 1 and by_patient.nunique().max() == 1)


def _refuse_ties_out_of_order(stays: Intervals, records: Records, how: Reading) -> None:
    """The file's order settles a tie, unless it has patients leave a state that is final.

    An example is "dead" and then "ill" on one day, where others go from "ill" to "dead".
    """
    state, is_tie = stays.states, stays.is_empty & ~stays.is_first
    occupied = state[~stays.is_empty]  # the states in which time is spent
    leaves_at_once = is_tie & (state >= 0) & (stays.cause >= 0) & (stays.cause != state)
    is_final = ~np.isin(state, occupied)
    # Other patients reach the final state later in their paths, and this one goes back from it.
    goes_back = np.isin(state, stays.cause[~is_tie & (state >= 0)]) & np.isin(stays.cause, occupied)
    wrong = leaves_at_once & is_final & (goes_back | are_deaths(records.causes)[state])
    if wrong.any():
        names = records.causes.names
        problem = (
            f"moves to {names[state[wrong][0]]!r}, which nobody else leaves, and at the same time "
            f"on to {names[stays.cause[wrong][0]]!r}"
        )
        fix = "Put the rows in the order of the moves."
        raise patient_error(stays, wrong, problem, records.columns, how.id, fix)


def _one_move_at_a_time(stays: Intervals, notes: list[str]) -> Intervals:
    """Of moves at one time, the last leads to the state that holds. Censoring then is no move."""
    is_tie = stays.is_empty & ~stays.is_first
    if not is_tie.any():
        return stays
    rows = np.arange(len(is_tie))
    last_move = np.maximum.reduceat(np.where(stays.cause >= 0, rows, -1), rows[~is_tie])
    kept = stays.take(~is_tie)
    notes.append(
        f"{np.count_nonzero(is_tie):,} stays have length 0. Where a patient has two moves at one "
        "time, the later one's state holds, and no time is spent in the other."
    )
    return replace(kept, cause=np.where(last_move >= 0, stays.cause[last_move], -1))


def _without_empty_first_stays(
    stays: Intervals, records: Records, how: Reading, notes: list[str]
) -> Intervals:
    """A move at time 0 counts, as under competing risks. One on late entry was not seen."""
    assert stays.entry is not None
    state, is_late = stays.states, stays.entry > 0
    moves = (stays.cause >= 0) & (stays.cause != state)
    if stays.state is None and (wrong := stays.is_empty & is_late & (moves | stays.is_last)).any():
        fix = "Correct the rows or, if patients enter in different states, name these with --from."
        problem = "has a first stay of length 0"
        raise patient_error(stays, wrong, problem, records.columns, how.id, fix)
    if n_unseen := np.count_nonzero(stays.is_empty & is_late & stays.is_last):
        notes.append(f"Left out {n_unseen:,} patients whose follow-up ends as they enter.")
    if n_at_once := np.count_nonzero(stays.is_empty & ~is_late & moves):
        notes.append(f"{n_at_once:,} patients leave their first state at time 0.")
    if stays.state is not None:
        stays = replace(stays, state=state)
    return stays.take(~stays.is_empty | (~is_late & (moves | stays.is_last)))
