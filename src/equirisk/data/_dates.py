"""Read dates, and count the days between them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from equirisk._errors import InputError, suggestion
from equirisk.core._types import Floats
from equirisk.data._columns import Columns
from equirisk.data._numbers import distinct_text, refuse_unreadable

_DATE_FORMATS = {
    "ymd": ["ISO8601", "%Y/%m/%d", "%Y.%m.%d"],
    "dmy": ["%d/%m/%Y", "%d.%m.%Y", "%d-%m-%Y"],
    "mdy": ["%m/%d/%Y", "%m.%d.%Y", "%m-%d-%Y"],
    "named": ["%d%b%Y", "%d-%b-%Y", "%d %b %Y", "%d %B %Y", "%b %d, %Y", "%B %d, %Y"],
}
_CLOCKS = ["", " %H:%M", " %H:%M:%S", ":%H:%M:%S", " %I:%M %p", " %I:%M:%S %p", ":%H:%M"]
_CLOCKS += [" %H:%M:%S.%f", ":%H:%M:%S.%f"]
_ZONE = r"(?<=:\d\d)(\.\d+)? ?(?:Z|UTC|GMT|[A-Z]{2,4}T|([+-])(\d\d):?(\d\d)?)$"
_DAY = np.timedelta64(1, "D")
_EXPECTED = "a date (two-digit years need --date-order; numbers go with --time and --entry)"
_STAND_INS = np.array(
    [
        "1582-10-14",
        "1753-01-01",
        "1800-01-01",
        "1899-12-30",
        "1899-12-31",
        "1900-01-01",
        "1960-01-01",
        "1970-01-01",
        "2099-01-01",
        "2099-12-31",
    ],
    "datetime64[D]",
)
_FAR_DAYS = 20 * 365  # from all other dates, for one of those to be taken as a placeholder


@dataclass(frozen=True)
class Dates:
    clock: Any  # as shown on the wall
    offset: Floats  # of that clock from UTC, in days; NaN if it is not known

    @property
    def days(self) -> Floats:
        """From the beginning of 1970."""
        return (self.clock - np.datetime64("1970-01-01")) / _DAY

    def __sub__(self, start: "Dates") -> Floats:
        """Count calendar days: a change to summer time must not shorten one."""
        shift = np.nan_to_num(self.offset - start.offset)
        return (self.clock - start.clock) / _DAY - shift * (np.abs(shift) > 1.01 / 24)


def read_dates(columns: Columns, names: Sequence[str], order: str | None) -> list[Dates]:
    if order not in (None, "dmy", "mdy", "ymd"):
        raise InputError(
            f"--date-order {order} is unknown. {suggestion('', ['dmy', 'mdy', 'ymd'])}"
        )
    found = {n: _typed(columns.frame[n]) for n in names if columns.frame[n].dtype.kind == "M"}
    texts = {name: distinct_text(columns.frame[name])[:2] for name in names if name not in found}
    if texts:
        distinct = pd.concat([text for _, text in texts.values()]).dropna().drop_duplicates()
        read = _from_text(distinct.reset_index(drop=True), order).set_axis(distinct)
        for name, (index, text) in texts.items():
            own = read.reindex(text).reset_index(drop=True)
            refuse_unreadable(columns, name, index, text, own.clock, _EXPECTED)
            found[name] = Dates(own.clock.to_numpy()[index], own.offset.to_numpy(float)[index])
    for name in names:
        _refuse_placeholders(columns, name, found[name].clock.astype("datetime64[D]"))
    return [found[name] for name in names]


def days_since_1970(columns: Columns, name: str, order: str | None) -> Floats:
    """One column of dates as numbers. NaN stands for a missing value."""
    return read_dates(columns, [name], order)[0].days


def _typed(dates: pd.Series) -> Dates:
    clock = dates.dt.tz_localize(None).to_numpy("datetime64[us]")
    if dates.dt.tz is None:
        return Dates(clock, np.full(len(dates), np.nan))
    return Dates(clock, (clock - dates.dt.tz_convert(None).to_numpy("datetime64[us]")) / _DAY)


def _from_text(text: pd.Series, order: str | None) -> pd.DataFrame:
    offset = pd.Series(np.nan, text.index)
    if text.str.contains(r":\d\d(?:\.\d+)? ?[-+A-Z]").any():
        zone = text.str.extract(_ZONE)
        hours = zone[2].astype(float) + zone[3].astype(float).fillna(0) / 60
        offset = (hours / 24).where(zone[1] != "-", -hours / 24)
        offset = offset.mask(text.str.contains(r"(?:Z|UTC|GMT)$"), 0.0)
        text = text.str.replace(_ZONE, r"\1", regex=True)
    best = _dates(text, order or "dmy", two_digit_years=bool(order))
    if not order and not text.str.match(r"\d{4}").all():
        best, other = sorted([best, _dates(text, "mdy", False)], key=lambda d: d.isna().sum())
        if best.notna().all() and other.notna().all() and not best.equals(other):
            raise InputError(
                f"The date {text[best != other].iloc[0]!r} could be day first or month first. "
                "Set --date-order dmy or --date-order mdy."
            )
    return pd.DataFrame({"clock": best.dt.tz_localize(None), "offset": offset})


def _refuse_placeholders(columns: Columns, name: str, days: Any) -> None:
    flagged = (days >= np.datetime64("2900")) | (days < np.datetime64("1500"))
    suspect = np.isin(days, _STAND_INS)
    others = days[~suspect & ~flagged & ~np.isnat(days)]
    if suspect.any() and others.size:
        outside = np.maximum(others.min() - days, days - others.max())
        flagged |= suspect & (outside > _FAR_DAYS * _DAY)
    if flagged.any():
        raise InputError(
            f"{name!r} is {days[flagged][0]} in {columns.where(flagged)}, which stands for an open "
            "end or an unknown date. Put in the real date; if censored, the last contact."
        )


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
            dates[left.index] = found.where(
                (found.dt.year > 1000) | left.str.startswith("0001-")
            ).dt.as_unit("us")
    return dates
