"""A batch of data sets: always their summaries, and where a method needs them, their rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from equirisk.core._types import Floats, Ints

if TYPE_CHECKING:
    from equirisk.core._cohort import Cohort
    from equirisk.core.curves._estimates import Curves

PatientColumns = dict[str, Any]  # one data set: time, event, group (1 or 2), and any others


@dataclass(frozen=True)
class Rows:
    """One group's patients under plain competing risks, in arrays of shape (replicate, row).

    This is the batched form of a `Cohort`. A row is at risk after `entry` and up to `exit`; an
    entry of 0 includes time 0 itself.
    """

    exit: Floats
    to: Ints  # the cause, from 1; 0 is censored
    entry: Floats | None = None

    @property
    def exposure(self) -> Floats:
        return (self.exit if self.entry is None else self.exit - self.entry).sum(axis=1)

    @property
    def entry_or_zero(self) -> Floats:
        return np.zeros(self.exit.shape) if self.entry is None else self.entry

    def counts(self, causes: int, end: float) -> Floats:
        """Those censored before `end`, then each cause's events; shape (outcome, replicate)."""
        flags = [(self.to == 0) & (self.exit < end), *(self.to == j + 1 for j in range(causes))]
        return np.array([flag.sum(axis=1, dtype=np.uint32) for flag in flags], float)

    def take(self, index: Any) -> "Rows":
        return replace(self, **{name: a[index] for name, a in vars(self).items() if a is not None})


@dataclass(frozen=True)
class Sample:
    """Two-group data sets, and the censoring that a bootstrap of summaries should imitate."""

    sizes: tuple[int, int]
    events: Floats  # (group, cause, replicate)
    exposure: Floats  # (group, replicate)
    dropouts: Floats | None  # (group, replicate); None without random censoring
    end: tuple[float, float] | None  # None without administrative censoring
    rows: tuple[Rows, Rows] | None = None
    tables: Sequence[PatientColumns] | None = None  # the rows, with all else that their maker gave
    rounding: float = 0.0  # the relative error that the times may carry
    sizes_at_landmark: Ints | None = None  # (group, replicate); they take the place of `sizes`
    curves: "Curves | None" = None  # of a single data set, if they have been estimated already
    # In place of rows and tables: each data set's two groups, and then any further arms.
    cohorts: "Sequence[Sequence[Cohort]] | None" = None

    @classmethod
    def of_rows(
        cls,
        groups: tuple[Rows, Rows],
        causes: int,
        end: tuple[float, float] | None = None,
        has_dropouts: bool = False,
    ) -> "Sample":
        """Summarise patients, and keep them."""
        ends = end or (np.inf, np.inf)
        counts = np.array([rows.counts(causes, e) for rows, e in zip(groups, ends, strict=True)])
        return cls(
            sizes=(groups[0].exit.shape[1], groups[1].exit.shape[1]),
            events=counts[:, 1:],
            exposure=np.array([rows.exposure for rows in groups]),
            dropouts=counts[:, 0] if has_dropouts else None,
            end=end,
            rows=groups,
        )

    @property
    def causes(self) -> int:
        return self.events.shape[1]

    @property
    def rates(self) -> Floats:
        """Maximum likelihood intensities."""
        return self.events / self.exposure[:, None]

    @property
    def dropout_rates(self) -> Floats | None:
        return None if self.dropouts is None else self.dropouts / self.exposure

    @property
    def patients(self) -> tuple[Rows, Rows]:
        if self.rows is None:
            raise TypeError("a method that reads rows must declare `needs_patients`")
        return self.rows

    def swapped(self) -> "Sample":
        """The same data sets with the groups in the other order, for a method with a model."""
        by_group = ("sizes", "events", "exposure", "dropouts", "end", "rows", "sizes_at_landmark")
        known = {name: getattr(self, name) for name in by_group if getattr(self, name) is not None}
        reversed_groups = {name: values[::-1] for name, values in known.items()}
        return replace(self, **reversed_groups, tables=None, curves=None)

    def table(self, replicate: int) -> PatientColumns:
        if self.tables is not None:
            return self.tables[replicate]
        first, second = (rows.take(replicate) for rows in self.patients)
        table = {
            "time": np.concatenate([first.exit, second.exit]),
            "event": np.concatenate([first.to, second.to]).astype(int),
            "group": np.repeat([1, 2], [len(first.exit), len(second.exit)]),
        }
        if first.entry is not None or second.entry is not None:
            table["entry"] = np.concatenate([first.entry_or_zero, second.entry_or_zero])
        return table


def previous_times(patient: Ints, time: Floats) -> Floats:
    """When each row begins, if it follows on from the patient's last; 0 for a first row."""
    order = np.lexsort((time, patient))
    begins = np.zeros(len(time))
    begins[order[1:]] = np.where(np.diff(patient[order]) == 0, time[order[:-1]], 0)
    return begins
