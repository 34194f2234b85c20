"""The terms that a cause's hazard is a sum of. Each is a rate times a function of time.

Time is in units of tau. A shape of 0 gives a constant hazard, and the logarithm of the hazard is
linear in the shape, so the likelihood is concave.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from equirisk.core._types import Flags, Floats

Exposure = tuple[Floats, Floats, Floats]  # the integral over all time at risk, and two derivatives


@dataclass(frozen=True)
class Term(ABC):
    cause: int  # from 0

    @abstractmethod
    def hazard(self, shape: Floats, time: Floats) -> Floats: ...

    @abstractmethod
    def cumulative(self, shape: Floats, time: Floats) -> Floats: ...

    @abstractmethod
    def time_to(self, shape: Floats, cumulative: Floats) -> Floats:
        """The inverse of `cumulative`; infinite if it is never reached."""


@dataclass(frozen=True)
class Piece(Term):
    """Constant after `start` and up to `stop`, and 0 elsewhere."""

    start: float = 0.0
    stop: float = np.inf

    def holds(self, time: Floats) -> Flags:
        return (time <= self.stop) & (time > (self.start or -1))

    def hazard(self, shape: Floats, time: Floats) -> Floats:
        return self.holds(time).astype(float)

    def cumulative(self, shape: Floats, time: Floats) -> Floats:
        return np.clip(time, self.start, self.stop) - self.start

    def time_to(self, shape: Floats, cumulative: Floats) -> Floats:
        time = cumulative + self.start
        return np.where(time <= self.stop, time, np.inf)


@dataclass(frozen=True)
class Shaped(Term):
    """exp(shape * clock(time))."""

    @abstractmethod
    def clock(self, time: Floats) -> Floats: ...

    @abstractmethod
    def power(self, shape: Floats) -> Floats:
        """The cumulative hazard is a multiple of exp(power * clock), less its value at 0."""

    @abstractmethod
    def limits(self, last_time: Floats) -> tuple[Any, Any]:
        """The shapes that are fitted."""

    @abstractmethod
    def _grown(self, exponent: Floats) -> tuple[Floats, Floats]:
        """The exponential, and how much it has grown since time 0."""

    def hazard(self, shape: Floats, time: Floats) -> Floats:
        return np.exp(shape * self.clock(time))

    def cumulative(self, shape: Floats, time: Floats) -> Floats:
        power = self.power(shape)
        return self._grown(power * self.clock(time))[1] / power

    def cumulative_slope(self, shape: Floats, time: Floats) -> Floats:
        power, clock = self.power(shape), self.clock(time)
        whole, grown = self._grown(power * clock)
        return (clock * whole - grown / power) / power

    def exposure(self, shape: Floats, exits: Floats, entries: Floats | None) -> Exposure:
        """`exits` and `entries` are on this term's clock, with a row for each shape."""
        power = self.power(shape)
        sums = self._sums(power, exits)
        if entries is not None:
            sums -= self._sums(power, entries)
        total = sums[0] / power
        slope = (sums[1] - total) / power
        return total, slope, (sums[2] - 2 * slope) / power

    def _sums(self, power: Floats, clock: Floats) -> Floats:
        whole, grown = self._grown(power[:, None] * clock)
        total = grown.sum(axis=1)
        whole *= clock
        first = whole.sum(axis=1)
        whole *= clock
        return np.array([total, first, whole.sum(axis=1)])


@dataclass(frozen=True)
class Weibull(Shaped):
    """time^shape; the usual Weibull shape is one more."""

    def clock(self, time: Floats) -> Floats:
        return np.log(np.maximum(time, 1e-300))

    def power(self, shape: Floats) -> Floats:
        return shape + 1

    def limits(self, last_time: Floats) -> tuple[Any, Any]:
        return -0.9, np.minimum(30, 300 / np.maximum(np.abs(self.clock(last_time)), 1)) - 1

    def time_to(self, shape: Floats, cumulative: Floats) -> Floats:
        return np.exp(np.log(cumulative * (shape + 1)) / (shape + 1))

    def _grown(self, exponent: Floats) -> tuple[Floats, Floats]:
        whole = np.exp(exponent)
        return whole, whole


@dataclass(frozen=True)
class Gompertz(Shaped):
    def clock(self, time: Floats) -> Floats:
        return time

    def power(self, shape: Floats) -> Floats:
        return np.where(np.abs(shape) < _FLAT, _FLAT, shape)

    def limits(self, last_time: Floats) -> tuple[Any, Any]:
        return -500.0, 100 / np.maximum(last_time, 1)

    def time_to(self, shape: Floats, cumulative: Floats) -> Floats:
        power = self.power(shape)
        return np.log1p(np.maximum(cumulative * power, -1)) / power

    def _grown(self, exponent: Floats) -> tuple[Floats, Floats]:
        grown = np.expm1(exponent)
        return grown + 1, grown

    def exposure(self, shape: Floats, exits: Floats, entries: Floats | None) -> Exposure:
        total, slope, bend = super().exposure(shape, exits, entries)
        # The derivatives cancel near a shape of 0, so a series takes over there.
        flat = np.flatnonzero(np.abs(shape) * exits.max(axis=1) < 1e-3)
        if flat.size:
            moments = [
                (exits[flat] ** k - (0 if entries is None else entries[flat] ** k)).sum(axis=1) / k
                for k in (2, 3, 4)
            ]
            near = shape[flat]
            slope[flat] = moments[0] + near * (moments[1] + near * moments[2] / 2)
            bend[flat] = moments[1] + near * moments[2]
        return total, slope, bend


_FLAT = 1e-9
