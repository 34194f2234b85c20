"""The one interface to estimated curves, however they were computed."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from equirisk.core._intervals import critical_score
from equirisk.core._types import Flags, Floats, Ints
from equirisk.core.curves._too_few import RiskTable
from equirisk.core.question._contrast import Contrast
from equirisk.core.question._window import Window


@dataclass(frozen=True)
class Estimates:
    """Estimated probabilities, with the group as first axis."""

    probability: Floats
    variance: Floats
    one_event: Floats  # how far one further event would move the estimate
    correction: Floats | None = None  # what a test adds to the variance, for few clusters
    covariance: Floats | None = None  # between the groups; its first axis has length 1
    unclustered: Floats | None = None  # the variance without clusters; a whole curve lacks it

    @property
    def tested_variance(self) -> Floats:
        return self.variance if self.correction is None else self.variance + self.correction

    @property
    def effective_size(self) -> Floats:
        """The size of a binomial sample that is as precise; without censoring, the group's own.

        It is (p (1 - p) + w) / (v + w^2), for an estimate p with variance v. That is p (1 - p) / v
        with one further event of size w counted in, so that an estimate of 0 is not certain.
        """
        p, one_event = self.probability, np.maximum(self.one_event, 1e-12)
        return (p * (1 - p) + one_event) / (self.tested_variance + one_event * one_event)

    def sizes_for(self, contrast: Contrast) -> Floats:
        """The sizes of two independent samples whose contrast is as precise as this one.

        Both effective sizes are multiplied by the contrast's variance without the covariance over
        that with it, by the delta method.
        """
        if self.covariance is None:
            return self.effective_size
        one_event = np.maximum(self.one_event, 1e-12)
        slope = contrast.slopes(self.probability + one_event)
        apart = (slope**2 * (self.tested_variance + one_event**2)).sum(axis=0)
        return self.effective_size * apart / (apart - 2 * slope.prod(axis=0) * self.covariance[0])

    def contrast_with_limits(
        self, contrast: Contrast, alpha: float, degrees_of_freedom: float
    ) -> tuple[Floats, Floats, Floats]:
        """The second group against the first, with limits that are each one-sided at level alpha.

        NaN stands for a ratio of 0 to 0, and for the limits at an alpha of one half or more.
        """
        probability, size = self.probability[::-1], self.sizes_for(contrast)[::-1]
        value = np.where(contrast.is_defined(probability), contrast.value(probability), np.nan)
        if alpha >= 0.5:
            return value, value * np.nan, value * np.nan
        z = critical_score(alpha, degrees_of_freedom)
        return value, *contrast.interval(probability, size, z)

    def take(self, positions: Ints) -> "Estimates":
        """Pick by position among all the values of a group, counted over all further axes."""
        known = {name: values for name, values in vars(self).items() if values is not None}
        return Estimates(
            **{name: a.reshape(len(a), -1).take(positions, axis=1) for name, a in known.items()}
        )


class Curves(ABC):
    """Two groups' step functions over a window, for a batch. Arrays end in (replicate, step).

    The groups share their steps. A step runs from its `start` to the next one's, and the last
    includes tau. Steps without length stand inside ties or pad the batch, and mean nothing.
    Causes are counted from 0; with several states, the states take their place.
    """

    window: Window
    start: Floats
    untestable: Flags  # for each replicate: a group has too few at risk at some time

    @abstractmethod
    def on_steps(self, cause: int) -> Estimates:
        """The probability of a cause on every step."""

    @abstractmethod
    def mean(self, cause: int) -> Estimates:
        """Its average over the window, of shape (group, replicate)."""

    @abstractmethod
    def deciding_steps(self, cause: int) -> Flags:
        """The only steps that a test of the whole curve has to look at.

        While neither group's estimate changes, fewer and fewer patients stand behind it. So of each
        run of steps with equal estimates, the last has the widest confidence limits.
        """

    @abstractmethod
    def risk_table(self) -> RiskTable:
        """The numbers at risk in the first data set, to explain why it is untestable."""

    def at_steps(self, cause: int, positions: Ints) -> Estimates:
        """The same as `on_steps(cause).take(positions)`, which may take less time."""
        return self.on_steps(cause).take(positions)

    def at_deciding_steps(self, cause: int) -> tuple[Estimates, Ints]:
        """The estimates on the `deciding_steps`, and the replicate to which each belongs."""
        chosen = np.flatnonzero(self.deciding_steps(cause))
        return self.on_steps(cause).take(chosen), chosen // self.start.shape[1]

    def heights(self, cause: int) -> Floats:
        """The probabilities of `on_steps` alone."""
        return self.on_steps(cause).probability

    def steps_in_force(self, times: Floats) -> Ints:
        """The step of the first data set in which each of these times lies."""
        real = np.flatnonzero(self.real_steps[0])
        return real[np.searchsorted(self.start[0, real], times, "right") - 1]

    @property
    def degrees_of_freedom_each(self) -> Floats:
        """Those of Student's t, which clusters call for. Without clusters they are infinite."""
        return np.full(len(self.start), np.inf)

    @property
    def degrees_of_freedom(self) -> float:
        """Those of the first data set."""
        return float(self.degrees_of_freedom_each[0])

    @property
    def lengths(self) -> Floats:
        return np.diff(self.start, axis=1, append=self.window.tau)

    @cached_property
    def real_steps(self) -> Flags:
        """The steps that have a length, and the last one, which may hold tau alone."""
        is_real = self.lengths > 0
        is_real[:, -1] = True
        return is_real

    def _one_event_on_mean(self, one_event: Floats) -> Floats:
        """An event moves the mean by its own size, times the share of the window still to come."""
        share_to_come = (self.window.tau - self.start) / self.window.length
        return (one_event * share_to_come).max(axis=-1)
