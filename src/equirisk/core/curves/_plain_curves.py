"""The fast path: Aalen-Johansen curves of plain competing risks, for many data sets at once.

With S the share that is free of events and Y the number at risk, each event of a cause raises that
cause's cumulative incidence F by S(s-) / Y(s). The Greenwood-type variance of F(t) is

    the sum over all events s <= t of (F(t) - x(s))^2 / (Y(s) (Y(s) - 1)),

where x(s) is F(s), plus S(s) if the event is of that cause. Source: Andersen, Borgan, Gill and
Keiding (1993), Statistical Models Based on Counting Processes, section IV.4. That is the variance
of R's etm. Without delayed entry it equals that of `_influence.py` and of R's `survfit`.

It is faster than the general estimator because each patient has one stay and the same weight, so
that every quantity is a running sum along one sorted array.
"""

import numpy as np

from equirisk.core._cohort import START
from equirisk.core._data import Rows
from equirisk.core._types import Flags, Floats, Ints
from equirisk.core.curves._batches import (
    flagged_positions,
    flat_places,
    flattened,
    in_each_row,
    one_step_later,
)
from equirisk.core.curves._estimates import Curves, Estimates
from equirisk.core.curves._plain_risk_sets import RiskSets
from equirisk.core.curves._too_few import RiskTable
from equirisk.core.question._window import Window


class PlainCurves(Curves):
    """Step 0 starts at the origin, and step i at the i-th event of either group."""

    def __init__(self, groups: tuple[Rows, Rows], window: Window) -> None:
        risk = RiskSets.of(groups, window)
        self._groups, self.window = groups, window
        self.untestable = np.asarray(risk.too_few.any(axis=(0, 2)))
        # The steps after a replicate's last event, of which there is at least one, all end at its
        # last mark. That is no event, so it can also stand for the beginning of step 0.
        n_marks = risk.cause.shape[1]
        closing_mark = flagged_positions(risk.cause > 0, filler=n_marks - 1, spare=1)
        closing_mark = flat_places(closing_mark, n_marks)
        opening_mark = np.roll(closing_mark, 1, axis=1)

        def at_starts(by_group: Floats) -> Floats:
            return flattened(by_group).take(opening_mark, axis=1)

        self.start = np.minimum(risk.time.take(opening_mark), window.tau)
        self.start[:, 0] = window.origin
        self._cause = risk.cause.take(opening_mark)
        largest_so_far = np.maximum.accumulate(risk.one_event, axis=-1)
        self._one_event = flattened(largest_so_far).take(closing_mark, axis=1)
        has_event, n_at_risk = at_starts(risk.has_event), np.maximum(at_starts(risk.n_at_risk), 1)
        n_others = n_at_risk - 1
        self._jump = has_event * at_starts(risk.survival) / n_at_risk
        self._survival_after_event = self._jump * n_others
        self._greenwood = (has_event & (n_others > 0)) / np.maximum(n_at_risk * n_others, 1)
        self._greenwood_sum = np.cumsum(self._greenwood, axis=-1)

    def on_steps(self, cause: int) -> Estimates:
        is_of_cause = self._cause == cause + 1
        after_events = self._after_events(flagged_positions(is_of_cause, filler=0))
        probability, variance = in_each_row(after_events, np.cumsum(is_of_cause, axis=1))
        return Estimates(probability, variance, self._one_event)

    def at_deciding_steps(self, cause: int) -> tuple[Estimates, Ints]:
        """These end just before an event of the cause or at tau, so no other step is looked at."""
        events = flagged_positions(self._cause == cause + 1, filler=0, spare=1)
        probability, variance = self._after_events(events[:, :-1])
        is_event = events > 0
        last_step = np.where(is_event, events, self.start.shape[1]) - 1
        ends = in_each_row(self.start, events)
        has_length = ends > one_step_later(ends[:, :-1], self.window.origin)
        reaches_tau = ~is_event & one_step_later(is_event[:, :-1], True)
        chosen = np.flatnonzero(has_length | reaches_tau)
        estimates = Estimates(probability, variance, in_each_row(self._one_event, last_step))
        return estimates.take(chosen), chosen // events.shape[1]

    def mean(self, cause: int) -> Estimates:
        """In the variance, F(t) - x(s) is replaced by its integral from s on, over the length."""
        is_of_cause = (self._cause == cause + 1).astype(float)
        incidence = np.cumsum(self._jump * is_of_cause, axis=-1)
        x = incidence + self._survival_after_event * is_of_cause
        share_to_come = (self.window.tau - self.start) / self.window.length
        areas = incidence * self.lengths / self.window.length
        # Running sums, since the order in which `np.sum` adds would depend on the batch's padding.
        area_to_come = np.cumsum(areas[..., ::-1], axis=-1)[..., ::-1]
        squares = self._greenwood * (area_to_come - x * share_to_come) ** 2
        return Estimates(
            np.minimum(area_to_come[..., 0], 1),
            np.cumsum(squares, axis=-1)[..., -1],
            self._one_event_on_mean(self._one_event),
        )

    def deciding_steps(self, cause: int) -> Flags:
        """Flag them, for the check of sparse events. A test needs only `at_deciding_steps`."""
        real = np.flatnonzero(self.real_steps)
        events_so_far = np.cumsum(self._cause == cause + 1, dtype=np.int32).take(real)
        event_follows = events_so_far[1:] > events_so_far[:-1]
        deciding = np.zeros(self.start.shape, bool)
        deciding.put(real[:-1], event_follows)
        deciding[:, -1] = True
        return deciding

    def risk_table(self) -> RiskTable:
        first, second = (rows.take(slice(1)) for rows in self._groups)
        risk = RiskSets.of((first, second), self.window)
        time, first_of_tie = np.unique(risk.time[0], return_index=True)
        n_at_risk, too_few = (a[:, 0, first_of_tie, None] for a in (risk.n_at_risk, risk.too_few))
        return RiskTable(time, np.array([START]), n_at_risk, too_few)

    def _after_events(self, events: Ints) -> Floats:
        """F and its variance V at the start, and after each of a cause's events: only they count.

        `events` lists the steps that they begin; step 0 changes nothing, and fills the lists up.

        Let g be 1 / (Y (Y - 1)), G its sum over all earlier events, and D the sum of g (F(t) - x).
        An event that raises F by d adds d to every earlier F(t) - x, and a term -S of its own. So

            D grows by d G - g S,  and  V by d (2 D + d G) + g S^2,  with D as it was before.
        """
        places = flat_places(events, self.start.shape[1])

        def at_events(by_step: Floats) -> Floats:
            return flattened(by_step).take(places, axis=1)

        def running_sum(growth: Floats) -> Floats:
            return one_step_later(np.cumsum(growth, axis=-1), 0)

        jump, survival = at_events(self._jump), at_events(self._survival_after_event)
        greenwood = at_events(self._greenwood)
        of_earlier_events = jump * (at_events(self._greenwood_sum) - greenwood)  # d G
        of_this_event = greenwood * survival  # g S
        deviations = running_sum(of_earlier_events - of_this_event)[..., :-1]  # D
        growth = jump * (2 * deviations + of_earlier_events) + of_this_event * survival
        return np.array([np.minimum(running_sum(jump), 1), np.maximum(running_sum(growth), 0)])
