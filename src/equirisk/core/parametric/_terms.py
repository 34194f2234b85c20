"""The terms that a cause's hazard is a sum of. Each is a rate times a function of time.

Time is in units of tau. A shape of 0 gives a constant hazard, and the logarithm of the hazard is
linear in the shape, so the likelihood is concave. The functions here leave the rate out.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from equirisk.core._types import Flags, Floats

Exposure = tuple[Floats, Floats, Floats]  # a value, and its first two derivatives in the shape


@dataclass(frozen=True)
class Term(ABC):
    cause: int  # from 0

    @abstractmethod
    def hazard(self, shape: Floats, time: Floats) -> Floats:
        """The hazard at a rate of 1."""

    @abstractmethod
    def cumulative(self, shape: Floats, time: Floats) -> Floats:
        """Its integral from 0."""

    @abstractmethod
    def time_to(self, shape: Floats, cumulative: Floats) -> Floats:
        """The inverse of `cumulative`; infinite if it is never reached."""


@dataclass(frozen=True)
class ConstantTerm(Term):
    """1 after `start` and up to `stop`, and 0 elsewhere. It has no shape."""

    start: float = 0.0
    stop: float = np.inf

    def covers(self, time: Floats) -> Flags:
        """The first piece includes time 0 itself."""
        if self.start == 0:
            return time <= self.stop
        return (self.start < time) & (time <= self.stop)

    def hazard(self, shape: Floats, time: Floats) -> Floats:
        return self.covers(time).astype(float)

    def cumulative(self, shape: Floats, time: Floats) -> Floats:
        return self.time_covered(time)

    def time_to(self, shape: Floats, cumulative: Floats) -> Floats:
        time = cumulative + self.start
        return np.where(time <= self.stop, time, np.inf)

    def time_covered(self, time: Floats) -> Floats:
        """How much of this piece has passed by each time."""
        return np.clip(time, self.start, self.stop) - self.start


@dataclass(frozen=True)
class ShapedTerm(Term):
    """The hazard exp(shape * clock(t)), for a family's own clock.

    Its integral must be (exp(power * clock(t)) - its value at time 0) / power, where `power` is
    the shape plus a constant.
    """

    may_be_infinite_at_0: ClassVar[bool] = False

    @abstractmethod
    def clock(self, time: Floats) -> Floats:
        """The function of time in which the logarithm of the hazard is linear."""

    @abstractmethod
    def clock_speed(self, time: Floats) -> Floats | float:
        """Its derivative."""

    @abstractmethod
    def power(self, shape: Floats) -> Floats:
        """See the class's own description. It is never 0."""

    @abstractmethod
    def shape_limits(self, last_time: Floats) -> tuple[Any, Any]:
        """The lowest and highest shapes that are fitted, such that no exponential overflows."""

    @abstractmethod
    def exponential_and_growth(self, exponent: Floats) -> tuple[Floats, Floats]:
        """exp(exponent), and by how much it exceeds its value at time 0."""

    def hazard(self, shape: Floats, time: Floats) -> Floats:
        return np.exp(shape * self.clock(time))

    def cumulative(self, shape: Floats, time: Floats) -> Floats:
        power = self.power(shape)
        _, growth = self.exponential_and_growth(power * self.clock(time))
        return growth / power

    def cumulative_by_shape(self, shape: Floats, time: Floats) -> Floats:
        """The derivative of `cumulative` in the shape."""
        power, clock = self.power(shape), self.clock(time)
        exponential, growth = self.exponential_and_growth(power * clock)
        return (clock * exponential - growth / power) / power

    def exposure(self, shape: Floats, exits: Floats, entries: Floats | None) -> Exposure:
        """The sum over patients of cumulative(exit) - cumulative(entry), with two derivatives.

        `exits` and `entries` are on this term's clock, with a row for each shape. If G is the sum
        of the growths, then power * exposure = G, which is differentiated twice.
        """
        power = self.power(shape)
        growth = self._total_growth(power, exits)
        if entries is not None:
            growth -= self._total_growth(power, entries)
        exposure = growth[0] / power
        first_derivative = (growth[1] - exposure) / power
        second_derivative = (growth[2] - 2 * first_derivative) / power
        return exposure, first_derivative, second_derivative

    def _total_growth(self, power: Floats, clock: Floats) -> Floats:
        """G and its first two derivatives in the power."""
        terms, growth = self.exponential_and_growth(power[:, None] * clock)
        total = growth.sum(axis=1)
        terms *= clock
        first_derivative = terms.sum(axis=1)
        terms *= clock
        return np.array([total, first_derivative, terms.sum(axis=1)])
