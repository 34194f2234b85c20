"""The curves of a batch of data sets with any states, weights and times of entry."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from equirisk._errors import InputError
from equirisk.core._cohort import START, Cohort
from equirisk.core._types import Flags, Floats, Ints
from equirisk.core.curves._batches import (
    flagged_positions,
    flat_places,
    in_each_row,
    one_step_later,
    total,
)
from equirisk.core.curves._estimates import Curves, Estimates
from equirisk.core.curves._gains import Gains
from equirisk.core.curves._influence import Influences
from equirisk.core.curves._occupancy import Occupancy
from equirisk.core.curves._timeline import Stays, Timeline
from equirisk.core.curves._too_few import RiskTable, too_few_at_risk
from equirisk.core.question._window import Window

MOST_TRANSIENT_STATES = 13  # memory grows with the square of their number
_NEGLIGIBLE = 1e-12  # a probability that is left over by rounding


class GeneralCurves(Curves):
    """A step starts at the origin, and at each transition of either group.

    Each data set is a pair of cohorts. All must have the same `transient_states`.
    """

    def __init__(self, data_sets: Sequence[Sequence[Cohort]], window: Window) -> None:
        self.window = window
        transient = np.array(transient_states(data_sets[0]))
        stays = [Stays(cohorts, window) for cohorts in zip(*data_sets, strict=True)]
        timeline = Timeline(stays, window)
        occupancies = [Occupancy(stays[g], timeline, g, transient, window) for g in (0, 1)]

        # A risk set is looked at just before each change in it. The last step, which may begin at
        # tau itself, is judged once more, by those at risk at tau.
        has_move = occupancies[0].has_move | occupancies[1].has_move
        closing_mark = flagged_positions(has_move, filler=has_move.shape[1] - 1, spare=1)
        opening_mark = closing_mark[:, :-1]  # of steps 1, 2 and so on
        self.start = one_step_later(in_each_row(timeline.times, opening_mark), window.origin)
        self._groups = [_GroupCurves(occupancy, opening_mark) for occupancy in occupancies]
        looks = [_look_at_risk_sets(occupancy) for occupancy in occupancies]
        too_few, one_event = (np.array(by_group) for by_group in zip(*looks, strict=True))
        self.untestable = np.asarray(too_few.any(axis=(0, 1, 3)))
        self._one_event = in_each_row(np.maximum.accumulate(one_event, axis=-1), closing_mark)

        own_marks = slice(timeline.mark_of_tau[0] + 2)
        n_at_risk = np.array([occupancy.n_at_risk[:, 0, own_marks].T for occupancy in occupancies])
        too_few = too_few[:, :, 0, own_marks].swapaxes(1, 2)
        self._risk_table = RiskTable(timeline.times[0, own_marks], transient, n_at_risk, too_few)

    def on_steps(self, cause: int) -> Estimates:
        by_group = [group.curve(cause + 1) for group in self._groups]
        probability, variance = np.stack(by_group, axis=1)
        return Estimates(probability, variance, self._one_event)

    def heights(self, cause: int) -> Floats:
        return np.array([group.heights(cause + 1) for group in self._groups])

    def mean(self, cause: int) -> Estimates:
        probability, variance = np.stack([group.mean(cause + 1) for group in self._groups], axis=1)
        return Estimates(probability, variance, self._one_event_on_mean(self._one_event))

    def deciding_steps(self, cause: int) -> Flags:
        # What follows a data set's last step is the first of the next, which counts as a change.
        change_follows = np.roll(self._begin_with_change(cause), -1)
        return change_follows & self.real_steps

    def risk_table(self) -> RiskTable:
        return self._risk_table

    def _begin_with_change(self, cause: int) -> Flags:
        """The first step, and those at which the estimate of either group changes."""
        first, second = (group.last_change(cause + 1) for group in self._groups)
        return np.diff(first + second, axis=1, prepend=-1) > 0


class _GroupCurves:
    """One group's states, each estimated when it is first asked for, and kept where it changes.

    The group has steps of its own, on which `Occupancy` works. Curves are given on the steps that
    both groups share.
    """

    def __init__(self, occupancy: Occupancy, opening_mark: Ints) -> None:
        self.occupancy, self.gains = occupancy, Gains(occupancy)
        own_step = one_step_later(in_each_row(occupancy.step_before_mark, opening_mark + 1), 0)
        self._own_place = flat_places(own_step, occupancy.n_steps)
        self._changes: dict[int, Ints] = {}
        self._curves: dict[int, Floats] = {}
        self._means: dict[int, Floats] = {}

    def curve(self, state: int) -> Floats:
        """The state's probability and its variance."""
        if state not in self._curves:
            self._curves[state] = self._estimate(state)
        return self._curves[state].take(self._change_in_force(state), axis=1)

    def heights(self, state: int) -> Floats:
        return np.clip(self._probability(state).take(self.last_change(state)), 0, 1)

    def last_change(self, state: int) -> Ints:
        """The own step on which the state was last entered or left, as a place in a flat table."""
        return self._changes_of(state)[self._change_in_force(state)]

    def mean(self, state: int) -> Floats:
        """The state's mean probability over the window, and its variance."""
        if state not in self._means:
            (influence,) = self.gains.influences(state, self.shares_of_mean[None])
            variance = np.cumsum(influence * influence, axis=-1)[:, -1]
            self._means[state] = np.array([self.mean_probability(state), variance])
        return self._means[state]

    def mean_probability(self, state: int) -> Floats:
        areas = self._probability(state) * self.shares_of_mean
        return np.clip(np.cumsum(areas, axis=-1)[:, -1], 0, 1)

    @property
    def shares_of_mean(self) -> Floats:
        """Each own step's part in the mean over the window."""
        window = self.occupancy.window
        return np.diff(self.occupancy.starts, axis=1, append=window.tau) / window.length

    def shares_at(self, places: Ints) -> Floats:
        """For own steps of shape (data set, value), 1 on each one alone: (value, table)."""
        shares = np.zeros((places.shape[1], self.occupancy.starts.size))
        shares[np.arange(places.shape[1]), places] = 1
        return shares.reshape(-1, *self.occupancy.starts.shape)

    @cached_property
    def _influences(self) -> Influences:
        return Influences(self.occupancy, self.gains)

    def _changes_of(self, state: int) -> Ints:
        """The places of each data set's start, and of the steps on which the state changes."""
        if state not in self._changes:
            occupancy = self.occupancy
            left = occupancy.stays.state[occupancy.movers]
            involved = occupancy.movers[(occupancy.entered == state) | (left == state)]
            changes = np.zeros(occupancy.starts.shape, bool)
            changes[:, 0] = True
            changes.put(occupancy.exit_place[involved], True)
            self._changes[state] = np.flatnonzero(changes)
        return self._changes[state]

    def _change_in_force(self, state: int) -> Ints:
        """For each shared step, the latest of `_changes_of` the state, by its position there."""
        begins = np.zeros(self.occupancy.starts.size, np.intp)
        begins[self._changes_of(state)[1:]] = 1
        return np.cumsum(begins).take(self._own_place)

    def _estimate(self, state: int) -> Floats:
        if state in self.occupancy.transient:
            variance = self._influences.variance_of_transient(self._position(state))
        else:
            variance = self._influences.variance_of_absorbing(state)
        changes = self._changes_of(state)
        probability = np.clip(self._probability(state).take(changes), 0, 1)
        # The sums of squares cancel only up to rounding where the estimate has no variance.
        variance = np.where(probability > 0, np.maximum(variance.take(changes), 0), 0)
        return np.array([probability, variance])

    def _probability(self, state: int) -> Floats:
        if state in self.occupancy.transient:
            return self.occupancy.probability[self._position(state)]
        return self.occupancy.absorbed(state)

    def _position(self, state: int) -> int:
        return int(np.searchsorted(self.occupancy.transient, state))


def transient_states(cohorts: Sequence[Cohort]) -> tuple[int, ...]:
    """The states in which a patient of either group spends a stay."""
    n_stays = np.bincount(np.concatenate([cohort.state for cohort in cohorts]))
    states = tuple(np.flatnonzero(n_stays).tolist())
    if len(states) > MOST_TRANSIENT_STATES:
        raise InputError(
            f"Patients spend stays in {len(states)} states, and the limit is "
            f"{MOST_TRANSIENT_STATES}. Count some as one, with --pool A,B=NAME."
        )
    return states or (START,)


def _look_at_risk_sets(occupancy: Occupancy) -> tuple[Flags, Floats]:
    """Just before each mark: whether a state has too few at risk, and one event's size.

    The marks that repeat tau are paired with the probabilities at tau itself.
    """
    stays, n_at_risk = occupancy.stays, occupancy.n_at_risk
    probability = np.where(occupancy.probability > _NEGLIGIBLE, occupancy.probability, 0)
    probability = in_each_row(probability, occupancy.step_before_mark[:, :-1])
    too_few = too_few_at_risk(
        n_at_risk,
        probability / np.maximum(n_at_risk, 1),
        total(n_at_risk),
        stays.n_patients[:, None],
    )
    # The further event is the heaviest patient's, as in Fay and Feuer (1997), Statistics in
    # Medicine 16: a typical weight is too little where those who weigh most run the highest risk.
    heaviest = np.full(occupancy.n_data_sets, 1e-100)
    np.maximum.at(heaviest, stays.data_set, stays.weight * (stays.entry < occupancy.window.tau))
    heaviest = heaviest[:, None]
    one_event = probability * heaviest / np.maximum(occupancy.weight_at_risk, heaviest)
    return too_few, one_event.max(axis=0)
