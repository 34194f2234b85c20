"""What is written down once for a patient holds for all of that patient's rows."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from equirisk.core._types import Flags, Ints
from equirisk.data._columns import Columns, name_key, term_columns
from equirisk.data._labels import blank_cells, factorize
from equirisk.data._reading import Reading

REDCAP_COLUMNS = ("redcap_repeat_instrument", "redcap_event_name")


def without_carriers(table: Columns, how: Reading, notes: list[str]) -> Columns:
    """Drop the rows that have no time or event and only carry their patients' other values."""
    if table.patient is None or not _has_several_rows(table):
        return table
    is_carrier = _carriers(table, how)
    if not is_carrier.any():
        return table
    confounders = term_columns(how.terms, table.frame)
    for name in dict.fromkeys([*_describing_columns(table, how), *_choosing_columns(table, how)]):
        is_blank = blank_cells(table, name, how.keep_labels)
        if name in confounders:
            table = _with_baseline_value(table, name, is_blank, is_carrier, notes)
            is_blank = blank_cells(table, name, how.keep_labels)
        if not is_blank[is_carrier].all():
            table = _filled(table, name, is_blank, notes, from_carriers=True)
    notes.append(
        f"{np.count_nonzero(is_carrier):,} rows have neither a time nor an event, and serve only "
        "for their patients' other values."
    )
    return table.keep(~is_carrier)


def with_patients_values(columns: Columns, how: Reading, notes: list[str]) -> Columns:
    """Fill in the columns that describe a patient."""
    if _has_several_rows(columns):
        for name in _describing_columns(columns, how):
            columns = _filled(columns, name, blank_cells(columns, name, how.keep_labels), notes)
    return columns


def with_values_to_choose_by(table: Columns, how: Reading, notes: list[str]) -> Columns:
    """Fill in the columns of `--where` that describe a patient, so as to choose patients whole."""
    if table.patient is None or not how.has_intervals or not _has_several_rows(table):
        return table
    for name in _choosing_columns(table, how):
        is_blank = blank_cells(table, name, how.keep_labels)
        if not _marks_rows(table.frame[name][~is_blank], table.patient, is_blank):
            table = _filled(table, name, is_blank, notes)
    return table


def notice_later_values(columns: Columns, is_baseline: Flags, how: Reading) -> Iterator[str]:
    """Doubt a value that chooses or weights patients, if their first rows mostly lack it."""
    for name in dict.fromkeys(
        [*_choosing_columns(columns, how), *term_columns(how.terms, columns.frame)]
    ):
        if name in columns.borrowed and columns.patient is not None:
            is_borrowed = np.isin(columns.positions, columns.borrowed[name])
            n_patients = len(np.unique(columns.patient[is_borrowed]))
            if np.count_nonzero(is_borrowed & is_baseline) > n_patients / 2:
                yield (
                    f"{name!r} stands in patients' later rows, and not in their first. If it was "
                    "not known at time 0, choosing or adjusting by it biases the curves."
                )


def _describing_columns(columns: Columns, how: Reading) -> list[str]:
    names = filter(None, [how.group, how.start, how.entry, how.weights, how.clustered_by])
    return [*names, *term_columns(how.terms, columns.frame)]


def _choosing_columns(columns: Columns, how: Reading) -> list[str]:
    """The columns of `--where`, other than those that are a row's own by their nature."""
    of_rows = {*map(name_key, how.outcome_columns), *REDCAP_COLUMNS}
    names = dict.fromkeys(condition.column for condition in how.where)
    return [name for name in names if name_key(name) not in of_rows]


def _marks_rows(values: pd.Series, patient: Ints, is_blank: Flags) -> bool:
    """A flag, of one value and blanks, marks patients only if some have it, and once each."""
    if values.nunique() > 1:
        return False
    n_flagged = len(np.unique(patient[~is_blank]))
    return n_flagged < len(values) or n_flagged == len(np.unique(patient))


def _has_several_rows(columns: Columns) -> bool:
    return columns.patient is not None and len(np.unique(columns.patient)) < len(columns.patient)


def _is_first_row(patient: Ints) -> Flags:
    is_first = np.zeros(len(patient), bool)
    is_first[np.unique(patient, return_index=True)[1]] = True
    return is_first


def _with_baseline_value(
    table: Columns, name: str, is_blank: Flags, is_carrier: Flags, notes: list[str]
) -> Columns:
    """A confounder on a first row that is a carrier is from time 0, whatever later rows hold."""
    assert table.patient is not None
    source = _source_rows(table.patient, is_carrier & _is_first_row(table.patient) & ~is_blank)
    value = factorize(table.frame[name])[0]
    differs = (source >= 0) & ~is_blank & (value != value[source])
    if not differs.any():
        return table
    notes.append(
        f"{name!r} changes over the rows of {len(np.unique(table.patient[differs])):,} patients. "
        "The value in each patient's first row is used, also after a landmark."
    )
    return _copied(table, name, source, source >= 0)


def _filled(
    columns: Columns, name: str, is_blank: Flags, notes: list[str], from_carriers: bool = False
) -> Columns:
    """A column that changes within any patient is measured over time, and is not filled in."""
    patient = columns.patient
    assert patient is not None
    source = _source_rows(patient, ~is_blank)
    can_be_filled = is_blank & (source >= 0)
    if not can_be_filled.any():
        return columns
    value = factorize(columns.frame[name])[0]
    if (~is_blank & (source >= 0) & (value != value[source])).any():
        return columns
    notes.append(
        f"{name!r} is blank in some rows of {len(np.unique(patient[can_be_filled])):,} patients. "
        "Each patient's one value holds for all of his or her rows."
    )
    if not from_carriers:
        borrowed = {**columns.borrowed, name: columns.positions[can_be_filled]}
        columns = replace(columns, borrowed=borrowed)
    return _copied(columns, name, source, can_be_filled)


def _source_rows(patient: Ints, is_source: Flags) -> Ints:
    """For each row, one of the flagged rows of its patient, or -1 if there is none."""
    rows = np.flatnonzero(is_source & (patient >= 0))
    of_patient = np.full(patient.max() + 2, -1)  # the last entry is for rows without a patient
    of_patient[patient[rows]] = rows
    return of_patient[patient]


def _copied(columns: Columns, name: str, source: Ints, is_target: Flags) -> Columns:
    frame = columns.frame.copy(deep=False)
    rows = np.where(is_target, source, np.arange(len(source)))
    frame[name] = columns.frame[name].array.take(rows)
    return replace(columns, frame=frame)


def _carriers(columns: Columns, how: Reading) -> Flags:
    """REDCap gives each form a row. Elsewhere, such rows must be the first of every patient.

    A patient who has no other row keeps them, and is then found incomplete. So is a later row
    with a beginning of its own, which is a stay that has no end yet.
    """
    patient = columns.patient
    assert patient is not None
    is_empty = _all_blank(columns, how.outcome_columns, how.keep_labels)
    is_redcap = any(name_key(name) in REDCAP_COLUMNS for name in columns.frame)
    if not is_redcap and not np.array_equal(is_empty, _is_first_row(patient)):
        return np.zeros(len(patient), bool)
    has_no_beginning = _all_blank(columns, [*filter(None, [how.entry, how.start])], how.keep_labels)
    is_empty &= has_no_beginning | _is_first_row(patient)
    return is_empty & (patient >= 0) & np.isin(patient, patient[~is_empty])


def _all_blank(columns: Columns, names: Sequence[str], keep: Sequence[str]) -> Flags:
    is_blank = np.ones(len(columns.frame), bool)
    for name in names:
        if is_blank.any():
            is_blank &= blank_cells(columns, name, keep)
    return is_blank
