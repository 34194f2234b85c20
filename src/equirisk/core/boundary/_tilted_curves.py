"""Move two groups' Aalen-Johansen curves onto the margin, and draw patients from them.

The curves give each group a distribution over the outcomes: a cause at a time, or no event by tau.
For the cause and direction with the largest p-value, the odds of that cause are multiplied by
exp(t / n) in the higher group and divided by it in the lower, where n is each group's size. To
first order, this exponential tilt is the move that the likelihood resists least (Efron 1981,
Canadian Journal of Statistics 9). The tilt t is chosen so that the distance is the margin.
"""

from dataclasses import replace

import numpy as np

from equirisk.core._data import Rows
from equirisk.core._method import boundary, distance
from equirisk.core._streams import positions, uniforms, words
from equirisk.core._types import Floats, Keys, Margin
from equirisk.core.boundary._resampled import LikeTheData
from equirisk.core.curves._censoring_times import CensoringTimes
from equirisk.core.curves._plain_curves import PlainCurves
from equirisk.core.curves._pointwise import PointwiseTests
from equirisk.core.question._estimand import Estimand

_LARGEST_TILT = 40.0  # in the log odds of the smaller group
_SPREAD_OVER = 20  # times, for a cause that has no event in either group


class OutOfReachError(Exception):
    """No curves with events at the data's times have means as far apart as the margin."""


class TiltedCurves(LikeTheData):
    """`on_boundary` is false if the estimate lies inside the null hypothesis, and is not moved."""

    def __init__(
        self, groups: tuple[Rows, Rows], n_causes: int, estimand: Estimand, margin: Margin
    ) -> None:
        super().__init__(n_causes)
        self._estimand, self._margin = estimand, margin
        self._groups = [rows.take(0) for rows in groups]
        self._censoring = [CensoringTimes(rows) for rows in self._groups]
        curves = PlainCurves(groups, estimand.window)
        self.times, self.masses = _masses(curves, n_causes)
        estimate = self.distance(self.masses)
        self.on_boundary = estimate <= boundary(margin)
        if estimate < boundary(margin):
            self._move_to_boundary(*self._weakest_branch(curves))

    def distance(self, masses: Floats) -> float:
        """That of the curves with these jumps, of shape (group, cause, time)."""
        gaps = self._estimand.gaps_of_steps(np.cumsum(masses, axis=-1), self.times)
        return distance(gaps[self._estimand.tested(self.n_causes), None], self._margin).item()

    def draw(self, group: int, keys: Keys) -> Rows:
        """Invert the distribution of the outcomes in order of time, given no event by entry."""
        rows = self._groups[group]
        at = positions(words(keys, f"group {group}")[:, None], np.arange(len(rows.exit)))
        cumulative = np.cumsum(self.masses[group].T)
        entry = rows.entry_or_zero
        times_passed = np.where(entry > 0, np.searchsorted(self.times, entry, "right"), 0)
        before_entry = np.append(0, cumulative)[times_passed * self.n_causes]
        level = before_entry + (1 - before_entry) * uniforms(at, "outcome")
        step, cause = np.divmod(np.searchsorted(cumulative, level, "right"), self.n_causes)
        event_time = np.append(self.times, np.inf)[step]
        censoring_time = self._censoring[group].draw(at)
        return Rows(
            np.minimum(event_time, censoring_time),
            np.where(event_time <= censoring_time, cause + 1, 0).astype(np.int8),
            None if rows.entry is None else np.broadcast_to(entry, at.shape),
        )

    def _weakest_branch(self, curves: PlainCurves) -> tuple[int, int]:
        """The higher group and the cause of the comparison with the largest p-value."""
        estimand, p_values = self._estimand, []
        for high in estimand.side.higher_groups:
            one_way = replace(estimand, side=replace(estimand.side, higher_groups=(high,)))
            tests = PointwiseTests.of(curves, self.n_causes, one_way)
            p_values.append(tests.p_values(self._margin)[:, 0])
        direction, position = np.unravel_index(np.argmax(p_values), np.shape(p_values))
        high, cause = (
            estimand.side.higher_groups[direction],
            estimand.tested(self.n_causes)[position],
        )
        return (1 - high if cause in estimand.benefits else high), cause

    def _move_to_boundary(self, high: int, cause: int) -> None:
        from scipy.optimize import brentq  # slow to import, and only this check needs it

        sizes = np.array([len(rows.exit) for rows in self._groups])
        speed = np.where(np.arange(2) == high, 1, -1) * sizes.min() / sizes
        # Odds of 0 or infinity cannot be tilted. So as the tilt sets in, each group gains up to
        # half a patient with the cause, at the times of both groups' events, and half without.
        pooled = self.masses[:, cause].sum(axis=0)
        if not pooled.any():
            pooled = np.isin(self.times, _even_times(self._estimand.window.tau)).astype(float)
        estimate = self.masses

        def tilted(tilt: float) -> Floats:
            half_patient = min(tilt, 1) * 0.5 / sizes
            masses = estimate.copy()
            no_event = np.maximum(1 - masses.sum(axis=(1, 2)), 0) + half_patient
            masses[:, cause] += half_patient[:, None] * pooled / pooled.sum()
            masses[:, cause] *= np.exp(tilt * speed)[:, None]
            return masses / (masses.sum(axis=(1, 2)) + no_event)[:, None, None]

        def miss(tilt: float) -> float:
            return self.distance(tilted(tilt)) - boundary(self._margin)

        farthest = _LARGEST_TILT * sizes.max() / sizes.min()
        farthest = min(farthest, 600.0)  # beyond it, the exponential overflows
        if miss(farthest) < 0:
            raise OutOfReachError
        self.masses = tilted(brentq(miss, 0, farthest, xtol=1e-12))


def _masses(curves: PlainCurves, n_causes: int) -> tuple[Floats, Floats]:
    """Times from 0 to tau, and the curves' jumps at them, of shape (group, cause, time)."""
    times = np.union1d(curves.start[0, curves.real_steps[0]], _even_times(curves.window.tau))
    in_force = curves.steps_in_force(times)
    heights = [curves.on_steps(cause).take(in_force).probability for cause in range(n_causes)]
    return times, np.diff(np.stack(heights, axis=1), axis=-1, prepend=0)


def _even_times(tau: float) -> Floats:
    return np.linspace(0, tau, _SPREAD_OVER + 1)[1:]
