"""Choose rows by the conditions of `--where`."""

import operator

import numpy as np
import pandas as pd

from equirisk._errors import InputError
from equirisk._spelling import option
from equirisk.core._types import Flags, Floats
from equirisk.data._bias_of_choice import (
    objections_to_blanks,
    objections_to_choice,
    refuse_to_cut_patients,
)
from equirisk.data._columns import Columns
from equirisk.data._conditions import Condition
from equirisk.data._dates import days_since_1970
from equirisk.data._groups import Remarks
from equirisk.data._labels import label_text, read_labels
from equirisk.data._missing import doubts_of_placeholders, placeholders
from equirisk.data._numbers import read_numbers
from equirisk.data._reading import Reading
from equirisk.data._times import holds_dates, read_durations
from equirisk.data._within_patients import with_values_to_choose_by

_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


def choose_rows(table: Columns, how: Reading, remarks: Remarks) -> Columns:
    """Keep the rows that meet every condition, and count the rest."""
    if not how.where:
        return table
    table = with_values_to_choose_by(table, how, remarks.notes)
    wanted = np.ones(len(table.frame), bool)
    # Labels come first, since they may pick one of several tables in the file.
    for condition in sorted(how.where, key=lambda condition: condition.operator != "="):
        if condition.operator in _COMPARISONS:
            meets = _compare(table, condition, wanted, how, remarks)
        else:
            meets = _match(table, condition, remarks)
        if condition.operator != "=":
            refuse_to_cut_patients(table.keep(wanted), meets[wanted], condition, how)
        wanted &= meets
    if not wanted.any():
        raise InputError("No row meets every --where. Check them together.")
    if not wanted.all():
        n_left_out = np.count_nonzero(~wanted)
        remarks.notes.append(f"Left out {n_left_out:,} rows that --where does not choose.")
        remarks.objections.extend(objections_to_choice(table, wanted, how))
    return table.keep(wanted)


def _match(table: Columns, condition: Condition, remarks: Remarks) -> Flags:
    name = condition.column
    labels = read_labels(table, name, ["None", *map(label_text, condition.values)])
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
        remarks.notes.append(f"{condition.as_option} keeps {n_unknown:,} rows without a value.")
    return ~is_equal


def _compare(
    table: Columns, condition: Condition, wanted: Flags, how: Reading, remarks: Remarks
) -> Flags:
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
        remarks.doubts.extend(doubts_of_placeholders(values, name, how.keep_labels))
        with np.errstate(over="ignore"):  # Stata stores 0.3 as the nearest single-precision number
            values = np.where(values == float(np.float32(limit)), limit, values)
    if (is_unknown := np.isnan(values[wanted])).any():
        n_unknown = np.count_nonzero(is_unknown)
        remarks.notes.append(
            f"{condition.as_option} leaves out {n_unknown:,} rows without a value."
        )
        remarks.objections.extend(
            objections_to_blanks(table.keep(wanted), is_unknown, condition, how)
        )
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
            f"{condition.as_option} compares numbers or dates. {error} To choose among labels, "
            f"repeat {option('--where', f'{name}=LABEL')}."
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
            f"{condition.as_option} must end in {expected}. Give each condition its own --where."
        )
    return float(limit)
