"""Estimated curves of two groups on common steps."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from equirisk.core._types import Flags, Floats, Ints


@dataclass(frozen=True)
class Shares:
    """Estimates between 0 and 1, with the group as first axis."""

    value: Floats
    variance: Floats
    weight: Floats  # how far one further event would move the estimate

    @property
    def size(self) -> Floats:
        """The size of a binomial sample that is as precise; without censoring, the group's.

        One further event is counted in, so that an estimate of 0 is not taken as certain.
        """
        weight = np.maximum(self.weight, 1e-12)
        return (self.value * (1 - self.value) + weight) / (self.variance + weight * weight)

    def take(self, flat: Ints) -> "Shares":
        return Shares(*(a.reshape(2, -1).take(flat, axis=1) for a in vars(self).values()))


class Curves(ABC):
    """Step functions from an origin to tau, for a batch. Arrays end in (replicate, step).

    A step runs from its `start` to the next one's, and the last includes tau. Steps without
    length stand inside ties or pad the batch, and mean nothing.
    """

    start: Floats
    tau: float
    untestable: Flags  # (replicate,)

    @abstractmethod
    def steps(self, cause: int) -> Shares:
        """The probability of a cause, counted from 0, on every step."""

    @abstractmethod
    def mean(self, cause: int) -> Shares:
        """Its average over time, of shape (group, replicate)."""

    @property
    def lengths(self) -> Floats:
        return np.diff(self.start, axis=1, append=self.tau)

    @property
    def real_steps(self) -> Flags:
        real = self.lengths > 0
        real[:, -1] = True
        return real

    def weakest_steps(self, cause: int) -> Flags:
        """Steps that stand for all: of those with equal estimates, the last is the least sure."""
        return self.real_steps
