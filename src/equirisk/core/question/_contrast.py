"""How one group's probability is set against another's."""

from abc import ABC, abstractmethod

import numpy as np

from equirisk.core._types import Floats
from equirisk.core.question import _score


class Contrast(ABC):
    """Arrays have two groups on their first axis, and the contrast grows with the first of them.

    `size` is the effective sample size behind each probability.
    """

    name: str  # as `--contrast` spells it, and as a noun in a sentence
    no_effect: float  # its value for equal groups; a margin must lie above this
    largest: float  # a margin must lie below this, and nothing is known of a bound that reaches it
    default_distance = "max"  # where `--distance` is not given
    operator: str  # between the groups' names, in the label of a figure
    two_sided_claim: str  # with fields for the groups' labels and for the margin
    one_sided_claim: str

    @abstractmethod
    def value(self, probability: Floats) -> Floats:
        """The contrast itself."""

    @abstractmethod
    def reversed(self, value: Floats) -> Floats:
        """What a value becomes when the groups change places."""

    @abstractmethod
    def score(self, probability: Floats, size: Floats, margin: Floats | float) -> Floats:
        """A standard normal statistic for contrast = margin, which is negative below the margin."""

    @abstractmethod
    def upper_limit(self, probability: Floats, size: Floats, z: float) -> Floats:
        """The margin at which the score is -z."""

    def in_either_order(self, value: Floats) -> Floats:
        """The larger of a value and its reverse."""
        return np.maximum(value, self.reversed(value))

    def rough_upper_limit(self, probability: Floats, size: Floats, z: float) -> Floats:
        """A cheap guess at `upper_limit`. It only decides which limits are solved for first."""
        return self.value(probability)


class Difference(Contrast):
    name = "difference"
    no_effect = 0.0
    largest = 1.0
    operator = "\N{MINUS SIGN}"
    two_sided_claim = "differs between the groups by less than {margin}"
    one_sided_claim = "in group {second!r} exceeds that in group {first!r} by less than {margin}"

    def value(self, probability: Floats) -> Floats:
        return probability[0] - probability[1]

    def reversed(self, value: Floats) -> Floats:
        return -value

    def in_either_order(self, value: Floats) -> Floats:
        return np.abs(value)  # in one pass, since every bootstrap draw needs it

    def score(self, probability: Floats, size: Floats, margin: Floats | float) -> Floats:
        return _score.score(probability, size, margin)

    def upper_limit(self, probability: Floats, size: Floats, z: float) -> Floats:
        return _score.upper_limit(probability, size, z)

    def rough_upper_limit(self, probability: Floats, size: Floats, z: float) -> Floats:
        """Wald's limit, with one event added so that an estimate of 0 has a variance."""
        variance = (probability * (1 - probability) + 1 / size) / size
        return self.value(probability) + z * np.sqrt(variance[0] + variance[1])


DIFFERENCE = Difference()
CONTRASTS: dict[str, Contrast] = {contrast.name: contrast for contrast in (DIFFERENCE,)}
