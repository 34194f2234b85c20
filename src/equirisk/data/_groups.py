"""Patients as they were read, group by group."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from equirisk._errors import InputError, listing
from equirisk.core._data import Rows, Table
from equirisk.core._types import Floats, Ints
from equirisk.data._intervals import first_events
from equirisk.data._labels import label_text, several


@dataclass(frozen=True)
class Group:
    label: str
    time: Floats
    cause: Ints  # from 1; 0 is censored
    entry: Floats | None = None
    patient: Ints | None = None  # if the rows are stays, which are then in order
    attributes: Mapping[str, Any] = field(default_factory=dict)  # a weight, and confounders

    @property
    def rows(self) -> Rows:
        """The group as a batch of one."""
        return Rows(self.time, self.cause, self.entry).take(np.newaxis)

    @property
    def exposure(self) -> float:
        return float((self.time if self.entry is None else self.time - self.entry).sum())

    def at_risk(self, times: Floats, origin: float) -> Ints:
        """Count those who have entered before each time, or by the origin, and not yet left."""
        staying = len(self.time) - np.searchsorted(np.sort(self.time), times)
        if self.entry is None:
            return staying
        late = np.sort(self.entry[self.entry > origin])
        return staying - (len(late) - np.searchsorted(late, times))

    def take(self, chosen: Any) -> "Group":
        arrays = {name: a[chosen] for name, a in vars(self).items() if isinstance(a, np.ndarray)}
        attributes = {name: values[chosen] for name, values in self.attributes.items()}
        return replace(self, **arrays, attributes=attributes)

    def until_first_event(self) -> "Group":
        """One row a patient."""
        if self.patient is None or self.entry is None:
            return self
        first = np.flatnonzero(np.diff(self.patient, prepend=-1))
        return replace(
            self.take(first_events(first, self.cause > 0)), entry=self.entry[first], patient=None
        )

    def after(self, landmark: float) -> "Group":
        kept = self.time > landmark
        if self.patient is not None:
            kept &= ~np.isin(self.patient, self.patient[~kept & (self.cause > 0)])
        return self.take(kept)

    def cut_at(self, end: float) -> "Group":
        """Censor at `end`; an event exactly then still counts. Who enters later is left out."""
        kept = self if self.entry is None else self.take(self.entry < end)
        return replace(kept, time=np.minimum(kept.time, end), cause=kept.cause * (kept.time <= end))

    def counted_from(self, origin: float) -> "Group":
        """Restart the clock; every patient must be at risk after `origin`."""
        entry = None if self.entry is None else np.maximum(self.entry - origin, 0)
        late = entry is not None and entry.any()
        return replace(self, time=self.time - origin, entry=entry if late else None)


@dataclass(frozen=True)
class Patients:
    groups: tuple[Group, ...]
    causes: tuple[str, ...]
    censored_codes: tuple[str, ...]
    dropped_rows: int
    notes: tuple[str, ...]
    doubts: tuple[str, ...]
    cause_codes: tuple[str, ...] = ()
    file: tuple[str, str] | None = None  # its name and SHA-256
    time_unit: str | None = None

    @property
    def rows(self) -> tuple[Rows, Rows]:
        first, second = self.groups
        return first.rows, second.rows

    @property
    def table(self) -> Table:
        def columns(group: Group, number: int) -> Table:
            entry = 0 * group.time if group.entry is None else group.entry
            roles = {"time": group.time, "event": group.cause, "group": np.full(len(entry), number)}
            identity = {} if group.patient is None else {"id": group.patient}
            return {**roles, "entry": entry, **identity, **group.attributes}

        first, second = map(columns, self.groups, (1, 2))
        return {name: np.concatenate([first[name], second[name]]) for name in first}

    def cause_number(self, wanted: object, option: str) -> int:
        """Find a cause, counted from 1, by its code or its label."""
        text = label_text(wanted)
        for spell in (str, str.casefold):
            for known in (self.cause_codes, self.causes):
                found = [number for number, k in enumerate(known, 1) if spell(k) == spell(text)]
                if len(found) == 1:
                    return found[0]
        raise InputError(f"{option} {text} is not a cause. The causes are {listing(self.causes)}.")

    def cause_numbers(self, wanted: object) -> list[int]:
        return [self.cause_number(code, "--cause") for code in several(wanted)]

    def cut_at(self, end: float) -> "Patients":
        later = sum(np.count_nonzero(g.cause[g.time > end]) for g in self.groups)
        groups = tuple(group.cut_at(end) for group in self.groups)
        note = f"Follow-up is cut at {end:g}, which censors {later:,} later events."
        return self._keeping(groups, note, "enter after the end of follow-up")

    def after(self, landmark: float) -> "Patients":
        groups = tuple(group.after(landmark) for group in self.groups)
        note = f"All probabilities are conditional on no event by time {landmark:g}."
        return self._keeping(groups, note, "have left by then")

    def _keeping(self, groups: tuple[Group, ...], note: str, reason: str) -> "Patients":
        for group in groups:
            if not len(group.time):
                raise InputError(
                    f"All patients of group {group.label!r} {reason}. "
                    "Check --landmark and --follow-up."
                )
        if lost := sum(len(g.time) for g in self.groups) - sum(len(g.time) for g in groups):
            note += f" Left out {lost:,} rows that {reason}."
        return replace(self, groups=groups, notes=(*self.notes, note))
