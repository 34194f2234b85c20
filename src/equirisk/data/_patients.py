"""From a table's columns to two groups of patients, accounting for every row."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from equirisk._errors import InputError, listing, suggestion
from equirisk.core._limits import MAX_CAUSES
from equirisk.core._types import Flags, Floats, Ints
from equirisk.data._columns import Columns, take_columns
from equirisk.data._files import read_columns
from equirisk.data._groups import Group, Patients
from equirisk.data._labels import Labels, read_labels, several
from equirisk.data._times import read_times

_FEW_CODES = 10  # more than this, on most of the rows, looks like an identifier


@dataclass(frozen=True)
class Reading:
    """How to read a table. The fields are the arguments of `equirisk.analyze`."""

    time: Sequence[str]  # one column, or the start and end dates
    event: str
    group: str
    censored: Sequence[object] = (0,)
    groups: Sequence[object] | None = None
    drop_incomplete: bool = False
    keep_labels: Sequence[str] = ()
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    table: str | None = None
    entry: str | None = None

    @classmethod
    def of(cls, **given: Any) -> "Reading":
        """Take the arguments as a user may give them: one value, or several."""
        known = [field.name for field in fields(cls)]
        for name in given.keys() - set(known):
            raise InputError(f"There is no argument {name!r}. {suggestion(name, known)}")
        if not {"time", "event", "group"} <= given.keys():
            raise InputError("Name the columns: time, event and group.")
        for name in ("time", "censored", "groups", "keep_labels"):
            if name in given and not (name == "groups" and given[name] is None):
                given[name] = several(given[name])
        return cls(**given)


def read_patients(source: pd.DataFrame | str | os.PathLike[str], how: Reading) -> Patients:
    columns = _columns(source, how)
    event, group = (read_labels(columns, name, how.keep_labels) for name in (how.event, how.group))
    _refuse_identifier(event, how.event)
    chosen = _choose_groups(group, how)
    censored = _censored_positions(event, how)

    relevant = np.isin(group.index, [*chosen, -1])  # a row without a group might be one of ours
    columns = replace(columns, frame=columns.frame[relevant])
    time, notes = read_times(columns, how.time, how.decimal, how.date_order)
    entry = None
    if how.entry is not None:
        entry, _ = read_times(columns, [*how.time[:-1], how.entry], how.decimal, how.date_order)
        if (early := (time < entry) | ((time == entry) & (entry > 0))).any():
            raise InputError(f"The time is not after {how.entry!r} in {columns.where(early)}.")
        time = np.where(np.isnan(entry), np.nan, time)
    code, member = event.index[relevant], group.index[relevant]
    missing = {" or ".join(how.time): np.isnan(time), how.event: code < 0, how.group: member < 0}
    incomplete = np.logical_or.reduce(list(missing.values()))
    words = [*event.missing_words, *group.missing_words]
    if incomplete.any() and not how.drop_incomplete:
        raise InputError(_missing_message(columns, missing, words))
    if incomplete.any():
        taken = f" ({listing(words)} counted as missing)" if words else ""
        notes += (f"Dropped {incomplete.sum():,} incomplete: {columns.where(incomplete)}{taken}.",)
    if not relevant.all():
        notes += (f"Left out {np.count_nonzero(~relevant):,} rows of other groups.",)

    causes = [int(c) for c in np.unique(code[~incomplete]) if c not in censored]
    if len(causes) > MAX_CAUSES:
        raise InputError(
            f"{how.event!r} has {len(causes)} causes; the limit is {MAX_CAUSES}. Pool some."
        )
    number = np.zeros(len(event.codes) + 1, np.intp)
    number[causes] = np.arange(1, len(causes) + 1)
    first, second = (
        _group(group.names[position], time, number[code], entry, (member == position) & ~incomplete)
        for position in chosen
    )
    doubts = [
        f"The labels {listing(alike)} of {name!r} look alike, but are treated as different."
        for name, labels in ((how.event, event), (how.group, group))
        if (alike := labels.lookalikes())
    ]
    return Patients(
        (first, second),
        tuple(event.names[cause] for cause in causes),
        tuple(map(event.describe, censored)),
        int(incomplete.sum()),
        (*columns.notes, *notes),
        tuple(doubts),
        tuple(event.codes[cause] for cause in causes),
        columns.file,
        "days" if "Time is in days." in notes else None,
    )


def _columns(source: pd.DataFrame | str | os.PathLike[str], how: Reading) -> Columns:
    if len(how.time) not in (1, 2):
        raise InputError("time must be one column, or a pair of date columns (start, end).")
    wanted = [*how.time, how.event, how.group, *filter(None, [how.entry])]
    if isinstance(source, pd.DataFrame):
        columns = Columns(take_columns(source, wanted), "index label")
    elif isinstance(source, str | os.PathLike):
        columns = read_columns(source, wanted, how.encoding, how.table)
    else:
        raise InputError(f"data must be a pandas DataFrame or a path, not {type(source).__name__}.")
    if columns.frame.empty:
        raise InputError("The table has column names but no rows.")
    return columns


def _refuse_identifier(event: Labels, name: str) -> None:
    codes, rows = len(event.codes), len(event.index)
    if codes > 2 * MAX_CAUSES or (codes > _FEW_CODES and codes > 0.8 * rows):
        raise InputError(
            f"{name!r} has {codes:,} different values in {rows:,} rows, like an id or a time. "
            f"--event needs the column of event codes, with at most {MAX_CAUSES} causes."
        )


def _choose_groups(group: Labels, how: Reading) -> list[int]:
    if how.groups is None:
        if len(group.codes) == 2:
            return [0, 1]
        fix = "Pick two with --groups A B." if len(group.codes) > 2 else "The test needs two."
        if group.missing_words:
            fix += f" To keep {listing(group.missing_words)} as a group, use --keep-label."
        raise InputError(f"{how.group!r} has {len(group.codes):,} group(s): {group.seen()}. {fix}")
    chosen = [_position(group, label, how.group, "--groups") for label in how.groups]
    if len(chosen) != 2 or chosen[0] == chosen[1]:
        raise InputError(f"--groups needs two different groups out of {group.seen()}.")
    return chosen


def _censored_positions(event: Labels, how: Reading) -> list[int]:
    advice = "--censored (or --none-censored, if nobody is)"
    return sorted({_position(event, code, how.event, advice) for code in how.censored})


def _position(labels: Labels, wanted: object, column: str, option: str) -> int:
    position = labels.find(wanted)
    if position is None:
        kept = f" To use {wanted!r} as a label, add --keep-label." * (
            wanted in labels.missing_words
        )
        raise InputError(
            f"No row has {wanted!r} in {column!r}; the values seen are {labels.seen() or 'none'}. "
            f"Choose from them with {option}.{kept}"
        )
    return position


def _missing_message(columns: Columns, missing: dict[str, Flags], words: list[str]) -> str:
    places = [f"{name!r} in {columns.where(rows)}" for name, rows in missing.items() if rows.any()]
    keep = f" If {listing(words)} is a real label, keep it with --keep-label." if words else ""
    return (
        f"Values are missing: {'; '.join(places)}. "
        f"Fill them in, or leave those rows out with --drop-incomplete.{keep}"
    )


def _group(label: str, time: Floats, cause: Ints, entry: Floats | None, rows: Flags) -> Group:
    if not time[rows].sum() > 0:
        raise InputError(
            f"The group {label!r} has no time at risk: no complete row, or all times 0."
        )
    return Group(label, time[rows], cause[rows], None if entry is None else entry[rows])
