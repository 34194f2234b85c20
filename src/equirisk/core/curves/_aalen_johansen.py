"""The Aalen-Johansen estimator for competing risks, with its Greenwood-type variance.

With F a cause's curve, S the event-free share and Y the number at risk, the variance at t is the
sum over events s <= t of (F(t) - x)^2 / (Y (Y - 1)), where x is F(s), plus S(s) if the event is
of that cause. That is what R's etm gives and, without delayed entry, `survfit` too.
"""

import numpy as np

from equirisk.core._data import Rows
from equirisk.core._types import Flags, Floats
from equirisk.core.curves._estimates import Curves, Shares
from equirisk.core.curves._risk_sets import RiskSets


class AalenJohansen(Curves):
    """Step 0 starts at the origin, and step i at the i-th event of either group."""

    def __init__(self, groups: tuple[Rows, Rows], tau: float, landmark: float | None) -> None:
        risk = RiskSets.of(groups, tau, landmark)
        replicates, marks = risk.time.shape
        self.tau, self.untestable = tau, np.asarray(risk.thin.any(axis=(0, 2)))

        # Gather each replicate's events on the left, and pad with its last mark, as no event.
        events = np.flatnonzero(risk.cause)
        counts = np.bincount(events // marks, minlength=replicates)
        filled = np.arange(counts.max() + 1) < counts[:, None]
        mark = np.repeat(np.arange(1, replicates + 1)[:, None] * marks - 1, filled.shape[1], axis=1)
        mark[filled] = events

        def at_ends(by_group: Floats) -> Floats:
            return by_group.reshape(2, -1).take(mark, axis=1)

        def at_starts(by_group: Floats) -> Floats:
            return _shifted(at_ends(by_group), 0)

        self.start = _shifted(np.minimum(risk.time.take(mark), tau), landmark or 0.0)
        self._cause = _shifted(risk.cause.take(mark), 0)
        self._weight = at_ends(np.maximum.accumulate(risk.weight, axis=-1))
        own, at_risk = at_starts(risk.has_event), np.maximum(at_starts(risk.at_risk), 1)
        self._mass = own * at_starts(risk.event_free) / at_risk
        self._left = self._mass * (at_risk - 1)
        self._greenwood = (own & (at_risk > 1)) / np.maximum(at_risk * (at_risk - 1), 1)
        self._greenwood_sum = np.cumsum(self._greenwood, axis=-1)
        self._real = super().real_steps

    @property
    def real_steps(self) -> Flags:
        return self._real

    def steps(self, cause: int) -> Shares:
        curve, centre = self._curve(cause)
        term = self._greenwood * centre
        variance = curve * self._greenwood_sum
        variance -= 2 * np.cumsum(term, axis=-1)
        variance *= curve
        variance += np.cumsum(term * centre, axis=-1)
        return Shares(np.minimum(curve, 1), np.maximum(variance, 0), self._weight)

    def mean(self, cause: int) -> Shares:
        curve, centre = self._curve(cause)
        span = self.tau - self.start[:, :1]
        to_come = (self.tau - self.start) / span
        # Running sums, since the order of `np.sum` would depend on the batch's padding.
        after = np.cumsum((curve * self.lengths / span)[..., ::-1], axis=-1)[..., ::-1]
        variance = np.cumsum(self._greenwood * (after - centre * to_come) ** 2, axis=-1)[..., -1]
        weight = (self._weight * to_come).max(axis=-1)
        return Shares(np.minimum(after[..., 0], 1), variance, weight)

    def weakest_steps(self, cause: int) -> Flags:
        # A real step is the last of its height if the cause has an event before the next real one.
        real = np.flatnonzero(self._real)
        so_far = np.cumsum(self._cause == cause + 1, dtype=np.int32).take(real)
        weakest = np.zeros(self.start.shape, bool)
        weakest.put(real[:-1], so_far[1:] > so_far[:-1])
        weakest[:, -1] = True
        return weakest

    def _curve(self, cause: int) -> tuple[Floats, Floats]:
        of_cause = (self._cause == cause + 1).astype(float)
        curve = np.cumsum(self._mass * of_cause, axis=-1)
        return curve, curve + self._left * of_cause


def _shifted(values: Floats, first: float) -> Floats:
    moved = np.empty_like(values)
    moved[..., 0], moved[..., 1:] = first, values[..., :-1]
    return moved
