"""The one interface to estimated curves, however they were computed."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from equirisk.core._types import Flags, Floats, Ints
from equirisk.core.curves._too_few import RiskTable
from equirisk.core.question._window import Window


@dataclass(frozen=True)
class Estimates:
    """Estimated probabilities, with the group as first axis."""

    probability: Floats
    variance: Floats
    one_event: Floats  # how far one further event would move the estimate

    @property
    def effective_size(self) -> Floats:
        """The size of a binomial sample that is as precise; without censoring, the group's own.

        It is (p (1 - p) + w) / (v + w^2), for an estimate p with variance v. That is p (1 - p) / v
        with one further event of size w counted in, so that an estimate of 0 is not certain.
        """
        p, one_event = self.probability, np.maximum(self.one_event, 1e-12)
        return (p * (1 - p) + one_event) / (self.variance + one_event * one_event)

    def take(self, positions: Ints) -> "Estimates":
        """Pick by position among all the values of a group, counted over all further axes."""
        arrays = (self.probability, self.variance, self.one_event)
        return Estimates(*(values.reshape(2, -1).take(positions, axis=1) for values in arrays))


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

    @property
    def lengths(self) -> Floats:
        return np.diff(self.start, axis=1, append=self.window.tau)

    @property
    def real_steps(self) -> Flags:
        """The steps that have a length, and the last one, which may hold tau alone."""
        is_real = self.lengths > 0
        is_real[:, -1] = True
        return is_real

    def _one_event_on_mean(self, one_event: Floats) -> Floats:
        """An event moves the mean by its own size, times the share of the window still to come."""
        share_to_come = (self.window.tau - self.start) / self.window.length
        return (one_event * share_to_come).max(axis=-1)
