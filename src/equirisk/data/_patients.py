"""From a table's columns to groups of patients, accounting for every row."""

import os
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from equirisk._errors import InputError, listing
from equirisk.core._cohort import START, Cohort
from equirisk.core._limits import MAX_CAUSES
from equirisk.core._types import Flags, Floats, Ints
from equirisk.data._attributes import read_attributes
from equirisk.data._columns import MAX_CELLS, Columns, Request, take_columns
from equirisk.data._groups import Patients
from equirisk.data._intervals import (
    Intervals,
    as_stays,
    in_sequence,
    patient_numbers,
    until_first_event,
)
from equirisk.data._labels import BLANK, Labels, label_text, read_labels
from equirisk.data._notices import is_telling, notices
from equirisk.data._numbers import read_numbers
from equirisk.data._outcomes import Events, blank_hint
from equirisk.data._reading import Reading
from equirisk.data._states import check_states, read_states, starting_states
from equirisk.data._times import Times, holds_dates, read_times
from equirisk.data.formats._files import read_columns

_MOST_ARMS = 20


def read_patients(source: object, how: Reading) -> Patients:
    roles = [*filter(None, [how.start]), *how.time, *how.event, how.group]
    roles += filter(None, [how.entry, how.count, how.weights, how.from_, *how.adjust])
    request = Request(roles, [*how.where, *how.identifiers], is_telling, how.encoding, how.table)
    table = _columns(source, request)
    if how.start is None and len(how.time) == 2 and holds_dates(table, how.time[0]):
        how = replace(how, start=how.time[0], time=how.time[1:])
    choosing = {n: read_labels(table, n, list(map(label_text, v))) for n, v in how.where.items()}
    wanted = _where(table, choosing, how)
    columns = table.keep(wanted)
    events, group = Events(columns, how), read_labels(columns, how.group, how.keep_labels)
    chosen = _choose_groups(group, how)
    relevant = np.isin(group.index, [*chosen, -1])  # a row without a group might be one of ours
    columns = columns.keep(relevant)

    times = read_times(columns, how)
    outcomes = events.outcomes(relevant, times.exits)
    patient = patient_numbers(columns, how.identifiers) if how.identifiers else None
    counts = None if how.count is None else _counts(columns, how)
    rows = Intervals(
        np.arange(len(outcomes.time)),
        group.index[relevant],
        times.entry,
        outcomes.time,
        outcomes.index,
        patient,
    )
    attributes, lacking = read_attributes(columns, how)
    codes, names = outcomes.codes, outcomes.names
    labelled = [*zip(how.event, events.labels, strict=True), (how.group, group), *choosing.items()]
    if how.from_:
        states = read_states(columns, how.from_, how.keep_labels, events)
        rows, codes, names = replace(rows, state=states.index), states.codes, states.names
        lacking[how.from_] = states.index < 0
        labelled.append((how.from_, states.as_read))
    missing = {**outcomes.missing, how.group: rows.group < 0, **lacking}
    for name, values in ((how.entry, times.entry), (how.count, counts)):
        missing |= {} if name is None or values is None else {name: np.isnan(values)}
    missing |= {} if patient is None else {" or ".join(how.id): patient < 0}
    incomplete, dropped, doubts = _incomplete(columns, how, missing, events, group, patient)

    def whole() -> Columns:
        everything = _columns(source, replace(request, is_telling=lambda name: True))
        return everything.keep(wanted).keep(relevant).keep(~incomplete)

    rows = rows.take(~incomplete)
    start = None if times.start is None else times.start[~incomplete]
    doubts += notices(columns.keep(~incomplete), how, rows, start, whole) if len(rows.row) else ()
    notes = list(table.notes)
    if times.in_days:
        notes.append("Time is in days.")
    notes += [*outcomes.notes, *dropped]
    for kept, why in ((wanted, "that --where does not choose"), (relevant, "of other groups")):
        if not kept.all():
            notes.append(f"Left out {np.count_nonzero(~kept):,} rows {why}.")
    if how.multi_state:
        rows = as_stays(rows, times.start, columns, how.id)
    else:
        rows = _up_to_first_events(rows, times, columns, how, notes)
    if counts is not None:
        rows = rows.take(np.repeat(np.arange(len(rows.row)), counts[rows.row].astype(np.intp)))

    notes += _changes_within_patients(rows, attributes, how)

    starts: list[int] = []
    if how.from_:
        check_states(rows, columns, how.from_, how.id)
        starts = starting_states(rows)
    causes = _causes(rows, starts, how)
    number = np.full(len(codes) + 1, START, np.intp)  # censored is 0 too
    number[causes] = np.arange(1, len(causes) + 1)
    state = None if rows.state is None else number[rows.state]
    rows = replace(rows, cause=number[rows.cause], state=state)
    doubts += [
        f"The labels {listing(alike)} of {name!r} look alike, but are treated as different."
        for name, labels in labelled
        if (alike := labels.lookalikes())
    ]
    return Patients(
        tuple(
            _cohort(group.names[position], rows.take(rows.group == position), attributes, how)
            for position in chosen
        ),
        tuple(names[cause] for cause in causes),
        events.censored_codes,
        int(incomplete.sum()),
        tuple(notes),
        (*events.doubts, *doubts),
        tuple(codes[cause] for cause in causes),
        table.file,
        "days" if times.in_days else None,
        tuple(names[state] for state in starts),
    )


def _columns(source: object, request: Request) -> Columns:
    if isinstance(source, pd.DataFrame):
        columns = Columns(take_columns(source, request), "index label")
    elif isinstance(source, str | os.PathLike):
        columns = read_columns(source, request)
    else:
        raise InputError(f"data must be a pandas DataFrame or a path, not {type(source).__name__}.")
    if columns.frame.empty:
        raise InputError("The table has column names but no rows.")
    return columns


def _where(columns: Columns, choosing: dict[str, Labels], how: Reading) -> Flags:
    wanted = np.ones(len(columns.frame), bool)
    for name, values in how.where.items():
        labels = choosing[name]
        wanted &= np.isin(labels.index, [_position(labels, v, name, "--where") for v in values])
    if not wanted.any():
        raise InputError("No row meets every --where. Check them together.")
    return wanted


def _choose_groups(group: Labels, how: Reading) -> list[int]:
    if how.all_pairs or how.reference is not None:
        arms = [_position(group, g, how.group, "--groups") for g in how.groups or ()] or list(
            range(len(group.codes))
        )
        if not 2 <= len(set(arms)) <= _MOST_ARMS:
            raise InputError(f"{how.group!r} needs 2 to {_MOST_ARMS} arms, and has {group.seen()}.")
        first = [] if how.all_pairs else [_position(group, how.reference, how.group, "--reference")]
        return list(dict.fromkeys([*first, *arms]))
    if how.groups is None:
        if len(group.codes) == 2:
            return [0, 1]
        fix = "The test needs two."
        if len(group.codes) > 2:
            fix = "Pick two with --groups A B. In a test, --reference or --all-pairs compares all."
        if group.missing_words:
            fix += f" To keep {listing(group.missing_words)} as a group, use --keep-label."
        raise InputError(f"{how.group!r} has {len(group.codes):,} group(s): {group.seen()}. {fix}")
    chosen = [_position(group, label, how.group, "--groups") for label in how.groups]
    if len(chosen) != 2 or chosen[0] == chosen[1]:
        raise InputError(f"--groups needs two different groups out of {group.seen()}.")
    return chosen


def _position(labels: Labels, wanted: object, column: str, option: str) -> int:
    position = labels.find(wanted)
    if position is None:
        kept = ""
        if wanted in labels.missing_words:
            kept = f" To use {wanted!r} as a label, add --keep-label."
        raise InputError(
            f"No row has {wanted!r} in {column!r}; the values seen are {labels.seen() or 'none'}. "
            f"Choose from them with {option}.{kept}"
        )
    return position


def _counts(columns: Columns, how: Reading) -> Ints:
    if how.identifiers:
        raise InputError("A row with a --count is not one patient's. Leave out --id.")
    counts = read_numbers(columns, str(how.count), how.decimal)
    if (wrong := (counts < 0) | np.isinf(counts) | (np.floor(counts) < counts)).any():
        raise InputError(
            f"{how.count!r} is not a whole number of patients in {columns.where(wrong)}."
        )
    if np.nansum(counts) > MAX_CELLS / 5:
        raise InputError(
            f"{how.count!r} adds up to more than {MAX_CELLS // 5:,} patients. Check it."
        )
    return counts


def _incomplete(
    columns: Columns,
    how: Reading,
    missing: dict[str, Flags],
    events: Events,
    group: Labels,
    patient: Ints | None,
) -> tuple[Flags, list[str], list[str]]:
    """Return the rows to leave out, with notes and doubts; or refuse."""
    incomplete = np.logical_or.reduce(list(missing.values()))
    if not incomplete.any():
        return incomplete, [], []
    words = [word for labels in (*events.labels, group) for word in labels.missing_words]
    pairs = zip(how.event, events.labels, strict=True)
    blank = next(
        (own for name, own in pairs if missing[name].any() and BLANK not in own.codes), None
    )
    # With no code for censored, the rows without a code are most likely the censored patients.
    likely_censored = blank is not None and not events.censored_codes
    if not how.drop_incomplete:
        places = [
            f"{name!r} in {columns.where(rows)}" for name, rows in missing.items() if rows.any()
        ]
        fixes = [blank_hint(blank)] if blank else []
        drop = "" if likely_censored else ", or leave those rows out with --drop-incomplete"
        fixes.append(f"{'Otherwise fill' if blank else 'Fill'} them in{drop}.")
        if words:
            fixes.append(f"If {listing(words)} is a real label, keep it with --keep-label.")
        raise InputError(f"Values are missing: {'; '.join(places)}. {' '.join(fixes)}")
    if patient is not None:  # what is left of a patient would look like a whole one
        incomplete |= np.isin(patient, patient[incomplete])
    taken = f" ({listing(words)} counted as missing)" if words else ""
    note = f"Dropped {incomplete.sum():,} incomplete: {columns.where(incomplete)}{taken}."
    doubt = "Nobody is censored, and rows without an event code were dropped. "
    return incomplete, [note], [doubt + blank_hint(blank)] if blank and likely_censored else []


def _up_to_first_events(
    rows: Intervals, times: Times, columns: Columns, how: Reading, notes: list[str]
) -> Intervals:
    """Under competing risks, what follows a patient's first event is not used."""
    if rows.patient is None or len(np.unique(rows.patient)) == len(rows.patient):
        rows = patients = replace(rows, patient=None)
    elif rows.entry is None and times.start is None:
        raise InputError(
            f"{listing(how.id)} repeats. To join a patient's intervals, name their beginning "
            "with --entry; to pick one row for each, use --where."
        )
    else:
        n_rows = len(rows.row)
        rows = until_first_event(in_sequence(rows, times.start, columns, how.id))
        patients = replace(rows.take(rows.is_first), time=rows.time[np.roll(rows.is_first, -1)])
        note = f"Joined {n_rows:,} rows into {len(patients.row):,} patients."
        if unused := n_rows - len(rows.row):
            note += f" {unused:,} rows after a patient's first event are not used."
        notes.append(note)
    if patients.entry is not None:
        early = (patients.time <= patients.entry) & (patients.entry > 0)
        if early.any():
            place = columns.where(np.sort(patients.row[early]))
            raise InputError(
                f"The time is not after {how.entry!r} in {place}. "
                "Both must count from the same origin; correct or remove those rows."
            )
    return rows


def _changes_within_patients(
    rows: Intervals, attributes: dict[str, Any], how: Reading
) -> Iterator[str]:
    """Say what becomes of a weight or a confounder that differs between a patient's rows."""
    if rows.patient is None:
        return
    for name, column in attributes.items():
        values = column[rows.row]
        changes = (values != np.roll(values, 1)) & ~rows.is_first
        if count := len(np.unique(rows.patient[changes])):
            if name == how.weights:
                rule = "Each row has its own weight."
            else:
                rule = "The value in each patient's first row is used, also after a landmark."
            yield f"{name!r} changes over the rows of {count:,} patients. {rule}"


def _causes(rows: Intervals, starts: list[int], how: Reading) -> list[int]:
    """The codes that are events or states. The one state that all start in and leave is neither."""
    causes = set(np.unique(rows.cause[rows.cause >= 0]).tolist())
    if rows.state is not None:
        without_code = set(starts) if len(starts) == 1 else set()
        causes |= set(np.unique(rows.state).tolist()) - without_code
    if len(causes) > MAX_CAUSES:
        raise InputError(
            f"{how.event[0]!r} has {len(causes)} causes; the limit is {MAX_CAUSES}. Pool some."
        )
    return sorted(causes)


def _cohort(label: str, rows: Intervals, attributes: dict[str, Any], how: Reading) -> Cohort:
    if not rows.time.sum() > 0:
        raise InputError(
            f"The group {label!r} has no time at risk: no complete row, or all times 0."
        )
    return Cohort.of(
        label,
        rows.time,
        rows.cause,
        entry=rows.entry,
        patient=rows.patient,
        state=rows.state,
        weight=None if how.weights is None else _weights(rows, attributes[how.weights]),
        covariates={name: attributes[name][rows.row] for name in how.adjust},
    )


def _weights(rows: Intervals, column: Floats) -> Floats:
    """A row without length adds no time at risk, so it takes the weight of the row before it."""
    weights = column[rows.row]
    if rows.patient is None or rows.entry is None:
        return weights
    has_own = rows.is_first | (rows.time > rows.entry)
    return weights[np.maximum.accumulate(np.where(has_own, np.arange(len(weights)), 0))]
