"""The three ways to sum up a pair of curves over time. `--distance` names one."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

import numpy as np

from equirisk.core._types import Floats, Ints
from equirisk.core.question._window import Window

if TYPE_CHECKING:
    from equirisk.core.curves._estimates import Curves, Estimates


class Summary(ABC):
    """It picks the values that are compared. The distance is the largest contrast among them."""

    name: str
    title: str  # of the distance
    preposition: str  # before tau, in a claim
    at_every_time = False  # whether the margin binds the whole curve
    has_time = True  # whether the gap lies at one time

    @abstractmethod
    def of_steps(self, heights: Floats, starts: Floats, window: Window) -> Floats:
        """Pick from step functions, whose last axis is time. The answer keeps that axis."""

    @abstractmethod
    def of_estimates(self, curves: "Curves", cause: int) -> tuple["Estimates", Ints]:
        """Pick from a batch of estimated curves, and say which replicate each value belongs to."""

    @property
    def in_one_value(self) -> "Summary":
        """What a signed estimate and its interval speak of: the curves' means, or else tau."""
        return GAP_AT_END if self.has_time else self

    def weight_of_events(self, times: Floats, window: Window) -> Floats | float:
        """How much an event at each of these times counts towards the value that is compared."""
        return 1.0

    def time_of(self, position: int, starts: Floats, window: Window) -> float | None:
        """The time to which one of the values from `of_steps` belongs."""
        return float(starts[position])


class LargestGap(Summary):
    """max over t <= tau of the contrast at t: the distance of Lange et al."""

    name, title, preposition = "max", "Largest gap", "up to"
    at_every_time = True

    def of_steps(self, heights: Floats, starts: Floats, window: Window) -> Floats:
        return heights

    def of_estimates(self, curves: "Curves", cause: int) -> tuple["Estimates", Ints]:
        return curves.at_deciding_steps(cause)


class GapAtEnd(Summary):
    """The contrast at tau."""

    name, title, preposition = "end", "Gap at tau", "at"

    def of_steps(self, heights: Floats, starts: Floats, window: Window) -> Floats:
        return heights[..., -1:]

    def of_estimates(self, curves: "Curves", cause: int) -> tuple["Estimates", Ints]:
        n_replicates, n_steps = curves.start.shape
        replicates = np.arange(n_replicates)
        return curves.at_steps(cause, (replicates + 1) * n_steps - 1), replicates

    def time_of(self, position: int, starts: Floats, window: Window) -> float | None:
        return window.tau


class GapOfMeans(Summary):
    """The contrast between the curves' means: each is the area under it over the window's length.

    For a cause, that area is the restricted mean time lost to it.
    """

    name, title, preposition = "mean", "Mean gap", "on average up to"
    has_time = False

    def of_steps(self, heights: Floats, starts: Floats, window: Window) -> Floats:
        return heights @ np.diff(starts, append=window.tau)[:, None] / window.length

    def of_estimates(self, curves: "Curves", cause: int) -> tuple["Estimates", Ints]:
        return curves.mean(cause), np.arange(len(curves.start))

    def weight_of_events(self, times: Floats, window: Window) -> Floats | float:
        return (window.tau - times) / window.length

    def time_of(self, position: int, starts: Floats, window: Window) -> float | None:
        return None


LARGEST_GAP, GAP_AT_END, GAP_OF_MEANS = LargestGap(), GapAtEnd(), GapOfMeans()
SUMMARIES = {summary.name: summary for summary in (LARGEST_GAP, GAP_AT_END, GAP_OF_MEANS)}
