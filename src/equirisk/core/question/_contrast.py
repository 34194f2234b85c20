"""How one group's probability is set against another's."""

import math
from abc import ABC, abstractmethod

import numpy as np

from equirisk.core._types import Flags, Floats
from equirisk.core.question import _ratio_score, _score


class Contrast(ABC):
    """Arrays have two groups on their first axis, and the contrast grows with the first of them.

    `size` is the effective sample size behind each probability.
    """

    name: str  # as `--contrast` spells it, and as a noun in a sentence
    no_effect: float  # its value for equal groups; a margin must lie above this
    largest: float  # a margin must lie below this, and nothing is known of a bound that reaches it
    default_distance = "max"  # where `--distance` is not given
    operator: str  # between the groups' names, in the label of a figure
    between_names: str  # the same, in plain text
    two_sided_claim: str  # with a field for the margin
    margin_in_words: str  # with the same field, to follow "within"
    is_relative = False  # whether it has a denominator; its axis is then logarithmic
    number_format: str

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
    def upper_limit(self, probability: Floats, size: Floats, z: Floats | float) -> Floats:
        """The margin at which the score is -z."""

    @abstractmethod
    def change_in_words(self, margin: float, is_fall: bool) -> str:
        """What a one-sided test rules out, as in "higher by 0.1 or more"."""

    @abstractmethod
    def slopes(self, probability: Floats) -> Floats:
        """How steeply the contrast changes with each probability, up to a common factor."""

    def is_defined(self, probability: Floats) -> Flags:
        """Whether `value` is an estimate, and not just a convention."""
        return np.ones(probability.shape[1:], bool)

    def interval(self, probability: Floats, size: Floats, z: float) -> tuple[Floats, Floats]:
        """The lower and the upper limit, each of which is one-sided."""
        lower = self.reversed(self.upper_limit(probability[::-1], size[::-1], z))
        return lower, self.upper_limit(probability, size, z)

    def in_either_order(self, value: Floats) -> Floats:
        """The larger of a value and its reverse."""
        return np.maximum(value, self.reversed(value))

    def rough_upper_limit(self, probability: Floats, size: Floats, z: Floats | float) -> Floats:
        """A cheap guess at `upper_limit`. No test or printed limit rests on it."""
        return self.value(probability)

    def may_score_above(
        self, probability: Floats, size: Floats, margin: Floats, level: Floats
    ) -> Flags:
        """False only where `score` is certain to be at most `level`. It may be cheaper to tell."""
        return ~(self.score(probability, size, margin) <= level)


class Difference(Contrast):
    name = "difference"
    no_effect = 0.0
    largest = 1.0
    operator = "\N{MINUS SIGN}"
    between_names = "minus"
    two_sided_claim = "differs between the groups by less than {margin}"
    margin_in_words = "{margin}"
    number_format = "+z.4f"

    def change_in_words(self, margin: float, is_fall: bool) -> str:
        return f"{'lower' if is_fall else 'higher'} by {margin:.6g} or more"

    def value(self, probability: Floats) -> Floats:
        return probability[0] - probability[1]

    def reversed(self, value: Floats) -> Floats:
        return -value

    def in_either_order(self, value: Floats) -> Floats:
        return np.abs(value)  # in one pass, since every bootstrap draw needs it

    def slopes(self, probability: Floats) -> Floats:
        return np.ones(probability.shape)

    def score(self, probability: Floats, size: Floats, margin: Floats | float) -> Floats:
        return _score.score(probability, size, margin)

    def upper_limit(self, probability: Floats, size: Floats, z: Floats | float) -> Floats:
        return _score.upper_limit(probability, size, z)

    def rough_upper_limit(self, probability: Floats, size: Floats, z: Floats | float) -> Floats:
        """Wald's limit, with one event added so that an estimate of 0 has a variance."""
        variance = (probability * (1 - probability) + 1 / size) / size
        return self.value(probability) + z * np.sqrt(variance[0] + variance[1])

    def may_score_above(
        self, probability: Floats, size: Floats, margin: Floats, level: Floats
    ) -> Flags:
        return _score.may_score_above(probability, size, margin, level)


class Ratio(Contrast):
    name = "ratio"
    no_effect = 1.0
    largest = math.inf
    default_distance = "end"
    operator = "/"
    between_names = "over"
    two_sided_claim = "differs between the groups by a factor of less than {margin}"
    margin_in_words = "a factor of {margin}"
    is_relative = True
    number_format = ".3f"

    def change_in_words(self, margin: float, is_fall: bool) -> str:
        if is_fall:
            return f"{1 / margin:.4g} times the control's or less"
        return f"{margin:.6g} times the control's or more"

    def value(self, probability: Floats) -> Floats:
        """Two probabilities of 0 count as equal."""
        first, second = probability
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(first == second, 1.0, first / second)

    def is_defined(self, probability: Floats) -> Flags:
        return (probability[0] > 0) | (probability[1] > 0)

    def reversed(self, value: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return 1 / value

    def slopes(self, probability: Floats) -> Floats:
        return 1 / probability

    def score(self, probability: Floats, size: Floats, margin: Floats | float) -> Floats:
        return _ratio_score.score(probability, size, margin)

    def upper_limit(self, probability: Floats, size: Floats, z: Floats | float) -> Floats:
        return _ratio_score.upper_limit(probability, size, z)


DIFFERENCE, RATIO = Difference(), Ratio()
CONTRASTS: dict[str, Contrast] = {contrast.name: contrast for contrast in (DIFFERENCE, RATIO)}
