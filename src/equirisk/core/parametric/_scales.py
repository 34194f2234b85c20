"""The distance between two groups' fitted hazards. A scale says what is compared."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from equirisk.core._types import Flags, Floats, Ints
from equirisk.core.parametric._model import Fit, Model
from equirisk.core.question._estimand import Estimand
from equirisk.core.question._window import Window

_BISECTIONS = 26


@dataclass(frozen=True)
class Constraint:
    """How a fit is put on the margin, by scaling one cause's hazard in the higher group.

    The derivatives are those of that group's value less the other's, after the scaling.
    """

    factor: Floats  # NaN if the margin is out of reach
    by_rate: Floats  # (group, term, problem)
    by_shape: Floats
    by_time: Floats


class Scale(ABC):
    """Time is in units of tau, and values are compared from `first` to `last`.

    `spans` are the stretches of that time, between breaks, on which the difference is smooth.
    """

    def __init__(self, model: Model, estimand: Estimand, first: float, last: float) -> None:
        self.model, self.estimand = model, replace(estimand, window=Window(1.0))
        self.tested = estimand.tested(model.n_causes)
        breaks = [time for time in model.breaks if first < time < last]
        self.spans = list(pairwise([first, *breaks, last]))
        near_start = first + (last - first) * np.geomspace(1e-5, 0.04, 14)
        beside_breaks = np.outer(breaks, [1, 1 + 1e-12]).ravel()
        self.grid = np.unique(
            np.concatenate([near_start, np.linspace(first, last, 41), beside_breaks])
        )

    @abstractmethod
    def on_grid(self, fit: Fit) -> Floats:
        """Each group's values, of shape (group, cause, problem, time), to about five digits."""

    @abstractmethod
    def values(self, fit: Fit, time: Floats) -> Floats:
        """The same in full precision, at one time a problem: (group, cause, problem)."""

    @abstractmethod
    def slopes(self, fit: Fit, time: Floats) -> Floats:
        """Their derivatives in time."""

    @abstractmethod
    def meet_margin(
        self, fit: Fit, cause: Ints, high: Ints, time: Floats, margin: float
    ) -> Constraint:
        """For each problem, make the cause's value at `time` that much greater in group `high`."""

    def distance(self, fit: Fit) -> Floats:
        return self.gaps(fit)[0].max(axis=0)

    def rough_distance(self, fit: Fit) -> Floats:
        """On the grid alone. Falling short makes a bootstrap draw a hit, which is the safe side."""
        values = self.on_grid(fit)[:, self.tested]
        return self.estimand.gaps_of_steps(values, self.grid).max(axis=0)

    def gaps(self, fit: Fit) -> tuple[Floats, Floats]:
        """Each tested cause's gap and its time, of shape (cause, problem)."""
        if self.estimand.summary.at_every_time:
            return self._largest_gaps(fit)
        at_tau = np.ones(fit.rate.shape[-1])
        gaps = self.estimand.gap(self.values(fit, at_tau)[:, self.tested])
        return gaps, np.ones(gaps.shape)

    def _largest_gaps(self, fit: Fit) -> tuple[Floats, Floats]:
        """Find the peak on the grid in each direction, then the time near it with equal slopes."""
        directions = self.estimand.directions(self.on_grid(fit)[:, self.tested])
        peaks = np.stack([(higher - lower).argmax(axis=-1) for higher, lower in directions])
        direction, position, problem = (index.ravel() for index in np.indices(peaks.shape))
        high, cause = (
            np.take(self.estimand.side.higher_groups, direction),
            np.take(self.tested, position),
        )
        each, fits, peak = np.arange(peaks.size), fit.take(problem), peaks.ravel()

        left = self.grid[np.maximum(peak - 1, 0)]
        right = self.grid[np.minimum(peak + 1, len(self.grid) - 1)]
        for _ in range(_BISECTIONS):
            middle = (left + right) / 2
            slopes = self.slopes(fits, middle)
            widens = slopes[high, cause, each] > slopes[1 - high, cause, each]
            left, right = np.where(widens, middle, left), np.where(widens, right, middle)

        times = np.stack([self.grid[peak], (left + right) / 2])
        sizes = np.array([self.estimand.gap(self.values(fits, t)[:, cause, each]) for t in times])
        sizes, times = (a.reshape(2 * len(peaks), *peaks.shape[1:]) for a in (sizes, times))
        return sizes.max(axis=0), np.take_along_axis(times, sizes.argmax(axis=0)[None], axis=0)[0]

    def _terms_and_signs(self, cause: Ints, high: Ints) -> tuple[Flags, Floats]:
        """Which terms are the cause's, (term, problem); and by group, +1 if higher, else -1."""
        is_own_term = self.model.cause_of_term[:, None] == cause
        return is_own_term, np.where(np.arange(2)[:, None] == high, 1.0, -1.0)
