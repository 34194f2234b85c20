"""The patients of one group, in the one form that files and generators are both put into."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from equirisk.core._covariates import Covariate
from equirisk.core._data import Rows
from equirisk.core._types import Flags, Floats, Ints

START = 0  # the state in which patients start, where it has no code of its own


@dataclass(frozen=True)
class Cohort:
    """A row for each stay, sorted by patient and time. A patient's stays leave no gaps.

    A stay is at risk after its `entry` and up to its `time`. A first stay with an entry of 0
    includes time 0 itself. Under plain competing risks, each patient has one stay.
    """

    label: str
    patient: Ints  # counts from 0
    entry: Floats
    time: Floats
    state: Ints  # in which the stay is spent
    event: Ints  # the cause, or the state that is entered, from 1; 0 is censored
    weight: Floats
    covariates: Mapping[str, Covariate] = field(default_factory=dict)  # by term, for each patient
    cluster: Ints | None = None  # for each patient, numbered alike in all groups
    may_be_lost: Flags | None = None  # for each patient: if censored, then lost to follow-up

    @classmethod
    def of(
        cls,
        label: str,
        time: Floats,
        event: Ints,
        *,
        entry: Floats | None = None,
        patient: Ints | None = None,
        state: Ints | None = None,
        weight: Floats | None = None,
        covariates: Mapping[str, Covariate] | None = None,
        cluster: Ints | None = None,
        may_be_lost: Flags | None = None,
    ) -> "Cohort":
        """Build a cohort from columns that are in order of patient and time.

        Without `patient`, every row is a patient. Of the further columns other than `weight`, only
        a patient's first row is read: later stays begin when and where the one before them ends,
        and a covariate keeps its baseline value.
        """
        entry = np.zeros(len(time)) if entry is None else entry.astype(float)
        state = np.full(len(time), START) if state is None else state
        weight = np.ones(len(time)) if weight is None else weight
        covariates = covariates or {}
        if patient is None:
            each = np.arange(len(time))
            return cls(
                label, each, entry, time, state, event, weight, covariates, cluster, may_be_lost
            )
        is_first = starts_of_runs(patient)
        cohort = cls(
            label,
            patient=np.cumsum(is_first) - 1,
            entry=np.where(is_first, entry, previous(time)),
            time=time,
            state=states_of_stays(is_first, event, state),
            event=event,
            weight=weight,
            covariates={name: values[is_first] for name, values in covariates.items()},
            cluster=None if cluster is None else cluster[is_first],
            may_be_lost=None if may_be_lost is None else may_be_lost[is_first],
        )
        return cohort._joined()

    @property
    def n_patients(self) -> int:
        return int(self.patient[-1]) + 1 if len(self.patient) else 0

    @property
    def is_first(self) -> Flags:
        """Whether a stay is its patient's first."""
        return starts_of_runs(self.patient)

    @property
    def is_last(self) -> Flags:
        return following(self.is_first)

    @property
    def moves(self) -> Flags:
        """Whether a stay ends in a transition to another state."""
        return (self.event > 0) & (self.event != self.state)

    @property
    def is_plain(self) -> bool:
        """Whether these are competing risks with one row a patient, and no weights that matter."""
        if len(self.time) != self.n_patients or (self.weight != self.weight[:1]).any():
            return False
        return bool((self.state == START).all())

    @property
    def exposure(self) -> float:
        """The total time at risk."""
        return float((self.time - self.entry).sum())

    @property
    def rows(self) -> Rows:
        """The stays as a batch of one data set."""
        entry = self.entry if self.entry.any() else None
        return Rows(self.time, self.event, entry).take(np.newaxis)

    def enters_after(self, time: float) -> bool:
        """Whether any patient comes under observation later than this."""
        return bool((self.entry[self.is_first] > time).any())

    def all_start_in(self, state: int) -> bool:
        """Whether every patient who is followed from time 0 is in this state then."""
        return bool(np.all(self.state[self.is_first & (self.entry == 0)] == state))

    def n_at_risk(self, times: Floats, origin: float) -> Ints:
        """Count the patients under observation, in any state, just before each time."""
        exits = np.sort(self.time[self.is_last])
        late_entries = np.sort(self.entry[self.is_first & (self.entry > origin)])
        not_yet_left = len(exits) - np.searchsorted(exits, times)
        not_yet_entered = len(late_entries) - np.searchsorted(late_entries, times)
        return not_yet_left - not_yet_entered

    def n_events(self, code: int, time: float) -> int:
        """Count the events of a cause, or the moves into a state, up to and including a time."""
        return int(np.count_nonzero(self.moves & (self.event == code) & (self.time <= time)))

    def is_in(self, code: int, time: float) -> Flags:
        """Whether each patient was last seen, up to a time, in a state or with an event."""
        is_seen = self.is_first | (self.entry < time)
        state = np.where(self.moves & (self.time <= time), self.event, self.state)[is_seen]
        is_latest = following(starts_of_runs(self.patient[is_seen]))
        return state[is_latest] == code

    def take(self, stays: Flags) -> "Cohort":
        """Keep the flagged stays. A patient with none of them is left out."""
        patient = self.patient[stays]
        is_first = starts_of_runs(patient)
        return self._of(stays, np.cumsum(is_first) - 1, patient[is_first])

    def of_patients(self, patients: Ints) -> "Cohort":
        """A cohort of these patients, in this order. One who is named twice becomes two."""
        stays, position = members_of(self.patient, patients)
        return self._of(stays, position, patients)

    def starting_in(self, state: int) -> "Cohort":
        """Give the starting state a code, so that patients can return to it."""
        return replace(self, state=np.where(self.state == START, state, self.state))._joined()

    def censored_at(self, end: Floats | float) -> "Cohort":
        """End follow-up, at one time or at each stay's own. Who enters later is left out.

        An event exactly then still counts.
        """
        event = np.where(self.time <= end, self.event, 0)
        return replace(self, time=np.minimum(self.time, end), event=event).take(self.entry < end)

    def until_first_event(self) -> "Cohort":
        """One unweighted stay for each patient, which ends with his or her first transition."""
        is_first, moves = self.is_first, self.moves
        last = first_flagged(is_first, moves)
        event = np.where(moves, self.event, 0)
        return Cohort.of(self.label, self.time[last], event[last], entry=self.entry[is_first])

    def _of(self, stays: Flags | Ints, numbers: Ints, kept: Ints) -> "Cohort":
        """`numbers` are the stays' new patients, and `kept` the old number of each of those."""
        return Cohort(
            self.label,
            numbers,
            self.entry[stays],
            self.time[stays],
            self.state[stays],
            self.event[stays],
            self.weight[stays],
            {name: values[kept] for name, values in self.covariates.items()},
            None if self.cluster is None else self.cluster[kept],
            None if self.may_be_lost is None else self.may_be_lost[kept],
        )

    def _joined(self) -> "Cohort":
        """Join stays that only continue one another, so that how rows were split cannot matter."""
        same_weight = self.weight == previous(self.weight)
        continues = ~self.is_first & ~previous(self.moves) & same_weight
        if not continues.any():
            return self
        return replace(self.take(~following(continues)), entry=self.entry[~continues])


def starts_of_runs(values: Ints) -> Flags:
    """Flag the first of each run of equal values."""
    starts = np.ones(len(values), bool)
    np.not_equal(values[1:], values[:-1], out=starts[1:])
    return starts


def previous(values: Floats) -> Floats:
    """`np.roll(values, 1)`, in a tenth of the time for a few hundred rows."""
    return np.concatenate([values[-1:], values[:-1]])


def following(values: Floats) -> Floats:
    """`np.roll(values, -1)`, likewise."""
    return np.concatenate([values[1:], values[:1]])


def renumbered(codes: Ints) -> Ints:
    """Number the codes that occur from 0, in their order. None may be negative."""
    return (np.cumsum(np.bincount(codes) > 0) - 1)[codes]


def members_of(owner: Ints, chosen: Ints) -> tuple[Ints, Ints]:
    """List the rows of each chosen owner in turn, and for each row that owner's turn.

    `owner` is sorted. An owner may be chosen several times, and may have no rows.
    """
    first = np.searchsorted(owner, chosen)
    n_rows = np.searchsorted(owner, chosen, "right") - first
    turn = np.repeat(np.arange(len(chosen)), n_rows)
    rows_before = np.cumsum(n_rows) - n_rows
    return (first - rows_before)[turn] + np.arange(len(turn)), turn


def states_of_stays(is_first: Flags, event: Ints, first_state: Ints | int) -> Ints:
    """A stay is spent in the state that its patient entered last, or else in the first one."""
    known_state = np.where(is_first, first_state, previous(event))
    is_known = is_first | (known_state > 0)
    latest_known = np.maximum.accumulate(np.where(is_known, np.arange(len(event)), 0))
    return known_state[latest_known]


def first_flagged(is_first: Flags, flagged: Flags) -> Ints:
    """Find each patient's first flagged row, or else his or her last row."""
    n_rows, first_rows = len(flagged), np.flatnonzero(is_first)
    last_rows = np.append(first_rows[1:], n_rows) - 1
    flagged_rows = np.where(flagged, np.arange(n_rows), n_rows)
    return np.minimum(np.minimum.reduceat(flagged_rows, first_rows), last_rows)
