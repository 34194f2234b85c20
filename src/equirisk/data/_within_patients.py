"""What is written down once for a patient holds for all of that patient's rows."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from equirisk.core._types import Flags, Ints
from equirisk.data._columns import Columns, name_key, term_columns
from equirisk.data._labels import blank_cells, factorize
from equirisk.data._reading import Reading

REDCAP_COLUMNS = ("redcap_repeat_instrument", "redcap_event_name")


def with_patients_values(columns: Columns, how: Reading, notes: list[str]) -> Columns:
    """Fill in the columns that describe a patient, and drop rows that only carry such values."""
    if not _has_several_rows(columns):
        return columns
    names = [*filter(None, [how.group, how.start, how.entry, how.weights])]
    for name in [*names, *term_columns(how.adjust, columns.frame)]:
        columns = _filled(columns, name, blank_cells(columns, name, how.keep_labels), notes)
    is_carrier = _carriers(columns, how)
    if is_carrier.any():
        notes.append(
            f"{np.count_nonzero(is_carrier):,} rows have neither a time nor an event, and serve "
            "only for their patients' other values."
        )
    return columns.keep(~is_carrier)


def with_values_of_first_rows(table: Columns, how: Reading, notes: list[str]) -> Columns:
    """Fill in the columns of `--where` that are given once a patient, so as to choose them whole.

    A column of one value and blanks is a flag that marks rows, and stays as it is.
    """
    if table.patient is None or not _has_several_rows(table):
        return table
    outcomes = set(map(name_key, how.outcome_columns))
    for name in dict.fromkeys(condition.column for condition in how.where):
        is_blank = blank_cells(table, name, how.keep_labels)
        if name_key(name) in outcomes or table.frame[name][~is_blank].nunique() < 2:
            continue
        owners = table.patient[~is_blank]
        is_given_once = len(np.unique(owners)) == len(owners)
        if is_given_once and (how.has_intervals or _is_first_row(table.patient)[~is_blank].all()):
            table = _filled(table, name, is_blank, notes)
    return table


def _has_several_rows(columns: Columns) -> bool:
    return columns.patient is not None and len(np.unique(columns.patient)) < len(columns.patient)


def _is_first_row(patient: Ints) -> Flags:
    is_first = np.zeros(len(patient), bool)
    is_first[np.unique(patient, return_index=True)[1]] = True
    return is_first


def _filled(columns: Columns, name: str, is_blank: Flags, notes: list[str]) -> Columns:
    """A column that changes within any patient is measured over time, and is not filled in."""
    patient = columns.patient
    assert patient is not None
    given = np.flatnonzero(~is_blank & (patient >= 0))
    row_with_value = np.full(patient.max() + 2, -1)  # the last entry is for rows without a patient
    row_with_value[patient[given]] = given
    source = row_with_value[patient]
    can_be_filled = is_blank & (source >= 0)
    if not can_be_filled.any():
        return columns
    value = factorize(columns.frame[name])[0]
    if (value[given] != value[source[given]]).any():
        return columns
    notes.append(
        f"{name!r} is blank in some rows of {len(np.unique(patient[can_be_filled])):,} patients. "
        "Each patient's one value holds for all of his or her rows."
    )
    frame = columns.frame.copy(deep=False)
    rows = np.where(can_be_filled, source, np.arange(len(patient)))
    frame[name] = columns.frame[name].array.take(rows)
    return replace(columns, frame=frame)


def _carriers(columns: Columns, how: Reading) -> Flags:
    """REDCap gives each form a row. Elsewhere, such rows must be the first of every patient.

    A patient who has no other row keeps them, and is then found incomplete.
    """
    patient = columns.patient
    assert patient is not None
    is_empty = _all_blank(columns, how.outcome_columns, how.keep_labels)
    is_redcap = any(name_key(name) in REDCAP_COLUMNS for name in columns.frame)
    if not is_redcap and not np.array_equal(is_empty, _is_first_row(patient)):
        return np.zeros(len(patient), bool)
    return is_empty & (patient >= 0) & np.isin(patient, patient[~is_empty])


def _all_blank(columns: Columns, names: Sequence[str], keep: Sequence[str]) -> Flags:
    is_blank = np.ones(len(columns.frame), bool)
    for name in names:
        if is_blank.any():
            is_blank &= blank_cells(columns, name, keep)
    return is_blank
