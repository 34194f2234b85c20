"""What a method may be asked besides its margin. The names are those of jobs and commands."""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from equirisk._errors import InputError, suggestion
from equirisk.core._limits import MAX_CAUSES, check_count, check_number

DISTANCES = ("max", "end", "mean")
MODELS = ("constant", "piecewise", "weibull", "gompertz")


@dataclass(frozen=True)
class Options:
    distance: str = "max"
    one_sided: bool = False
    cause: tuple[int, ...] = ()  # from 1; none stands for all
    landmark: float | None = None
    model: tuple[str, ...] = ()  # one family, or one for each cause; none stands for constant
    breaks: tuple[float, ...] | None = None
    time_range: tuple[float, float] | None = None
    multi_state: bool = False
    initial: int | None = None  # the state in which all start, if it can be entered again
    weights: str | None = None  # a column
    adjust: tuple[str, ...] = ()  # columns

    @classmethod
    def parse(cls, **given: Any) -> "Options":
        """Check a user's values; None leaves an option at its default."""
        options = cls(**{name: _CHECKS[name](v) for name, v in given.items() if v is not None})
        if options.breaks is not None and "piecewise" not in options.model:
            raise InputError("--breaks needs --model piecewise.")
        if options.time_range and not options.model:
            raise InputError("--time-range is for hazards that change over time. Add a --model.")
        if options.initial and not options.multi_state:
            raise InputError("--initial needs --multi-state.")
        return options

    @property
    def given(self) -> dict[str, Any]:
        """The options that are set, as plain data. Only these enter a fingerprint."""
        values = ((field.name, field.default, getattr(self, field.name)) for field in fields(self))
        return {name: np.array(v).tolist() for name, default, v in values if v != default}

    @property
    def origin(self) -> float:
        """The time at which the curves start."""
        return self.landmark or 0.0

    @property
    def reads_columns(self) -> bool:
        """Whether more of the patients is needed than their times and events."""
        return bool(self.multi_state or self.weights or self.adjust)

    @property
    def least_causes(self) -> int:
        return max(*self.cause, self.initial or 0, len(self.model), 1 + bool(self.initial))

    def counted_from_origin(self) -> "Options":
        """For a clock that restarts at the landmark."""
        origin, breaks, times = self.origin, self.breaks, self.time_range
        return replace(
            self,
            landmark=None,
            breaks=breaks and tuple(time - origin for time in breaks if time > origin),
            time_range=times and (times[0] - origin, times[1] - origin),
        )

    def tested(self, causes: int) -> list[int]:
        """The positions, from 0, of the causes that are compared."""
        return [cause - 1 for cause in self.cause] or [
            j for j in range(causes) if j + 1 != self.initial
        ]

    def check_against(self, causes: int, tau: float) -> None:
        if max(self.cause, default=0) > causes:
            raise InputError(f"There is no cause {max(self.cause)}; choose from 1 to {causes}.")
        if self.origin >= tau:
            raise InputError(
                f"The landmark, {self.origin:g}, must lie before tau = {tau:g}; "
                "both are on the scale of the times."
            )
        if self.time_range and not self.origin <= self.time_range[0] < self.time_range[1] <= tau:
            raise InputError(f"time_range must lie between {self.origin:g} and tau = {tau:g}.")


def option_flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _several(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple | np.ndarray) else [value]


def _distance(value: Any) -> str:
    if not isinstance(value, str) or value not in DISTANCES:
        raise InputError(f"There is no distance {value!r}. {suggestion(str(value), DISTANCES)}")
    return value


def _flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be true or false, not {value!r}.")
    return bool(value)


def _cause(value: Any) -> tuple[int, ...]:
    causes = tuple(check_count("cause", cause, 1, MAX_CAUSES) for cause in _several(value))
    if len(set(causes)) < len(causes):
        raise InputError("A cause is named twice. Name each once.")
    return causes


def _landmark(value: Any) -> float:
    landmark = check_number("landmark", value, -math.inf, math.inf)
    if landmark < 0:
        raise InputError(f"landmark must not be negative; found {landmark:g}.")
    return landmark + 0.0


def _model(value: Any) -> tuple[str, ...]:
    parts = (part for entry in _several(value) for part in str(entry).lower().split(","))
    families = tuple(map(str.strip, parts))
    for family in families:
        if family not in MODELS:
            raise InputError(f"There is no model {family!r}. {suggestion(family, MODELS)}")
    return () if set(families) <= {"constant"} else families


def _breaks(value: Any) -> tuple[float, ...]:
    breaks = tuple(check_number("each of breaks", time, 0, math.inf) for time in _several(value))
    if any(a >= b for a, b in pairwise(breaks)):
        raise InputError("breaks must rise.")
    return breaks


def _time_range(value: Any) -> tuple[float, ...]:
    times = tuple(check_number("time_range", t, -math.inf, math.inf) for t in _several(value))
    if len(times) != 2 or times[0] >= times[1]:
        raise InputError("time_range needs an earlier and a later time, as in 1,90.")
    return times


_CHECKS: dict[str, Callable[[Any], Any]] = {
    "distance": _distance,
    "one_sided": partial(_flag, "one_sided"),
    "cause": _cause,
    "landmark": _landmark,
    "model": _model,
    "breaks": _breaks,
    "time_range": _time_range,
    "multi_state": partial(_flag, "multi_state"),
    "initial": lambda value: check_count("initial", value, 1, MAX_CAUSES),
    "weights": str,
    "adjust": lambda value: tuple(dict.fromkeys(map(str, _several(value)))),
}
OPTION_NAMES = tuple(_CHECKS)


def option_text(value: Any) -> str:
    """An option's value as the command line spells it."""
    items = (
        f"{item:.12g}" if isinstance(item, float) else "yes" if item is True else str(item)
        for item in _several(value)
    )
    return ",".join(items) or "none"
