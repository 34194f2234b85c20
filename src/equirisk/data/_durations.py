"""Notice times that are the lengths of stays, where times from 0 are needed."""

import re

import numpy as np
import pandas as pd

from equirisk._errors import InputError
from equirisk._spelling import option
from equirisk.core._types import Floats
from equirisk.data._columns import name_key
from equirisk.data._intervals import Intervals
from equirisk.data._notices import numbers_or_nan, spare_columns
from equirisk.data._reading import Reading
from equirisk.data._records import Records
from equirisk.data._states import are_deaths

_NAMED_SO = re.compile(r"duration|sojourn|gap[-_.]?time|in[-_.]?state|length|^(los|dur|gap)$")
_LEAST_OUT_OF_ORDER = 0.1  # the share of patients with several rows; fewer are typing errors
_ROWS_COMPARED = 5000


def notice_durations(rows: Intervals, records: Records, how: Reading) -> list[str]:
    """Refuse times that clearly are durations. Return an objection if only their name suggests it.

    `rows` are in the order of the file.
    """
    assert rows.patient is not None
    rows = rows.take(np.argsort(rows.patient, kind="stable"))
    rows = rows.take(~(rows.is_first & rows.is_last))
    if how.start is not None or not len(rows.row):
        return []
    if rows.entry is None:
        end = pd.Series(rows.time).groupby(rows.patient).cumsum().to_numpy()
        is_clear = _sorting_upsets_the_endings(rows, records)
    else:
        end = rows.entry + rows.time
        is_clear = _meet(rows, end) and not _meet(rows, rows.time)
    finding = f"The times in {how.time[0]!r} look like durations of stays, but must count from 0."
    if (is_clear or how.multi_state) and (name := _column_of_ends(rows, end, records, how)):
        raise InputError(f"{finding} Use {option('--time', name)} in its place.")
    fix = "Add up each patient's durations in a new column, and give that as --time."
    if is_clear and rows.entry is None:
        raise InputError(f"{finding} {fix} If they do count from 0, sort the rows by them.")
    if is_clear:
        raise InputError(f"{finding} {fix}")
    if rows.entry is None and _NAMED_SO.search(name_key(how.time[0])):
        return [
            f"By its name, {how.time[0]!r} holds durations of stays, but it was read as times from "
            f"0. {fix} If they do count from 0, rename the column."
        ]
    return []


def _meet(rows: Intervals, end: Floats) -> bool:
    """Whether each later row begins at the `end` of the one before it."""
    assert rows.entry is not None
    assert rows.patient is not None
    order = np.lexsort((end, rows.entry, rows.patient))
    meets = np.isclose(rows.entry[order], np.roll(end[order], 1), rtol=1e-6)
    return bool(meets[~rows.is_first].all())


def _sorting_upsets_the_endings(rows: Intervals, records: Records) -> bool:
    """Whether paths end properly as they are written down, but not once sorted by time.

    An example is "ill" after 44 days and "dead" after 35, which sorting would turn round.
    """
    assert rows.patient is not None
    falls = (rows.time < np.roll(rows.time, 1)) & ~rows.is_first
    if len(np.unique(rows.patient[falls])) < max(_LEAST_OUT_OF_ORDER * rows.is_first.sum(), 1):
        return False
    by_time = rows.take(np.lexsort((rows.time, rows.patient)))
    is_ending = are_deaths(records.causes)
    is_ending[-1] = True  # censoring
    as_written, as_sorted = (is_ending[r.cause[~r.is_last]].any() for r in (rows, by_time))
    if as_sorted and not as_written:
        return True
    if falls[~rows.is_first].all():  # the newest row may stand first
        return False
    return _endings_stand_apart(rows) and not _endings_stand_apart(by_time) and not as_written


def _endings_stand_apart(rows: Intervals) -> bool:
    """Whether the codes that end a patient's rows occur nowhere else."""
    return not np.isin(rows.cause[~rows.is_last], rows.cause[rows.is_last]).any()


def _column_of_ends(rows: Intervals, end: Floats, records: Records, how: Reading) -> str | None:
    """Find a column that holds the times at which the stays would end, if these were durations."""
    differs = np.flatnonzero(~np.isclose(end, rows.time))[:_ROWS_COMPARED]
    if len(differs) < 3:
        return None
    is_compared = np.zeros(len(records.columns.frame), bool)
    is_compared[rows.row[differs]] = True
    compared = records.columns.keep(is_compared).whole()
    expected = end[differs][np.argsort(rows.row[differs])]
    for name in spare_columns(compared, how):
        if np.allclose(numbers_or_nan(compared, name), expected, rtol=1e-6):
            return name
    return None
