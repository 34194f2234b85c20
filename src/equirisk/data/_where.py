"""Choose rows by the conditions of `--where`."""

import operator

import numpy as np
import pandas as pd

from equirisk._errors import InputError
from equirisk.core._types import Flags, Floats
from equirisk.data._columns import Columns, name_key
from equirisk.data._conditions import Condition
from equirisk.data._dates import days_since_1970
from equirisk.data._groups import Remarks
from equirisk.data._labels import label_text, read_labels
from equirisk.data._missing import placeholders
from equirisk.data._numbers import read_numbers
from equirisk.data._reading import Reading
from equirisk.data._times import holds_dates, read_durations
from equirisk.data._within_patients import with_values_of_first_rows

_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


def choose_rows(table: Columns, how: Reading, remarks: Remarks) -> Columns:
    """Keep the rows that meet every condition, and count the rest."""
    if not how.where:
        return table
    table = with_values_of_first_rows(table, how, remarks.notes)
    wanted = np.ones(len(table.frame), bool)
    for condition in how.where:
        if condition.operator in _COMPARISONS:
            wanted &= _compare(table, condition, how, remarks)
        else:
            wanted &= _match(table, condition, remarks)
    if not wanted.any():
        raise InputError("No row meets every --where. Check them together.")
    if not wanted.all():
        n_left_out = np.count_nonzero(~wanted)
        remarks.notes.append(f"Left out {n_left_out:,} rows that --where does not choose.")
        remarks.doubts.extend(_chosen_by_outcome(table, wanted, how))
    return table.keep(wanted)


def _match(table: Columns, condition: Condition, remarks: Remarks) -> Flags:
    name = condition.column
    labels = read_labels(table, name, list(map(label_text, condition.values)))
    remarks.doubts.extend(labels.doubts(name))
    positions = []
    for value in condition.values:
        if labels.find(value) is None and str(value).startswith("="):  # ==, as in R
            positions.append(labels.position(str(value)[1:], name, "--where"))
        else:
            positions.append(labels.position(value, name, "--where"))
    is_equal = np.isin(labels.index, positions)
    if condition.operator == "=":
        return is_equal
    if n_unknown := np.count_nonzero(labels.index < 0):
        remarks.notes.append(f"--where {condition} keeps {n_unknown:,} rows without a value.")
    return ~is_equal


def _compare(table: Columns, condition: Condition, how: Reading, remarks: Remarks) -> Flags:
    name = condition.column
    if holds_dates(table, name):
        values = days_since_1970(table, name, how.date_order)
        limit = _limit(condition, how, is_date=True)
        if limit.is_integer():  # a day includes all its hours
            values = np.floor(values)
    else:
        values, limit = _numbers(table, condition, how), _limit(condition, how, is_date=False)
        if codes := placeholders(values, how.keep_labels):
            values = np.where(np.isin(values, codes), np.nan, values)
            remarks.doubts.append(
                f"For --where, {codes[0]:.7g} in {name!r} is taken as a code for unknown, and "
                f"those rows are left out. If it is real, add --keep-label={codes[0]:.7g}."
            )
        with np.errstate(over="ignore"):  # Stata stores 0.3 as the nearest single-precision number
            values = np.where(values == float(np.float32(limit)), limit, values)
    if n_unknown := np.count_nonzero(np.isnan(values)):
        remarks.notes.append(f"--where {condition} leaves out {n_unknown:,} rows without a value.")
    meets: Flags = _COMPARISONS[condition.operator](values, limit)
    return meets


def _numbers(table: Columns, condition: Condition, how: Reading) -> Floats:
    name = condition.column
    days = read_durations(table, name)
    if days is not None:
        return days
    try:
        return read_numbers(table, name, how.decimal)
    except InputError as error:
        raise InputError(
            f"--where {condition} compares numbers or dates. {error} To choose among labels, "
            f"repeat --where {name}=LABEL."
        ) from None


def _limit(condition: Condition, how: Reading, is_date: bool) -> float:
    """Read the condition's value as a cell of its column would be read."""
    cell = Columns(pd.DataFrame({"limit": condition.values}, dtype=object), untyped=True)
    try:
        if is_date:
            limit = days_since_1970(cell, "limit", how.date_order)[0]
        else:
            mark = "." if "," not in str(condition.values[0]) else how.decimal
            limit = read_numbers(cell, "limit", mark)[0]
    except InputError:
        limit = np.nan
    if np.isnan(limit):
        expected = "a date, such as 2020-12-31" if is_date else "a number, such as 0.5"
        raise InputError(
            f"--where {condition} must end in {expected}. Give each condition its own --where."
        )
    return float(limit)


def _chosen_by_outcome(table: Columns, wanted: Flags, how: Reading) -> list[str]:
    """Only what was known at time 0 may choose patients."""
    outcomes = {"cnsr", *map(name_key, how.outcome_columns)}
    for condition in how.where:
        if name_key(condition.column) in outcomes:
            return [
                f"--where {condition} chooses rows by their outcome, which biases the curves. "
                "Choose by what was known at time 0. To limit the time, use --landmark or "
                "--follow-up; to test one cause, --cause."
            ]
    if not how.has_intervals or table.patient is None:
        return []
    kept, left_out = (np.unique(table.patient[rows]) for rows in (wanted, ~wanted))
    n_cut = len(np.intersect1d(kept, left_out))
    # If every patient loses rows, the condition picks one of several tables in the file.
    if n_cut in (0, len(kept)):
        return []
    return [
        f"--where leaves out only some of the rows of {n_cut:,} patients. If those rows are part "
        "of their follow-up, that biases the curves: choose by a column that is the same in all "
        "of a patient's rows."
    ]
