"""Read the weights of rows, and the numbers of patients that rows stand for."""

import numpy as np

from equirisk._errors import InputError
from equirisk.core._types import Flags, Floats
from equirisk.data._columns import MAX_CELLS, Columns
from equirisk.data._groups import Remarks
from equirisk.data._intervals import Intervals, patient_error
from equirisk.data._numbers import read_numbers
from equirisk.data._reading import Reading


def read_weights(columns: Columns, how: Reading) -> Floats | None:
    if how.weights is None:
        return None
    weights = read_numbers(columns, how.weights, how.decimal)
    for wrong, problem in ((weights < 0, "negative"), (np.isinf(weights), "infinite")):
        if wrong.any():
            raise InputError(
                f"{how.weights!r} is {problem} in {columns.where(wrong)}. Correct them."
            )
    return weights


def has_no_weight(weights: Floats, columns: Columns) -> Flags:
    """Flag the rows of patients whose weight is 0 throughout, such as those left unmatched."""
    is_zero, patient = weights == 0, columns.patient
    if patient is None:
        return is_zero
    return is_zero & ((patient < 0) | ~np.isin(patient, patient[~is_zero]))


def weights_of_stays(rows: Intervals, column: Floats) -> Floats:
    """A row without length adds no time at risk, so it takes the weight of the row before it."""
    weights = column[rows.row]
    if rows.patient is None or rows.entry is None:
        return weights
    has_own = rows.is_first | (rows.time > rows.entry)
    return weights[np.maximum.accumulate(np.where(has_own, np.arange(len(weights)), 0))]


def until_weight_0(
    rows: Intervals, column: Floats, columns: Columns, how: Reading, remarks: Remarks
) -> Intervals:
    """Follow-up ends where a patient's weight falls to 0, as after artificial censoring."""
    is_zero = weights_of_stays(rows, column) == 0
    if not is_zero.any():
        return rows
    if (returns := ~is_zero & np.roll(is_zero, 1) & ~rows.is_first).any():
        raise patient_error(
            rows,
            returns,
            "has a weight above 0 after one of 0",
            columns,
            how.id,
            "A patient cannot come back under observation. Correct the weights.",
        )
    remarks.note_of_population(
        f"Left out {np.count_nonzero(is_zero):,} later rows with a weight of 0. Those patients "
        "are censored where these rows begin."
    )
    is_last_kept = ~is_zero & np.roll(is_zero, -1) & ~rows.is_last
    n_on_moves = np.count_nonzero(is_last_kept & (rows.cause >= 0) & (rows.cause != rows.states))
    if n_on_moves > np.count_nonzero(is_last_kept) / 2:
        remarks.doubts.append(
            f"The weight of {n_on_moves:,} patients falls to 0 as they move, so censoring depends "
            "on the state. That biases the curves unless the others' weights make up for it."
        )
    return rows.take(~is_zero)


def read_counts(columns: Columns, how: Reading) -> Floats | None:
    if how.count is None:
        return None
    counts = read_numbers(columns, how.count, how.decimal)
    if (wrong := (counts < 0) | np.isinf(counts) | (np.floor(counts) < counts)).any():
        raise InputError(
            f"{how.count!r} is not a whole number of patients in {columns.where(wrong)}. Correct "
            "them or, if these are sampling weights, use --weights."
        )
    if np.nansum(counts) > MAX_CELLS / 5:
        raise InputError(
            f"{how.count!r} adds up to more than {MAX_CELLS // 5:,} patients. Check it."
        )
    return counts
