"""The stays of a batch of data sets, and the times at which their risk sets change."""

from collections.abc import Sequence

import numpy as np

from equirisk.core._cohort import Cohort, following, previous, starts_of_runs
from equirisk.core._types import Floats, Ints
from equirisk.core.curves._batches import filled_length, slices_of
from equirisk.core.question._window import Window


class Stays:
    """One group's stays in many data sets, one data set after another.

    `patient` is a position in a flattened table of shape (data set, `patients_a_row`).
    """

    def __init__(self, cohorts: Sequence[Cohort], window: Window) -> None:
        self.n_patients = np.array([cohort.n_patients for cohort in cohorts])
        self.patients_a_row = filled_length(int(self.n_patients.max()))
        self.data_set = np.repeat(np.arange(len(cohorts)), [len(c.time) for c in cohorts])
        own_number = np.concatenate([cohort.patient for cohort in cohorts])
        self.patient = self.data_set * self.patients_a_row + own_number
        self.entry = np.concatenate([cohort.entry for cohort in cohorts])
        self.time = np.concatenate([cohort.time for cohort in cohorts])
        self.state = np.concatenate([cohort.state for cohort in cohorts])
        self.event = np.concatenate([cohort.event for cohort in cohorts])
        # Only the weights' ratios matter, and on this scale their squares are finite.
        self.weight = np.concatenate([c.weight / c.weight.max(initial=1e-300) for c in cohorts])

        self.is_first = starts_of_runs(self.patient)
        self.is_last = following(self.is_first)
        self.late_entrants = np.flatnonzero(self.is_first & (self.entry > window.origin))
        moves = (self.event > 0) & (self.event != self.state)
        self.movers = np.flatnonzero(moves & (self.time <= window.tau))

    def later_stays(self) -> list[Ints]:
        """All patients' second stays, then their third ones, and so on."""
        turns, stays = [], np.flatnonzero(self.is_first)
        while (stays := stays[~self.is_last[stays]] + 1).size:
            turns.append(stays)
        return turns


class Timeline:
    """Each data set's marks: the times before tau at which a risk set changes, and then tau.

    `times` has shape (data set, mark). Every row ends in at least one further copy of tau. For each
    group, `entry` and `exit` count the marks that a stay's two ends have reached. So a stay is at
    risk just before the marks from its `entry` up to, but not including, its `exit`.

    All that follows works with these counts, and the times are sorted only once.
    """

    def __init__(self, groups: Sequence[Stays], window: Window) -> None:
        times, data_sets = [], []
        moves_at_origin = np.zeros(len(groups[0].n_patients), bool)
        for stays in groups:
            times += [stays.time, stays.entry[stays.late_entrants]]
            data_sets += [stays.data_set, stays.data_set[stays.late_entrants]]
            at_origin = stays.movers[stays.time[stays.movers] == window.origin]
            moves_at_origin[stays.data_set[at_origin]] = True
        time, data_set = np.concatenate(times), np.concatenate(data_sets)
        # Who leaves at the origin was never at risk, unless there is a move to be at risk of.
        is_mark = (time > window.origin) | moves_at_origin[data_set]
        reached = np.zeros(len(time), np.intp)
        self.times, self.mark_of_tau, reached[is_mark] = _marks(
            time[is_mark], data_set[is_mark], len(moves_at_origin), window.tau
        )
        parts = [reached[part] for part in slices_of(map(len, times))]
        self.exit, self.entry = parts[::2], []
        for stays, exit, late_entry in zip(groups, self.exit, parts[1::2], strict=True):
            entry = np.where(stays.is_first, 0, previous(exit))
            entry[stays.late_entrants] = late_entry
            self.entry.append(entry)


def _marks(time: Floats, data_set: Ints, n_data_sets: int, tau: float) -> tuple[Floats, Ints, Ints]:
    """Return the table of marks, the position of tau in each row, and the marks each time reaches.

    A time of tau or later reaches all marks of its row.
    """
    early = np.flatnonzero(time < tau)
    early = early[np.argsort(time[early])]
    # NumPy sorts small whole numbers in linear time.
    small_numbers = data_set[early].astype(np.min_scalar_type(n_data_sets))
    early = early[np.argsort(small_numbers, kind="stable")]
    in_order, row = time[early], data_set[early]
    is_new = starts_of_runs(row)
    is_new[1:] |= in_order[1:] != in_order[:-1]

    n_early_marks = np.bincount(row[is_new], minlength=n_data_sets)
    in_earlier_rows = np.cumsum(n_early_marks) - n_early_marks
    position = np.cumsum(is_new) - 1 - in_earlier_rows[row]
    marks = np.full((n_data_sets, n_early_marks.max() + 2), float(tau))
    marks[row, position] = in_order
    reached = np.full(len(time), marks.shape[1])
    reached[early] = position + 1
    return marks, n_early_marks, reached
