"""From a row for each patient, with a time and an indicator for each state, to stays."""

from dataclasses import replace
from itertools import product

import numpy as np

from equirisk._errors import InputError
from equirisk.core._types import Flags, Floats, Ints
from equirisk.data._intervals import Intervals, patient_error
from equirisk.data._reading import Reading
from equirisk.data._records import Records
from equirisk.data._states import are_deaths, final_states


def stays_of_wide_rows(records: Records, how: Reading) -> Intervals:
    """Patients enter the states in the order of their times, and are then followed to the last."""
    rows, columns = records.rows, records.columns
    assert records.entered_at is not None
    if rows.patient is not None and (again := np.bincount(rows.patient)[rows.patient] > 1).any():
        fix = "With a time for each state, a patient has one row. Correct them."
        raise patient_error(rows, again, "has several rows", columns, how.id, fix)
    entered_at = records.entered_at[:, rows.row]
    entry = np.zeros(len(rows.row)) if rows.entry is None else rows.entry
    if (early := (entry > 0) & (np.fmin.reduce([*entered_at, rows.time]) <= entry)).any():
        raise InputError(
            f"A time is not after {how.entry!r} in {columns.where(np.unique(rows.row[early]))}. "
            "Correct them. Patients who enter in a later state need a row for each stay, and "
            "--from."
        )

    is_death = are_deaths(records.causes)[:-1]
    # Follow-up in the last state is a further event, which is the censoring.
    last_event = np.fmax.reduce(entered_at, axis=0)
    goes_on = ~(last_event >= rows.time) & np.isnan(entered_at[is_death]).all(axis=0)
    ends = np.vstack([entered_at, np.where(goes_on, rows.time, np.nan)])
    state, patient = np.nonzero(~np.isnan(ends))
    rank = np.append(_ranks(entered_at, is_death), len(entered_at))
    order = np.lexsort((rank[state], ends[state, patient], patient))
    state, patient = state[order], patient[order]
    stays = replace(
        rows.take(patient),
        patient=patient,
        time=ends[state, patient],
        cause=np.where(state < len(entered_at), state, -1),
    )
    stays = replace(stays, entry=np.where(stays.is_first, entry[patient], np.roll(stays.time, 1)))
    # A later time in another state's column does not make a final state one that can be left.
    return stays.take(~np.isin(stays.states, final_states(stays, records.causes)))


def _ranks(entered_at: Floats, is_death: Flags) -> Ints:
    """The order of states that are entered on one day: as on different days, with death last.

    Where the data do not tell, it is the order in which they were named.
    """
    n_states = len(entered_at)
    n_later = np.zeros((n_states, n_states))
    for one, other in product(range(n_states), repeat=2):
        n_later[one, other] = np.count_nonzero(entered_at[one] > entered_at[other])
    lateness = np.sign(n_later - n_later.T).sum(axis=1)
    return np.argsort(np.lexsort((lateness, is_death)))
