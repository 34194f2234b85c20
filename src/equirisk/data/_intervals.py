"""Put a patient's rows in order, and check that they follow one another."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from equirisk._errors import InputError
from equirisk.core._cohort import first_flagged, starts_of_runs, states_of_stays
from equirisk.core._types import Flags, Floats, Ints
from equirisk.core.question._ties import SINGLE_PRECISION
from equirisk.data._columns import Columns
from equirisk.data._labels import factorize, label_text

_CORRECT = "Correct the rows."


@dataclass(frozen=True)
class Intervals:
    """The rows of all groups. `row` is the position in the table, and `cause` -1 if censored."""

    row: Ints
    group: Ints
    entry: Floats | None
    time: Floats
    cause: Ints
    patient: Ints | None = None
    state: Ints | None = None  # in which the row is spent, numbered as the causes are

    def take(self, chosen: Any) -> "Intervals":
        return replace(self, **{n: a[chosen] for n, a in vars(self).items() if a is not None})

    @property
    def is_first(self) -> Flags:
        assert self.patient is not None
        return starts_of_runs(self.patient)

    @property
    def is_last(self) -> Flags:
        return np.roll(self.is_first, -1)

    @property
    def states(self) -> Ints:
        """The state that each row in sequence is spent in, or -1 for a first state without a code.

        Only a patient's first `state` is read. The others follow from the causes.
        """
        first_state = 0 if self.state is None else self.state + 1
        return states_of_stays(self.is_first, self.cause + 1, first_state) - 1

    @property
    def is_empty(self) -> Flags:
        """Whether a row in sequence has no length."""
        assert self.entry is not None
        return self.time <= self.entry


def _all_digits(values: Any) -> bool:
    """Such identifiers need no tidying, which is slow for a million."""
    return pd.api.types.infer_dtype(values, False) == "string" and all(map(str.isdigit, values))


def patient_numbers(columns: Columns, names: Sequence[str]) -> Ints:
    """Number the patients from 0, with -1 where an identifier is missing."""
    numbers = np.zeros(len(columns.frame), np.int64)
    for name in names:
        index, distinct = factorize(columns.frame[name])
        if distinct.dtype.kind == "O" and not _all_digits(values := np.asarray(distinct, object)):
            texts = (str(value).strip() for value in values)
            merged = pd.factorize(
                np.array([None if t in ("", "NA", ".") else t for t in texts], object)
            )[0]
            index = np.append(merged, -1)[index]
        absent = (numbers < 0) | (index < 0)
        numbers = np.where(absent, -1, pd.factorize(numbers * (len(distinct) + 1) + index)[0])
    return numbers


def on_one_clock(rows: Intervals, start: Floats | None) -> Intervals:
    """With `start` dates, each row has counted from its own. Count from the patient's first."""
    if start is None or rows.patient is None:
        return rows
    start = start[rows.row]
    later = start - pd.Series(start).groupby(rows.patient).transform("min").to_numpy()
    entry = later if rows.entry is None else later + rows.entry
    return replace(rows, entry=entry, time=rows.time + later)


def in_sequence(rows: Intervals, columns: Columns, names: Sequence[str]) -> Intervals:
    """Sort by patient and time. Without entries, a row begins where the one before it ends.

    Rows with the same times keep the order of the file.
    """
    assert rows.patient is not None
    rows = rows.take(
        np.lexsort((rows.time, rows.time if rows.entry is None else rows.entry, rows.patient))
    )
    first, before = rows.is_first, np.roll(rows.time, 1)
    entry = np.where(first, 0, before) if rows.entry is None else rows.entry
    slack = SINGLE_PRECISION * before
    two_patients = (
        "Correct the rows or, if they are two patients', add an --id that tells them apart."
    )
    problems = [
        ("is in more than one group", rows.group != np.roll(rows.group, 1), two_patients),
        ("has an interval that ends before it begins", rows.time < entry - slack, _CORRECT),
        ("has intervals that overlap", entry < before - slack, two_patients),
        ("has a gap between two intervals", entry > before + slack, _CORRECT),
    ]
    for problem, found, fix in problems:
        if (found & ~first).any():
            raise patient_error(rows, found & ~first, problem, columns, names, fix)
    time = np.where(first, rows.time, np.maximum(rows.time, before))
    return replace(rows, entry=np.where(first, entry, np.roll(time, 1)), time=time)


def patient_error(
    rows: Intervals,
    flagged: Flags,
    problem: str,
    columns: Columns,
    names: Sequence[str],
    fix: str = _CORRECT,
) -> InputError:
    """Name the first of the flagged patients by the identifiers `names`, and count the others."""
    assert rows.patient is not None
    one = rows.take(rows.patient == rows.patient[flagged][0]).row
    label = ", ".join(label_text(columns.frame[name].iloc[one[0]]) for name in names)
    others = len(np.unique(rows.patient[flagged])) - 1
    return InputError(
        f"Patient {label} {problem}, in {columns.where(np.unique(one))}"
        + (f"; so do {others:,} more" if others else "")
        + f". {fix}"
    )


def until_first_event(rows: Intervals) -> Intervals:
    """Keep each patient's rows up to the first with an event."""
    last = first_flagged(rows.is_first, rows.cause >= 0)
    return rows.take(np.arange(len(rows.time)) <= last[np.cumsum(rows.is_first) - 1])
