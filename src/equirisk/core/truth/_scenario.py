"""The law of the events in two groups, before any censoring."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from equirisk._errors import InputError
from equirisk.core._data import Sample
from equirisk.core._outcome import Failure
from equirisk.core._streams import uniforms
from equirisk.core._types import Floats, Ints, Keys
from equirisk.core.truth._censoring import Censoring
from equirisk.core.truth._hazards import Groups, Hazard, as_hazard, parse_cause, plain_cause
from equirisk.core.truth._quadrature import cumulative_incidence, mesh_for

_HAZARD_RANGE = (1e-12, 1e6)  # of a cumulative hazard at tau
_CERTAIN = np.array(50.0)  # a cumulative hazard that nobody survives
_MOST_STEPS = 10_000  # of rounded times, up to tau


class Scenario(ABC):
    step: float | None = None  # times are rounded up to its multiples
    origin: float = 0.0  # with delayed entry, nobody enters before it

    @property
    @abstractmethod
    def causes(self) -> int:
        """Their number."""

    @property
    @abstractmethod
    def content(self) -> Any:
        """The scenario as plain data, free of names; it keys the random streams."""

    @abstractmethod
    def draw(self, group: int, at: Keys) -> tuple[Floats, Ints]:
        """One patient's time and cause at each stream position; the time may be infinite."""

    @abstractmethod
    def incidence(self, group: int, times: Floats) -> Floats:
        """Each cause's probability by each of the times; shape (cause, time)."""

    @abstractmethod
    def jumps(self, end: float) -> Floats | None:
        """The only times, up to `end`, at which events happen; None if any time will do."""

    @abstractmethod
    def horizon(self, group: int) -> float:
        """A time by which every patient has had an event; infinite if some never do."""

    @property
    def rates(self) -> Floats | None:
        """The intensities by group and cause, if they are constant."""
        return None

    def recorded(self, time: Floats) -> Floats:
        """A time as it would be written down."""
        return time


@dataclass(frozen=True)
class Generated:
    batches: list[tuple[Ints, Sample]]  # data sets of one form, with their replicates
    failures: dict[int, Failure]
    warnings: dict[int, tuple[str, ...]]


class Generator(ABC):
    """A scenario of which nothing is known but the data sets that it makes."""

    rates = None
    stops_at_failure: bool

    @property
    @abstractmethod
    def content(self) -> Any:
        """It keys the random streams."""

    @abstractmethod
    def identity(self, former: bool) -> list[Any]:
        """What else decides the data, for a fingerprint."""

    @abstractmethod
    def generate(self, sizes: tuple[int, int], censoring: Censoring, keys: Keys) -> Generated:
        """Make one data set for each key."""


@dataclass(frozen=True)
class Hazards(Scenario):
    """A hazard for each group and cause."""

    groups: Groups
    step: float | None = None

    @classmethod
    def parse(
        cls, first: Sequence[Any], second: Sequence[Any], tau: float, step: float | None = None
    ) -> "Hazards":
        if len(first) != len(second):
            raise InputError(
                f"group1 has {len(first)} causes and group2 has {len(second)}. "
                "Write 0 for a cause that one group lacks."
            )
        groups = tuple(map(parse_cause, first)), tuple(map(parse_cause, second))
        for cause in (*groups[0], *groups[1]):
            with np.errstate(over="ignore"):
                total = as_hazard(cause).cumulative(np.array(tau))
            if total and not _HAZARD_RANGE[0] <= total <= _HAZARD_RANGE[1]:
                raise InputError(
                    f"the hazard {plain_cause(cause)} is out of scale with tau. "
                    "Check the time unit."
                )
        if step is not None and not tau / _MOST_STEPS <= step <= tau:
            raise InputError(f"round must lie between tau / {_MOST_STEPS:,} and tau.")
        return cls(groups, step)

    @property
    def causes(self) -> int:
        return len(self.groups[0])

    @property
    def content(self) -> list[Any]:
        plain = [list(map(plain_cause, group)) for group in self.groups]
        return plain if self.step is None else [*plain, self.step]

    @property
    def rates(self) -> Floats | None:
        varying = any(isinstance(cause, Hazard) for group in self.groups for cause in group)
        return None if varying or self.step else np.array(self.groups)

    def draw(self, group: int, at: Keys) -> tuple[Floats, Ints]:
        """Each cause has its own independent latent time, and the first one happens."""
        time, cause = np.full(at.shape, np.inf), np.zeros(at.shape, np.int8)
        for code, hazard in enumerate(self.groups[group], 1):
            exponential = -np.log(uniforms(at, f"group {group} outcome {code}"))
            latent = as_hazard(hazard).time_to(exponential)
            np.maximum(cause, (latent < time) * np.int8(code), out=cause)
            np.minimum(time, latent, out=time)
        return self.recorded(time), cause

    def incidence(self, group: int, times: Floats) -> Floats:
        if self.step:
            times = self._tidy(np.floor(times / self.step + 1e-9) * self.step)
        if not times.max() > 0:
            return np.zeros((self.causes, len(times)))
        mesh = np.union1d(mesh_for(self.groups[group], times.max()), times)
        return cumulative_incidence(self.groups[group], mesh)[:, np.searchsorted(mesh, times)]

    def jumps(self, end: float) -> Floats | None:
        if not self.step:
            return None
        count = min(int(end / self.step + 1e-9), 10 * _MOST_STEPS)
        return self._tidy(np.arange(1, count + 1) * self.step)

    def horizon(self, group: int) -> float:
        times = [as_hazard(cause).time_to(_CERTAIN) for cause in self.groups[group]]
        return float(self.recorded(np.min(times)))

    def recorded(self, time: Floats) -> Floats:
        return self._tidy(np.ceil(time / self.step) * self.step) if self.step else time

    def _tidy(self, multiples: Floats) -> Floats:
        """Three steps of 0.1 must not lie beyond a tau of 0.3."""
        return np.round(multiples, 9 - int(np.log10(self.step or 1)))


@dataclass(frozen=True, eq=False)
class StepCurves(Scenario):
    """Curves that jump at given times, as estimated curves do."""

    times: Floats
    heights: Floats  # (group, cause, time)
    origin: float = 0.0

    @property
    def causes(self) -> int:
        return self.heights.shape[1]

    @property
    def content(self) -> list[Any]:
        return [self.times.tolist(), self.heights.round(12).tolist()]

    def draw(self, group: int, at: Keys) -> tuple[Floats, Ints]:
        masses = np.diff(self.heights[group], axis=1, prepend=0).ravel()
        chosen = np.searchsorted(np.cumsum(masses), uniforms(at, f"group {group} jump"))
        cause, jump = np.divmod(chosen, len(self.times))
        happens = chosen < len(masses)
        return np.where(happens, self.times[jump], np.inf), ((cause + 1) * happens).astype(np.int8)

    def incidence(self, group: int, times: Floats) -> Floats:
        heights = np.pad(self.heights[group], ((0, 0), (1, 0)))
        return heights[:, np.searchsorted(self.times, times, "right")]

    def jumps(self, end: float) -> Floats:
        return self.times[self.times <= end]

    def horizon(self, group: int) -> float:
        return np.inf
