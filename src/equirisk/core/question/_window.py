"""The stretch of time over which the groups are compared."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from equirisk._errors import InputError
from equirisk.core._cohort import Cohort
from equirisk.core._data import PatientColumns, Rows, Sample
from equirisk.core._types import Flags, Floats, Ints
from equirisk.core.question._ties import MoveTimes, merge_near_ties, snap_rows, snap_stays

Batches = list[tuple[Ints, Sample]]  # each with the replicates that it holds


@dataclass(frozen=True)
class Window:
    """From time 0, or from a landmark, up to and including tau.

    A landmark keeps the patients who have had no event by then. A method that fits a model takes
    them as a new cohort, on the window's own clock, which shows 0 at the landmark.
    """

    tau: float
    landmark: float | None = None
    other_times: tuple[float, ...] = ()  # that the question names, such as a model's breaks

    def __post_init__(self) -> None:
        if self.origin >= self.tau:
            raise InputError(
                f"The landmark, {self.origin:g}, must lie before tau = {self.tau:g}; "
                "both are on the scale of the times."
            )

    @property
    def origin(self) -> float:
        """The time at which the curves start."""
        return self.landmark or 0.0

    @property
    def length(self) -> float:
        """Tau on the window's own clock."""
        return self.tau - self.origin

    @property
    def named_times(self) -> tuple[float, ...]:
        """Where it matters on which side a patient's time falls. Tau is last, and so prevails."""
        return (*self.other_times, self.origin, self.tau)

    def on_own_clock(self, times: Sequence[float]) -> tuple[float, ...]:
        return tuple(time - self.origin for time in times)

    def snap(self, cohorts: Sequence[Cohort], rounding: float) -> list[Cohort]:
        """Move times that are within rounding of a named time onto it."""
        return self._with_times_moved(cohorts, snap_stays, rounding)

    def merge_near_ties(self, cohorts: Sequence[Cohort], rounding: float) -> list[Cohort]:
        """Make times equal that are within rounding of one another, across all the cohorts."""
        return self._with_times_moved(cohorts, merge_near_ties, rounding)

    def snap_batch(self, sample: Sample) -> Sample:
        """Like `snap`, for the rows of a batch."""
        if sample.rows is None or not sample.rounding:
            return sample
        first, second = (snap_rows(rows, self.named_times, sample.rounding) for rows in sample.rows)
        if sample.tables is None or all(map(_same_times, sample.rows, (first, second))):
            return replace(sample, rows=(first, second))
        tables = [self._snap_columns(columns, sample.rounding) for columns in sample.tables]
        return replace(sample, rows=(first, second), tables=tables)

    def is_after_landmark(self, exit_times: Floats) -> Flags:
        """Who leaves at the landmark itself is not kept. Without a landmark, all are."""
        return exit_times > (-np.inf if self.landmark is None else self.landmark)

    def select(self, cohort: Cohort) -> Cohort:
        """Keep what happens after the landmark to those who have had no event by then."""
        if self.landmark is None:
            return cohort
        is_later = self.is_after_landmark(cohort.time)
        has_had_event = np.isin(cohort.patient, cohort.patient[cohort.moves & ~is_later])
        kept = cohort.take(is_later & ~has_had_event)
        return replace(kept, entry=np.maximum(kept.entry, self.landmark))

    def restart(self, cohort: Cohort) -> Cohort:
        """Put the patients that `select` kept on the window's own clock."""
        return replace(cohort, entry=cohort.entry - self.origin, time=cohort.time - self.origin)

    def restart_summaries(self, sample: Sample) -> Batches:
        """Select and restart a whole batch at once, and keep only its counts and times at risk.

        Data sets in which a group has nobody left are not in the answer.
        """
        sizes, counts, exposure = [], [], []
        for rows, end in zip(sample.patients, sample.end or (np.inf, np.inf), strict=True):
            kept = self.is_after_landmark(rows.exit)
            outcome = np.where(kept, rows.to, -1)  # neither censored nor a cause
            sizes.append(np.count_nonzero(kept, axis=1))
            counts.append(Rows(rows.exit, outcome).counts(sample.causes, end))
            time_at_risk = rows.exit - np.maximum(rows.entry_or_zero, self.origin)
            exposure.append(np.where(kept, time_at_risk, 0).sum(axis=1))
        replicates = np.flatnonzero(np.all(sizes, axis=0))
        if not replicates.size:
            return []
        kept_counts = np.array(counts)[..., replicates]
        restarted = Sample(
            sample.sizes,
            events=kept_counts[:, 1:],
            exposure=np.array(exposure)[:, replicates],
            dropouts=None if sample.dropouts is None else kept_counts[:, 0],
            end=self._restarted_end(sample),
            sizes_at_landmark=np.array(sizes)[:, replicates],
        )
        return [(replicates, restarted)]

    def restart_patients(self, sample: Sample) -> Batches:
        """The same with the patients kept. Their numbers differ, so each data set is a batch."""
        batches = []
        for replicate in range(sample.events.shape[2]):
            columns = self._restarted_columns(sample.table(replicate))
            first, second = (_rows_of(columns, group) for group in (1, 2))
            if first.exit.size and second.exit.size:
                restarted = Sample.of_rows((first, second), sample.causes)
                batches.append((np.array([replicate]), replace(restarted, tables=[columns])))
        return batches

    def _snap_columns(self, columns: PatientColumns, rounding: float) -> PatientColumns:
        entry = columns.get("entry", np.zeros(len(columns["time"])))
        entry, time = snap_stays(entry, columns["time"], self.named_times, rounding)
        snapped = columns | {"time": time}
        if "entry" in columns and not np.array_equal(entry, columns["entry"]):
            snapped["entry"] = entry
        return snapped

    def _restarted_columns(self, columns: PatientColumns) -> PatientColumns:
        kept = self.is_after_landmark(columns["time"])
        if "id" in columns:
            patient = 2 * np.unique(columns["id"], return_inverse=True)[1] + columns["group"]
            kept &= ~np.isin(patient, patient[~kept & (columns["event"] > 0)])
        restarted = {name: values[kept] for name, values in columns.items()}
        restarted["time"] = restarted["time"] - self.origin
        if "entry" in restarted:
            restarted["entry"] = np.maximum(restarted["entry"] - self.origin, 0)
        return restarted

    def _restarted_end(self, sample: Sample) -> tuple[float, float] | None:
        if sample.end is None:
            return None
        first, second = self.on_own_clock(sample.end)
        return first, second

    def _with_times_moved(
        self, cohorts: Sequence[Cohort], move: MoveTimes, rounding: float
    ) -> list[Cohort]:
        entry = np.concatenate([cohort.entry for cohort in cohorts])
        time = np.concatenate([cohort.time for cohort in cohorts])
        entry, time = move(entry, time, self.named_times, rounding)
        borders = np.cumsum([len(cohort.time) for cohort in cohorts])[:-1]
        parts = zip(cohorts, np.split(entry, borders), np.split(time, borders), strict=True)
        return [replace(cohort, entry=entry, time=time) for cohort, entry, time in parts]


def _same_times(rows: Rows, others: Rows) -> bool:
    same_exits = np.array_equal(rows.exit, others.exit)
    return same_exits and np.array_equal(rows.entry_or_zero, others.entry_or_zero)


def _rows_of(columns: PatientColumns, group: int) -> Rows:
    """One group as a batch of one."""
    own = columns["group"] == group
    entry = None
    if "entry" in columns and columns["entry"][own].any():
        entry = columns["entry"][own]
    return Rows(columns["time"][own], columns["event"][own], entry).take(np.newaxis)
