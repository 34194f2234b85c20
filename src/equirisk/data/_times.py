"""Read follow-up times from numbers, durations or a pair of dates.

Each reader returns NaN where a value is missing, and refuses what it cannot read.
"""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from equirisk._errors import InputError, suggestion
from equirisk.core._types import Floats
from equirisk.data._columns import Columns
from equirisk.data._labels import MISSING_WORDS

_IN_DAYS = "Time is in days."
_DAY = pd.Timedelta(days=1)
_THOUSANDS = r"[1-9]\d{0,2}(?:%s\d{3})+"
_DATE_FORMATS = {
    "ymd": ["ISO8601", "%Y/%m/%d", "%Y.%m.%d"],
    "dmy": ["%d/%m/%Y", "%d.%m.%Y", "%d-%m-%Y"],
    "mdy": ["%m/%d/%Y", "%m.%d.%Y", "%m-%d-%Y"],
    "named": ["%d%b%Y", "%d-%b-%Y", "%d %b %Y", "%d %B %Y", "%b %d, %Y", "%B %d, %Y"],
}
_CLOCKS = ["", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p"]


def read_times(
    columns: Columns, names: Sequence[str], decimal: str | None, date_order: str | None
) -> tuple[Floats, tuple[str, ...]]:
    """Return the times, and a note on their unit if we chose it."""
    if decimal not in (None, ".", ","):
        raise InputError(f"--decimal must be '.' or ',', not {decimal!r}.")
    if len(names) == 2:
        times, in_days = _days_between(columns, names, date_order), True
    else:
        times, in_days = _durations(columns, names[0], decimal)
    what = f"{names[1]!r} lies before {names[0]!r}" if names[1:] else f"{names[0]!r} is negative"
    for wrong, problem in ((times < 0, what), (np.isinf(times), f"{names[0]!r} is infinite")):
        if wrong.any():
            raise InputError(f"{problem} in {columns.where(wrong)}. Correct or remove them.")
    return times, (_IN_DAYS,) if in_days else ()


def _durations(columns: Columns, name: str, decimal: str | None) -> tuple[Floats, bool]:
    values = columns.frame[name]
    kind = pd.api.types.infer_dtype(values)
    if kind in ("date", "datetime", "datetime64"):
        raise InputError(f"{name!r} holds dates. Give two date columns with --start and --end.")
    if kind in ("timedelta", "timedelta64"):
        return (pd.to_timedelta(values) / _DAY).to_numpy(float, na_value=np.nan), True
    if kind in ("integer", "floating", "mixed-integer-float", "decimal"):
        return pd.to_numeric(values).to_numpy(float, na_value=np.nan), False

    text = _text(values)
    present = text.dropna()
    in_days = len(present) > 0 and "day" in present.iloc[0]
    if in_days:  # as pandas and R write durations
        durations = text.where(text.str.contains("day", na=False))
        numbers = pd.to_timedelta(durations, errors="coerce") / _DAY
    else:
        is_text = np.array([isinstance(value, str) for value in values.to_numpy(object)], bool)
        numbers = _numbers(text.where(is_text), name, decimal)
        if not is_text.all():  # a spreadsheet's true numbers have no separators to interpret
            numbers = numbers.where(is_text, pd.to_numeric(text, errors="coerce"))
    _refuse_unreadable(columns, name, text, numbers, "a number")
    return numbers.to_numpy(float, na_value=np.nan), in_days


def _text(values: pd.Series) -> pd.Series:
    """The values as trimmed text, with None for those that are missing."""
    absent = MISSING_WORDS | {""}
    trimmed = (str(value).strip() for value in values.to_numpy(object))
    cells = [None if len(t) < 8 and t.casefold() in absent else t for t in trimmed]
    return pd.Series(cells, values.index, dtype=object)


def _numbers(text: pd.Series, name: str, decimal: str | None) -> pd.Series:
    present = text.dropna()
    joined = "".join(present)
    decimal = decimal or _decimal_mark(present, joined, name)
    if decimal == "," or re.search(r"[,\s'\u2019]", joined):
        grouping = r"[%s\s'\u2019]" % ("." if decimal == "," else ",")
        grouped = re.compile(rf"{_THOUSANDS % grouping}(?:[{decimal}]\d*)?")

        def plain(number: str) -> str:
            if grouped.fullmatch(number):
                number = re.sub(grouping, "", number)
            # The other mark, where it is not grouping thousands, must stay unreadable.
            return number.replace(".", "?").replace(",", ".") if decimal == "," else number

        text = text.map(plain, na_action="ignore")
    return pd.to_numeric(text, errors="coerce")


def _decimal_mark(present: pd.Series, joined: str, name: str) -> str:
    """Find a value that shows which mark is the decimal one; 1,234 alone does not."""
    undecided = None
    for mark in (mark for mark in ".," if mark in joined):
        could_group = re.compile(_THOUSANDS % re.escape(mark))
        for number in (number for number in present if mark in number):
            if could_group.fullmatch(number):
                undecided = number
            elif marks := re.fullmatch(r"[-+\d\s'\u2019.,]*([.,])\d*(?:[eE][-+]?\d+)?", number):
                return marks[1]
    # 1.234 is taken at face value, unless it stands among whole numbers like 987.
    if undecided and ("," in joined or any(len(n) in (2, 3) and n.isdigit() for n in present)):
        raise InputError(
            f"In {name!r}, {undecided!r} could have a decimal mark or a thousands separator. "
            "Name the decimal mark with --decimal . or --decimal ,"
        )
    return "."


def _days_between(columns: Columns, names: Sequence[str], order: str | None) -> Floats:
    if order not in (None, "dmy", "mdy", "ymd"):
        raise InputError(
            f"--date-order {order} is unknown. {suggestion('', ['dmy', 'mdy', 'ymd'])}"
        )
    texts = [_text(_wall_clock(columns.frame[name])) for name in names]
    distinct = pd.Series(pd.concat(texts).dropna().unique(), dtype=object)
    readings = {
        key: _dates(distinct, key, two_digit_years=bool(order))
        for key in ([order] if order else ["dmy", "mdy"])
    }
    best, *others = sorted(readings.values(), key=lambda dates: dates.isna().sum())
    if others and best.notna().all() and others[0].notna().all() and not best.equals(others[0]):
        raise InputError(
            f"The date {distinct[best != others[0]].iloc[0]!r} could be day first or month first. "
            "Set --date-order dmy or --date-order mdy."
        )
    start, end = (best.set_axis(distinct).reindex(text).set_axis(text.index) for text in texts)
    for name, text, dates in zip(names, texts, (start, end), strict=True):
        expected = "a date (two-digit years need --date-order; delayed entry is not supported)"
        _refuse_unreadable(columns, name, text, dates, expected)
    return np.asarray(((end - start) / _DAY).to_numpy(float, na_value=np.nan))


def _wall_clock(dates: pd.Series) -> pd.Series:
    """Count calendar days: a change to summer time must not shorten one."""
    return dates.dt.tz_localize(None) if isinstance(dates.dtype, pd.DatetimeTZDtype) else dates


def _dates(text: pd.Series, order: str, two_digit_years: bool) -> pd.Series:
    """Read dates in the given order, along with those whose order is plain from their form."""
    formats = [f for key in dict.fromkeys(["ymd", order, "named"]) for f in _DATE_FORMATS[key]]
    if two_digit_years:
        short = [*_DATE_FORMATS[order], *_DATE_FORMATS["named"]]
        formats += [f.replace("ISO8601", "%Y-%m-%d").replace("%Y", "%y") for f in short]
    dates = pd.Series(pd.NaT, text.index, dtype="datetime64[us, UTC]")
    for form in (f + clock for clock in _CLOCKS for f in formats if "%" in f or not clock):
        left = text[dates.isna()]
        if form == "ISO8601":  # which would also take 1999, or 1999.5, for a year
            left = left[left.str.match(r"\d{4}-\d\d?-\d|\d{8}$").astype(bool)]
        if len(left):
            found = pd.to_datetime(left, format=form, errors="coerce", utc=True)
            dates[left.index] = found.where(found.dt.year > 1000).dt.as_unit("us")
    return dates


def _refuse_unreadable(
    columns: Columns, name: str, text: pd.Series, read: pd.Series, expected: str
) -> None:
    unreadable = text.notna().to_numpy() & read.isna().to_numpy()
    if unreadable.any():
        raise InputError(
            f"{name!r} is not {expected} in {columns.where(unreadable)}; the first is "
            f"{text[unreadable].iloc[0][:40]!r}. Correct them, or empty them to mark them missing."
        )
