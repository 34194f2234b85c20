"""Read follow-up times from numbers, durations or dates. NaN stands for a missing value."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pandas as pd

from equirisk._errors import InputError
from equirisk.core._types import Floats
from equirisk.data._clock import DAY_SECONDS, UNIT_SECONDS
from equirisk.data._columns import Columns
from equirisk.data._dates import read_dates
from equirisk.data._numbers import distinct_text, read_numbers, refuse_unreadable
from equirisk.data._reading import Reading

_LONGEST_DAYS = 130 * 365
_PLACEHOLDERS = (999, 999.9, 8888, 9998, 9999, 9999.9, 88888, 99999, 999999, 9999999)
_NUMBER = r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?"
_LIKE_A_DATE = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d|\d\d?[- ]?[A-Za-z]{3}[- ]?\d{2}")
# As R, lubridate, pandas and SPSS write them.
_IN_ONE_UNIT = re.compile(rf"({_NUMBER}) ?([a-z]+?)s?(?: \(~[^)]*\))?")
_CLOCK = re.compile(r"(?:(\d+)(?: days?,?)? )?(\d+):(\d\d)(?::(\d\d(?:\.\d+)?))?")
_PERIOD = re.compile(r"(?:(\d+)y )?(?:(\d+)m )?(?:(\d+)d )?(?:(\d+)H )?(?:(\d+)M )?([\d.]+)S")


@dataclass(frozen=True)
class Times:
    exits: list[Floats]  # one for each time column
    entry: Floats | None
    start: Floats | None  # each row's start date, in days from the earliest
    in_days: bool


def read_times(columns: Columns, how: Reading) -> Times:
    if how.decimal not in (None, ".", ","):
        raise InputError(f"--decimal must be '.' or ',', not {how.decimal!r}.")
    names, start = [*how.time, *filter(None, [how.entry])], None
    if how.start is None:
        read = [_lengths(columns, name, how) for name in names]
        values, in_days = [times for times, _ in read], any(days for _, days in read)
        if not all(days == in_days or not np.nansum(times) for times, days in read):
            raise InputError(
                "Some time columns hold durations and others plain numbers. Use one kind."
            )
    else:
        origin, *dates = read_dates(columns, [how.start, *names], how.date_order)
        values, in_days = [_whole_days(date - origin) for date in dates], True
        start = origin.days
    for name, times in zip(names, values, strict=True):
        early = f"lies before {how.start!r}" if how.start else "is negative"
        endless = times > _LONGEST_DAYS if in_days else np.isinf(times)
        for wrong, problem in (
            (times < 0, early),
            (endless, "is over 130 years" if in_days else "is infinite"),
        ):
            if wrong.any():
                raise InputError(f"{name!r} {problem} in {columns.where(wrong)}. Correct them.")
    return Times(values[: len(how.time)], values[-1] if how.entry else None, start, in_days)


def holds_dates(columns: Columns, name: str) -> bool:
    values = columns.frame[name].dropna()
    if pd.api.types.infer_dtype(values) in ("date", "datetime", "datetime64"):
        return True
    first_cells = (text for value in values if (text := str(value).strip()) not in ("", "NA"))
    return any(map(_LIKE_A_DATE.match, islice(first_cells, 20)))


def _lengths(columns: Columns, name: str, how: Reading) -> tuple[Floats, bool]:
    """Return the times, and whether they were durations, which are taken in days."""
    if pd.api.types.infer_dtype(columns.frame[name]) in ("date", "datetime", "datetime64"):
        raise InputError(f"{name!r} holds dates. Give two date columns with --start and --end.")
    days = read_durations(columns, name)
    if days is not None:
        return days, True
    times = read_numbers(columns, name, how.decimal)
    _refuse_placeholder(columns, name, times, how.keep_labels)
    return times, False


def read_durations(columns: Columns, name: str) -> Floats | None:
    """Read a column of durations in days. Return None if it holds something else."""
    values = columns.frame[name]
    if pd.api.types.infer_dtype(values) in ("timedelta", "timedelta64"):
        days = pd.to_timedelta(values) / pd.Timedelta(days=1)
        return _whole_days(days.to_numpy(float, na_value=np.nan))
    if values.dtype.kind == "O" and any(
        _seconds(str(v).strip()) is not None for v in values.head(200)
    ):
        index, text, _ = distinct_text(values)
        seconds = text.map(_seconds, na_action="ignore").astype(float)
        refuse_unreadable(columns, name, index, text, seconds, "a duration like the others")
        return _whole_days(seconds.to_numpy()[index] / DAY_SECONDS)
    return None


def _seconds(text: str) -> float | None:
    if (found := _IN_ONE_UNIT.fullmatch(text)) and found[2] in UNIT_SECONDS:
        return float(found[1]) * UNIT_SECONDS[found[2]]
    for pattern, units in (
        (_CLOCK, "day hour minute second"),
        (_PERIOD, "year month day hour minute second"),
    ):
        if found := pattern.fullmatch(text):
            parts = zip(found.groups(0), units.split(), strict=True)
            return sum(float(number) * UNIT_SECONDS[unit] for number, unit in parts)
    if "day" in text or re.match(r"P[\dT]", text):
        with suppress(ValueError):
            return float(pd.Timedelta(text).total_seconds())
    return None


def _whole_days(days: Floats) -> Floats:
    """Midnights that lost their zone are whole days apart but for an hour of summer time."""
    whole = np.rint(days)
    hours = np.abs(days - whole)[~np.isnan(days)] * 24
    off_by_one = np.abs(hours - 1) < 1e-4
    only_that = np.all(off_by_one | (hours < 1e-4)) and np.all(
        whole[~np.isnan(days)][off_by_one] > 0
    )
    return whole if only_that and off_by_one.any() else days


def _refuse_placeholder(columns: Columns, name: str, times: Floats, kept: Sequence[str]) -> None:
    suspect = np.isin(times, [code for code in _PLACEHOLDERS if f"{code}" not in map(str, kept)])
    others = times[~suspect & np.isfinite(times)]
    # Among a few patients, one long time is no surprise.
    if len(others) >= 10 and (flagged := suspect & (times > 2 * others.max())).any():
        code = f"{times[flagged][0]:.10g}"
        raise InputError(
            f"{name!r} is {code} in {columns.where(flagged)}, far beyond all other times, like a "
            f"code for unknown. Empty those cells or, if the time is real, add --keep-label {code}."
        )
