"""A user's generator of patients, as a scenario."""

from collections import defaultdict
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from equirisk.core._data import PatientColumns, Rows, Sample, previous_times
from equirisk.core._limits import MAX_CAUSES
from equirisk.core._outcome import Failure
from equirisk.core._streams import positions
from equirisk.core._types import Keys
from equirisk.core.question._ties import MoveTimes, merge_near_ties, rounding_of, snap_stays
from equirisk.core.truth._censoring import Censoring
from equirisk.core.truth._patient_sampler import dropout_times
from equirisk.core.truth._scenario import Generated, Generator
from equirisk.custom._calls import calling
from equirisk.custom._code import Code
from equirisk.custom._failures import BadAnswerError, failure
from equirisk.custom._frames import as_columns

_COLUMNS = ("time", "event", "group")


@dataclass(frozen=True, eq=False)
class OwnGenerator(Generator):
    code: Code
    keywords: Mapping[str, Any] = field(default_factory=dict)
    stops_at_failure: bool = True
    for_built_in: bool = False  # whether a built-in method reads its patients
    least_causes: int = 1
    one_row_each: bool = False  # whether a built-in method takes every row for a patient
    state_columns: tuple[str, ...] = ()  # that a built-in method reads as `from`

    @property
    def content(self) -> list[Any]:
        """An edit leaves the random numbers as they were, so that its effect alone shows."""
        return ["generator", self.code.name, self.keywords]

    def identity(self, former: bool) -> list[Any]:
        return [self.code.former_hash if former else self.code.content_hash]

    def generate(self, sizes: tuple[int, int], censoring: Censoring, keys: Keys) -> Generated:
        failures, warnings = dict[int, Failure](), dict[int, tuple[str, ...]]()
        alike: dict[Any, dict[int, PatientColumns]] = defaultdict(dict)
        with calling(self.code) as call:
            for row, key in enumerate(keys):
                try:
                    table = self._checked(call(int(key), *sizes, **deepcopy(self.keywords)))
                    rounding = _rounding(table)
                    table = _with_times_moved(table, snap_stays, censoring.end, rounding)
                    table = _censored(table, censoring, key)
                    alike[*self._form(table, censoring), rounding][row] = table
                except (Exception, SystemExit) as error:
                    failures[row] = failure(self.code, error)
                if call.warnings:
                    warnings[row] = call.warnings
                if failures and self.stops_at_failure:
                    break
        batches = [
            (np.array(list(t)), _sample(list(t.values()), *form)) for form, t in alike.items()
        ]
        return Generated(batches, failures, warnings)

    def _checked(self, patients: Any) -> PatientColumns:
        table = as_columns(patients)
        if any(name not in table for name in _COLUMNS):
            found = f"the columns {list(table)}" if table else repr(patients)
            raise BadAnswerError(
                f"returned {found[:80]}, not a DataFrame with time, event and group"
            )
        for name in (*_COLUMNS, "entry") if "entry" in table else _COLUMNS:
            values = table[name]
            if (
                values.dtype.kind not in "biuf"
                or values.shape != table["time"].shape
                or values.ndim != 1
                or np.isnan(values).any()
            ):
                raise BadAnswerError(
                    f"returned a column {name!r} that is not one number for each row"
                )
        time, event, group = (table[name] for name in _COLUMNS)
        first = np.count_nonzero(group == 1)
        if not 0 < first < len(group) or first + np.count_nonzero(group == 2) < len(group):
            raise BadAnswerError("must return patients of the groups 1 and 2, and of no others")
        if not 0 <= event.min() <= event.max() <= MAX_CAUSES or (
            event.dtype.kind == "f" and (event % 1).any()
        ):
            raise BadAnswerError(f"must return events from 0 (censored) to {MAX_CAUSES}")
        entry = table.get("entry", np.zeros(1))
        if self.for_built_in and (
            min(time.min(), entry.min()) < 0 or ((time <= entry) & (entry > 0)).any()
        ):
            raise BadAnswerError("returned a time that is negative, or not after its entry")
        if self.one_row_each and "id" in table:
            distinct = sum(len(np.unique(table["id"][group == g])) for g in (1, 2))
            if distinct < len(group):
                raise BadAnswerError("returned several rows an id, which needs multi_state = true")
        return table | {
            "time": time.astype(float, copy=False),
            "event": event.astype(int, copy=False),
            "group": group.astype(int, copy=False),
        }

    def _form(self, table: PatientColumns, censoring: Censoring) -> tuple[Any, ...]:
        """Data sets of one form can be tested as a batch: their sizes, causes and censoring."""
        time, event, first = table["time"], table["event"], table["group"] == 1
        if self.for_built_in and not all(0 < time[g].sum() < np.inf for g in (first, ~first)):
            raise BadAnswerError(
                'returned times that are infinite or all 0; "adm(T)" ends follow-up'
            )
        end, censored = censoring.end, event == 0
        if end is None and np.count_nonzero(censored & (time == time.max())) > 1:
            end = (time.max(), time.max())
        early = censored if end is None else censored & (time < np.where(first, *end))
        sizes = np.count_nonzero(first), np.count_nonzero(~first)
        delayed = "entry" in table and table["entry"].any()
        states = [table[name] for name in self.state_columns if name in table]
        highest = [int(codes.max()) for codes in (event, *states) if codes.dtype.kind in "iuf"]
        return (
            sizes,
            max(*highest, self.least_causes),
            end,
            censoring.is_random or early.any(),
            delayed,
        )


def _rounding(table: PatientColumns) -> float:
    """Entries in whole numbers say nothing of the precision in which times were computed."""
    rounding = rounding_of(table["time"])
    if "entry" in table and (table["entry"] % 1).any():
        return max(rounding, rounding_of(table["entry"]))
    return rounding


def _with_times_moved(
    table: PatientColumns, move: MoveTimes, end: tuple[float, float] | None, rounding: float
) -> PatientColumns:
    """The table itself, if no time moves."""
    given = {"entry": table.get("entry", np.zeros(len(table["time"]))), "time": table["time"]}
    moved = dict(zip(given, move(given["entry"], given["time"], end or (), rounding), strict=True))
    changed = {
        name: times
        for name, times in moved.items()
        if times is not given[name] and (times != given[name]).any()
    }
    return table | changed if changed else table


def _censored(table: PatientColumns, censoring: Censoring, key: np.uint64) -> PatientColumns:
    """Draw one censoring time a patient, and cut all of that patient's rows there."""
    if not (censoring.end or censoring.is_random):
        return table
    time, group = table["time"], table["group"]
    patient = (
        np.unique(table["id"], return_inverse=True)[1] if "id" in table else np.arange(len(time))
    )
    last = np.where(group == 1, *(censoring.end or (np.inf, np.inf))).astype(float)
    for g in (0, 1) if censoring.is_random else ():
        own = group == g + 1
        last[own] = np.minimum(last[own], dropout_times(censoring, g, positions(key, patient[own])))
    begins = table.get("entry")
    if "id" in table:  # an entry may be the patient's, repeated on each of his or her rows
        follows_on = previous_times(2 * patient + group, time)
        begins = follows_on if begins is None else np.maximum(begins, follows_on)
    cut = table | {"time": np.minimum(time, last), "event": table["event"] * (time <= last)}
    return cut if begins is None else {name: values[begins < last] for name, values in cut.items()}


def _sample(
    tables: list[PatientColumns],
    sizes: tuple[int, int],
    causes: int,
    end: tuple[float, float] | None,
    drops_out: bool,
    delayed: bool,
    rounding: float,
) -> Sample:
    """Near ties are merged in the patients' rows. Times at risk are summed as they were made."""
    sample = Sample.of_rows(_rows(tables, delayed), causes, end, drops_out)
    merged = [_with_times_moved(table, merge_near_ties, end, rounding) for table in tables]
    if any(after is not before for after, before in zip(merged, tables, strict=True)):
        sample = replace(sample, rows=_rows(merged, delayed))
    return replace(sample, tables=merged, rounding=rounding)


def _rows(tables: list[PatientColumns], delayed: bool) -> tuple[Rows, Rows]:
    def stacked(name: str, group: int) -> Any:
        return np.array([table[name][table["group"] == group] for table in tables])

    first, second = (
        Rows(
            stacked("time", g),
            stacked("event", g),
            stacked("entry", g).astype(float) if delayed else None,
        )
        for g in (1, 2)
    )
    return first, second
