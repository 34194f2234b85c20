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
        closing_mark = _closing_marks(risk.cause)

        def at_ends(by_group: Floats) -> Floats:
            return by_group.reshape(2, -1).take(closing_mark, axis=1)

        def at_starts(by_group: Floats) -> Floats:
            return _one_step_later(at_ends(by_group), 0)

        ends = np.minimum(risk.time.take(closing_mark), window.tau)
        self.start = _one_step_later(ends, window.origin)
        self._cause = _one_step_later(risk.cause.take(closing_mark), 0)
        self._one_event = at_ends(np.maximum.accumulate(risk.one_event, axis=-1))
        has_event, n_at_risk = at_starts(risk.has_event), np.maximum(at_starts(risk.n_at_risk), 1)
        self._jump = has_event * at_starts(risk.survival) / n_at_risk
        self._survival_after_event = self._jump * (n_at_risk - 1)
        leaves_others = has_event & (n_at_risk > 1)
        self._greenwood = leaves_others / np.maximum(n_at_risk * (n_at_risk - 1), 1)
        self._greenwood_sum = np.cumsum(self._greenwood, axis=-1)
        self._real_steps = super().real_steps

    @property
    def real_steps(self) -> Flags:
        return self._real_steps

    def on_steps(self, cause: int) -> Estimates:
        # The square is multiplied out, so that each of its three terms is a running sum.
        incidence, x = self._incidence_and_x(cause)
        weighted_x = self._greenwood * x
        variance = incidence * self._greenwood_sum
        variance -= 2 * np.cumsum(weighted_x, axis=-1)
        variance *= incidence
        variance += np.cumsum(weighted_x * x, axis=-1)
        return Estimates(np.minimum(incidence, 1), np.maximum(variance, 0), self._one_event)

    def mean(self, cause: int) -> Estimates:
        """In the variance, F(t) - x(s) is replaced by its integral from s on, over the length."""
        incidence, x = self._incidence_and_x(cause)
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
        real = np.flatnonzero(self._real_steps)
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

    def _incidence_and_x(self, cause: int) -> tuple[Floats, Floats]:
        """F and x of the formula above, on every step."""
        is_of_cause = (self._cause == cause + 1).astype(float)
        incidence = np.cumsum(self._jump * is_of_cause, axis=-1)
        return incidence, incidence + self._survival_after_event * is_of_cause


def _closing_marks(cause: Ints) -> Ints:
    """Find the mark that ends each step, as a position in the flattened (replicate, mark) arrays.

    These are a replicate's events. The steps after its last event, of which there is at least one,
    all end at its last mark, which is no event.
    """
    n_replicates, n_marks = cause.shape
    events = np.flatnonzero(cause)
    n_events = np.bincount(events // n_marks, minlength=n_replicates)
    ends_in_event = np.arange(n_events.max() + 1) < n_events[:, None]
    last_mark = np.arange(1, n_replicates + 1)[:, None] * n_marks - 1
    closing = np.repeat(last_mark, ends_in_event.shape[1], axis=1)
    closing[ends_in_event] = events
    return closing


def _one_step_later(values: Floats, first: float) -> Floats:
    """What ends one step begins the next."""
    later = np.empty_like(values)
    later[..., 0], later[..., 1:] = first, values[..., :-1]
    return later
