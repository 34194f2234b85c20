"""Read data frames from RData and rds files. Only the columns that are needed are converted."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from equirisk._errors import InputError
from equirisk.data._clock import DAY_SECONDS, UNIT_SECONDS, as_dates, as_durations
from equirisk.data._columns import Columns, Request, choose_table, numbered


def read_r(raw: bytes, request: Request) -> Columns:
    from equirisk.data.formats._r_objects import pairs, parse  # rdata is slow to import

    top = parse(raw)
    objects = pairs(top) if raw.startswith(b"RD") else [("data", top)]
    frames = {
        name: frame
        for outer, item in objects
        for name, frame in _frames(outer, _Value(item, request.encoding), raw.startswith(b"RD"))
    }
    name, notes = choose_table({n: f.names for n, f in frames.items()}, request, "data frame")
    values, labels = {}, {}
    for asked, position in request.positions(frames[name].names).items():
        column = frames[name].items[position]
        try:
            values[asked], labels[asked] = _convert(column), _value_labels(column)
        except (ValueError, TypeError, KeyError, AttributeError, IndexError):
            if asked in request.needed(frames[name].names):
                kind = ", ".join(column.classes) or "list or matrix"
                raise InputError(
                    f"The column {asked!r} ({kind}) is not a plain vector. "
                    "Save its parts as columns."
                ) from None
    return Columns(numbered(pd.DataFrame(values)), value_labels=labels, notes=notes)


class _Value:
    def __init__(self, parsed: Any, encoding: str | None) -> None:
        from equirisk.data.formats._r_objects import pairs

        self._parsed, self._encoding, self.kind = parsed, encoding, parsed.info.type.name
        self._attributes = dict(pairs(parsed.attributes))

    def get(self, name: str) -> "_Value | None":
        return self[name] if name in self._attributes else None

    def __getitem__(self, name: str) -> "_Value":
        return _Value(self._attributes[name], self._encoding)

    def words(self, name: str) -> list[Any]:
        return self[name].texts if name in self._attributes else []

    @property
    def classes(self) -> list[str]:
        return self.words("class")

    @property
    def names(self) -> list[str]:
        return self.words("names")

    @property
    def texts(self) -> list[Any]:
        from equirisk.data.formats._r_objects import texts

        return texts(self._parsed, self._encoding)

    @property
    def items(self) -> list["_Value"]:
        return [_Value(item, self._encoding) for item in self._parsed.value]

    @property
    def numbers(self) -> Any:
        if self.kind not in ("INT", "REAL", "LGL"):
            raise TypeError("not numbers")
        if "integer64" in self.classes:  # whole numbers, in the bits of doubles
            whole = np.ma.getdata(self._parsed.value).view(np.int64)
            return pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min)
        return np.ma.filled(self._parsed.value.astype(float), np.nan)

    @property
    def plain(self) -> Any:
        return np.array(self.texts, object) if self.kind == "STR" else self.numbers


def _frames(name: str, value: _Value, qualified: bool) -> Iterator[tuple[str, _Value]]:
    """A data frame, or those in a plain list."""
    if value.kind != "VEC":
        return
    if "data.frame" in value.classes:
        yield name, value
    elif not value.classes:
        for inner, item in zip(value.names, value.items, strict=False):
            if item.kind == "VEC" and "data.frame" in item.classes:
                yield f"{name}${inner}" if qualified else inner, item


def _convert(column: _Value) -> Any:
    classes = set(column.classes)
    if (shape := column.get("dim")) and np.prod(shape.numbers[1:]) > 1:
        raise TypeError("a matrix")
    if "POSIXlt" in classes:
        second, minute, hour, day, month, year = (item.numbers for item in column.items[:6])
        parts = {"year": year + 1900, "month": month + 1, "day": day}
        dates = pd.to_datetime(pd.DataFrame(parts), errors="coerce")
        return (dates + as_durations(3600 * hour + 60 * minute + second)).to_numpy()
    values = column.plain
    if "factor" in classes:
        levels = np.array([*column.words("levels"), None], object)
        chosen = levels[np.nan_to_num(values, nan=len(levels)).astype(int) - 1]
        return pd.Categorical(chosen, pd.unique(levels[pd.notna(levels)]))
    if classes & {"Date", "dates"}:
        return as_dates(values, DAY_SECONDS, "1970-01-01")
    if "POSIXct" in classes:
        instants = pd.DatetimeIndex(as_dates(values, 1, "1970-01-01"), tz="UTC")
        with suppress(KeyError, ValueError, IndexError, OverflowError):  # no zone, or an odd one
            return instants.tz_convert(column.words("tzone")[0] or "UTC")
        return instants
    if "difftime" in classes:
        return as_durations(values * UNIT_SECONDS[column.words("units")[0].removesuffix("s")])
    if "Period" in classes:
        units = ("year", "month", "day", "hour", "minute")
        return as_durations(values + sum(column[u].numbers * UNIT_SECONDS[u] for u in units))
    if classes & {"Duration", "Interval", "ITime"}:
        return as_durations(values)
    if column.kind == "LGL":
        return pd.array(values, "boolean")
    return _without_declared_missing(pd.Series(values), column).array


def _without_declared_missing(values: pd.Series, column: _Value) -> pd.Series:
    """haven keeps the codes that SPSS declares missing, and lists them."""
    if codes := column.get("na_values"):
        values = values.mask(values.isin(codes.plain))
    if limits := column.get("na_range"):
        values = values.mask(values.between(*limits.numbers))
    return values


def _value_labels(column: _Value) -> dict[Any, str]:
    labels = column.get("labels") or column.get("value.labels")
    return dict(zip(labels.plain, labels.names, strict=False)) if labels else {}
