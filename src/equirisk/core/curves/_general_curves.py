"""The curves of one data set with any states, weights and times of entry."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from equirisk._errors import InputError
from equirisk.core._cohort import START, Cohort
from equirisk.core._types import Flags, Floats, Ints
from equirisk.core.curves._estimates import Curves, Estimates
from equirisk.core.curves._gains import Gains
from equirisk.core.curves._influence import Influences
from equirisk.core.curves._occupancy import Occupancy
from equirisk.core.curves._too_few import RiskTable, too_few_at_risk
from equirisk.core.question._window import Window

MOST_TRANSIENT_STATES = 13  # memory grows with the square of their number
_NEGLIGIBLE = 1e-12  # a probability that is left over by rounding


class GeneralCurves(Curves):
    """A batch of one. A step starts at the origin, and at each transition of either group."""

    def __init__(self, cohorts: Sequence[Cohort], window: Window) -> None:
        self.window = window
        transient = _transient_states(cohorts)
        self._groups = [_GroupCurves(Occupancy(cohort, transient, window)) for cohort in cohorts]
        occupancies = [group.occupancy for group in self._groups]
        moves = np.unique(np.concatenate([o.cohort.time[o.movers] for o in occupancies]))
        self.start = np.append(window.origin, moves)[None]
        self._lookup_times = np.append(-np.inf, moves)  # step 0 precedes any event at time 0

        # A risk set is looked at just before each change in it. The last step, which may begin at
        # tau itself, is judged once more, by those at risk at tau.
        changes = np.concatenate([t for cohort in cohorts for t in (cohort.entry, cohort.time)])
        changes = changes[(window.origin < changes) & (changes < window.tau)]
        times = np.append(np.unique(np.concatenate([changes, moves, [window.tau]])), window.tau)
        looks = [_look_at_risk_sets(occupancy, times) for occupancy in occupancies]
        n_at_risk, too_few, one_event = (
            np.array(by_group) for by_group in zip(*looks, strict=True)
        )
        self._risk_table = RiskTable(times, transient, n_at_risk, too_few)
        self.untestable = np.array([too_few.any()])
        step_ends = np.append(np.searchsorted(times, moves), len(times) - 1)
        self._one_event = np.maximum.accumulate(one_event, axis=1)[:, None, step_ends]

    def on_steps(self, cause: int) -> Estimates:
        by_group = [group.curve(cause + 1).at(self._lookup_times) for group in self._groups]
        probability, variance = np.stack(by_group, axis=1)[:, :, None]
        return Estimates(probability, variance, self._one_event)

    def heights(self, cause: int) -> Floats:
        by_group = [group.probability_at(cause + 1, self._lookup_times) for group in self._groups]
        return np.array(by_group)[:, None]

    def mean(self, cause: int) -> Estimates:
        by_group = [group.mean(cause + 1) for group in self._groups]
        probability, variance = np.transpose(by_group)[..., None]
        return Estimates(probability, variance, self._one_event_on_mean(self._one_event))

    def deciding_steps(self, cause: int) -> Flags:
        changes = np.concatenate([group.curve(cause + 1).times for group in self._groups])
        change_follows = np.append(np.isin(self.start[0, 1:], changes), True)
        return change_follows & self.real_steps

    def risk_table(self) -> RiskTable:
        return self._risk_table


@dataclass(frozen=True)
class _StateCurve:
    """One state's estimates: at the start, and after each time at which it is entered or left."""

    times: Floats
    probability: Floats
    variance: Floats

    def at(self, times: Floats) -> Floats:
        position = np.searchsorted(self.times, times, "right")
        return np.stack([self.probability[position], self.variance[position]])


class _GroupCurves:
    """One group's states, each estimated when it is first asked for, and kept where it changes."""

    def __init__(self, occupancy: Occupancy) -> None:
        self.occupancy, self.gains = occupancy, Gains(occupancy)
        self._curves: dict[int, _StateCurve] = {}
        self._means: dict[int, tuple[float, float]] = {}

    def curve(self, state: int) -> _StateCurve:
        if state not in self._curves:
            self._curves[state] = self._estimate(state)
        return self._curves[state]

    def probability_at(self, state: int, times: Floats) -> Floats:
        return np.clip(self._probability(state)[self.occupancy.steps_at(times)], 0, 1)

    def mean(self, state: int) -> tuple[float, float]:
        """The state's mean probability over the window, and its variance."""
        if state not in self._means:
            (influence,) = self.gains.influences(state, self.shares_of_mean[None])
            self._means[state] = self.mean_probability(state), float(influence @ influence)
        return self._means[state]

    def mean_probability(self, state: int) -> float:
        return float(np.clip(self._probability(state) @ self.shares_of_mean, 0, 1))

    @property
    def shares_of_mean(self) -> Floats:
        """Each step's part in the mean over the window."""
        window = self.occupancy.window
        starts = np.append(window.origin, self.occupancy.times)
        return np.diff(starts, append=window.tau) / window.length

    def shares_at(self, times: Floats) -> Floats:
        """For each time, 1 on the step that is in force then: (time, step)."""
        steps = self.occupancy.steps_at(times)
        return (np.arange(self.occupancy.n_steps) == steps[:, None]).astype(float)

    @cached_property
    def _influences(self) -> Influences:
        return Influences(self.occupancy, self.gains)

    def _estimate(self, state: int) -> _StateCurve:
        occupancy = self.occupancy
        if state in occupancy.transient:
            variance = self._influences.variance_of_transient(self._position(state))
        else:
            variance = self._influences.variance_of_absorbing(state)
        left = occupancy.cohort.state[occupancy.movers]
        involved = occupancy.movers[(occupancy.entered == state) | (left == state)]
        changes = np.unique(occupancy.exit_step[involved])
        steps = np.append(0, changes)
        probability = np.clip(self._probability(state)[steps], 0, 1)
        # The sums of squares cancel only up to rounding where the estimate has no variance.
        variance = np.where(probability > 0, np.maximum(variance[steps], 0), 0)
        return _StateCurve(occupancy.times[changes - 1], probability, variance)

    def _probability(self, state: int) -> Floats:
        if state in self.occupancy.transient:
            return self.occupancy.probability[:, self._position(state)]
        return self.occupancy.absorbed(state)

    def _position(self, state: int) -> int:
        return int(np.searchsorted(self.occupancy.transient, state))


def _transient_states(cohorts: Sequence[Cohort]) -> Ints:
    """The states in which a patient of either group spends a stay."""
    states = np.unique(np.concatenate([cohort.state for cohort in cohorts]))
    if len(states) > MOST_TRANSIENT_STATES:
        raise InputError(
            f"Patients spend stays in {len(states)} states, and the limit is "
            f"{MOST_TRANSIENT_STATES}. Count some as one, with --pool A,B=NAME."
        )
    return states if len(states) else np.array([START])


def _look_at_risk_sets(occupancy: Occupancy, times: Floats) -> tuple[Floats, Flags, Floats]:
    """Just before each time: the numbers at risk, whether they are too few, and one event's size.

    The last of the times repeats tau, and is paired with the probabilities at tau itself.
    """
    steps = np.searchsorted(occupancy.times, times)
    steps[-1] = occupancy.n_steps - 1
    probability = occupancy.probability[steps]
    probability = np.where(probability > _NEGLIGIBLE, probability, 0)
    n_at_risk = occupancy.at_risk(times)
    too_few = too_few_at_risk(
        n_at_risk,
        probability / np.maximum(n_at_risk, 1),
        n_at_risk.sum(axis=1, keepdims=True),
        occupancy.cohort.n_patients,
    )
    # The further event is the heaviest patient's, as in Fay and Feuer (1997), Statistics in
    # Medicine 16: a typical weight is too little where those who weigh most run the highest risk.
    in_window = occupancy.cohort.entry < occupancy.window.tau
    heaviest = occupancy.weight[in_window].max(initial=1e-100)
    weight_at_risk = np.where(n_at_risk > 0, occupancy.at_risk(times, occupancy.weight), 0)
    one_event = probability * heaviest / np.maximum(weight_at_risk, heaviest)
    return n_at_risk, too_few, one_event.max(axis=1)
