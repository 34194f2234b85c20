"""The quantity that is tested against the margin, in the sense of ICH E9(R1)."""

from dataclasses import dataclass

import numpy as np

from equirisk.core._types import Floats
from equirisk.core.question._contrast import DIFFERENCE, Contrast
from equirisk.core.question._summary import LARGEST_GAP, Summary
from equirisk.core.question._window import Window


@dataclass(frozen=True)
class Side:
    """In which of the groups a higher probability counts against the claim."""

    higher_groups: tuple[int, ...]  # counted from 0
    claim: str


TWO_SIDED = Side((0, 1), "Similarity")
ONE_SIDED = Side((1,), "Non-inferiority")


@dataclass(frozen=True)
class Estimand:
    """It reduces two groups' curves, estimated or true, to one gap for each cause that is tested.

    The distance is the largest of those gaps. Causes are counted from 0 here; with several states,
    the states take their place.
    """

    window: Window
    contrast: Contrast = DIFFERENCE
    summary: Summary = LARGEST_GAP
    side: Side = TWO_SIDED
    named_causes: tuple[int, ...] = ()  # none stands for all
    initial_state: int | None = None  # it is not compared unless it is named
    noun: str = "cause"  # or "state"
    benefits: tuple[int, ...] = ()  # the causes of which more is better, for one side

    def tested(self, n_causes: int) -> list[int]:
        """The causes that are compared, in the order of their margins."""
        if self.named_causes:
            return list(self.named_causes)
        return [cause for cause in range(n_causes) if cause != self.initial_state]

    def is_the_papers(self, n_causes: int) -> bool:
        """Whether this is the largest absolute gap over all causes and times."""
        has_all_causes = len(self.tested(n_causes)) == n_causes
        return has_all_causes and self.summary.at_every_time and self.side is TWO_SIDED

    def oriented(self, by_group: Floats, cause: int) -> Floats:
        """For a benefit the groups change places, so that a higher second value is always worse."""
        return by_group[::-1] if cause in self.benefits else by_group

    def all_oriented(self, by_group_and_cause: Floats) -> Floats:
        if not self.benefits:
            return by_group_and_cause
        by_cause = enumerate(by_group_and_cause.swapaxes(0, 1))
        return np.stack([self.oriented(by_group, cause) for cause, by_group in by_cause], axis=1)

    def directions(self, by_group: Floats) -> list[Floats]:
        """Order the two groups as (higher, lower), once for each direction that counts."""
        return [by_group[::-1] if higher else by_group for higher in self.side.higher_groups]

    def gap(self, probability: Floats) -> Floats:
        """The contrast between the groups on the first axis, in its worst direction."""
        return self.excess(self.contrast.value(probability[::-1]))

    def excess(self, second_against_first: Floats) -> Floats:
        """What counts of a contrast: itself, or with two sides the worse of it and its reverse."""
        if self.side is TWO_SIDED:
            return self.contrast.in_either_order(second_against_first)
        return second_against_first

    @property
    def lowest_gap(self) -> float:
        """No gap between probabilities is below this."""
        if self.side is TWO_SIDED:
            return self.contrast.no_effect
        return float(self.contrast.reversed(np.array(self.contrast.largest)))

    def gaps_of_steps(self, heights: Floats, starts: Floats) -> Floats:
        """Every cause's gap between step functions of shape (group, cause, step)."""
        values = self.summary.of_steps(self.all_oriented(heights), starts, self.window)
        return self.gap(values).max(axis=-1)

    def time_of_gap(self, heights: Floats, starts: Floats) -> float | None:
        """When the gap of one cause's `oriented` curves is first reached. A mean has no time."""
        gaps = self.gap(self.summary.of_steps(heights, starts, self.window))
        return self.summary.time_of(int(gaps.argmax()), starts, self.window)
