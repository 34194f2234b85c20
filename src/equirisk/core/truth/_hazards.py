"""Cause-specific hazards that change over time. These are the truths of simulations."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, fields
from itertools import pairwise
from typing import Any

import numpy as np

from equirisk._errors import InputError, suggestion
from equirisk.core._limits import check_number, check_time
from equirisk.core._types import Floats

_MOST_PIECES = 100


@dataclass(frozen=True)
class Hazard(ABC):
    @abstractmethod
    def at(self, time: Floats) -> Floats:
        """The hazard itself."""

    @abstractmethod
    def cumulative(self, time: Floats) -> Floats:
        """Its integral from 0."""

    @abstractmethod
    def time_to(self, cumulative: Floats) -> Floats:
        """The time at which the integral reaches a positive value; infinite if it never does."""

    @property
    def jumps(self) -> tuple[float, ...]:
        return ()


@dataclass(frozen=True)
class Weibull(Hazard):
    """Cumulative hazard (t / scale)^shape, as in R's `pweibull`."""

    shape: float
    scale: float

    def __post_init__(self) -> None:
        check_number("shape", self.shape, 0.1, 50)
        check_time("scale", self.scale)

    def at(self, time: Floats) -> Floats:
        return self.shape / self.scale * (time / self.scale) ** (self.shape - 1)

    def cumulative(self, time: Floats) -> Floats:
        return (time / self.scale) ** self.shape

    def time_to(self, cumulative: Floats) -> Floats:
        return self.scale * cumulative ** (1 / self.shape)


@dataclass(frozen=True)
class Gompertz(Hazard):
    """Hazard rate * exp(shape * t). With a negative shape, some patients never have the event."""

    shape: float
    rate: float

    def __post_init__(self) -> None:
        check_number("rate", self.rate, 0, math.inf)

    def at(self, time: Floats) -> Floats:
        return self.rate * np.exp(self.shape * time)

    def cumulative(self, time: Floats) -> Floats:
        return self.rate * (np.expm1(self.shape * time) / self.shape if self.shape else time)

    def time_to(self, cumulative: Floats) -> Floats:
        if not self.shape:
            return cumulative / self.rate
        with np.errstate(divide="ignore"):
            return np.log1p(np.maximum(cumulative * (self.shape / self.rate), -1)) / self.shape


@dataclass(frozen=True)
class Piecewise(Hazard):
    """rates[0] up to breaks[0], then rates[1], and so on; the last rate holds for ever."""

    breaks: tuple[float, ...]
    rates: tuple[float, ...]

    def __post_init__(self) -> None:
        if len(self.rates) != len(self.breaks) + 1 or len(self.rates) > _MOST_PIECES:
            raise InputError(f"rates needs one more entry than breaks, and at most {_MOST_PIECES}.")
        if any(a >= b for a, b in pairwise((0, *self.breaks))) or min(self.rates) < 0:
            raise InputError("breaks must be positive and rising, and rates not negative.")

    def at(self, time: Floats) -> Floats:
        return np.take(self.rates, np.searchsorted(self.breaks, time))

    def cumulative(self, time: Floats) -> Floats:
        starts, reached = self._corners()
        piece = np.searchsorted(self.breaks, time)
        return reached[piece] + np.take(self.rates, piece) * (time - starts[piece])

    def time_to(self, cumulative: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            if not self.breaks:
                return cumulative / np.float64(self.rates[0])
            starts, reached = self._corners()
            piece = np.searchsorted(reached[1:], cumulative)
            return starts[piece] + (cumulative - reached[piece]) / np.take(self.rates, piece)

    @property
    def jumps(self) -> tuple[float, ...]:
        return self.breaks

    def _corners(self) -> tuple[Floats, Floats]:
        starts = np.array([0, *self.breaks], float)
        return starts, np.append(0, np.cumsum(np.diff(starts) * self.rates[:-1]))


Cause = float | Hazard  # a number is a constant hazard
Groups = tuple[tuple[Cause, ...], tuple[Cause, ...]]
_TYPES: dict[str, type[Hazard]] = {"weibull": Weibull, "gompertz": Gompertz, "piecewise": Piecewise}


def as_hazard(cause: Cause) -> Hazard:
    return cause if isinstance(cause, Hazard) else Piecewise((), (cause,))


def parse_cause(entry: Any) -> Cause:
    """Read one entry of a scenario's group: a number, or a table with a `type`."""
    if not isinstance(entry, Mapping):
        if _finite("an intensity", entry) < 0:
            raise InputError(f"an intensity must not be negative; found {entry!r}.")
        return float(entry) + 0.0  # no -0.0, which would key another random stream
    name = str(entry.get("type", "")).lower()
    if name not in _TYPES:
        raise InputError(f"a hazard's table needs a known type. {suggestion(name, _TYPES)}")
    kind = _TYPES[name]
    keys = [field.name for field in fields(kind)]
    if set(entry) != {"type", *keys}:
        raise InputError(f"a {name} hazard takes the keys {' and '.join(keys)}, and no others.")
    if kind is not Piecewise:
        return kind(*(_finite(key, entry[key]) for key in keys))
    if not all(isinstance(entry[key], list | tuple | np.ndarray) for key in keys):
        raise InputError("breaks and rates must be lists.")
    return kind(*(tuple(_finite(key, value) for value in entry[key]) for key in keys))


def plain_cause(cause: Cause) -> Any:
    """The inverse of `parse_cause`."""
    if not isinstance(cause, Hazard):
        return cause
    parameters = {name: np.array(value).tolist() for name, value in vars(cause).items()}
    return {"type": type(cause).__name__.lower(), **parameters}


def _finite(name: str, value: object) -> float:
    return check_number(name, value, -math.inf, math.inf) + 0.0
