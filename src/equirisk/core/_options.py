"""What a method may be asked besides its margin. The names are those of jobs and commands."""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from equirisk._errors import InputError, suggestion
from equirisk.core._limits import MAX_CAUSES, check_count, check_number

DISTANCES = ("max", "end", "mean")


@dataclass(frozen=True)
class Options:
    distance: str = "max"
    one_sided: bool = False
    cause: tuple[int, ...] = ()  # from 1; none stands for all
    landmark: float | None = None

    @classmethod
    def parse(cls, **given: Any) -> "Options":
        """Check a user's values; None leaves an option at its default."""
        return cls(**{name: _CHECKS[name](v) for name, v in given.items() if v is not None})

    @property
    def given(self) -> dict[str, Any]:
        """The options that are set, as plain data. Only these enter a fingerprint."""
        values = ((field.name, field.default, getattr(self, field.name)) for field in fields(self))
        return {name: np.array(v).tolist() for name, default, v in values if v != default}

    @property
    def origin(self) -> float:
        """The time at which the curves start."""
        return self.landmark or 0.0

    def tested(self, causes: int) -> list[int]:
        """The positions, from 0, of the causes that are compared."""
        return [cause - 1 for cause in self.cause] or list(range(causes))

    def check_against(self, causes: int, tau: float) -> None:
        if max(self.cause, default=0) > causes:
            raise InputError(f"There is no cause {max(self.cause)}; choose from 1 to {causes}.")
        if self.origin >= tau:
            raise InputError(
                f"The landmark, {self.origin:g}, must lie before tau = {tau:g}; "
                "both are on the scale of the times."
            )


def option_flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _several(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple | np.ndarray) else [value]


def _distance(value: Any) -> str:
    if not isinstance(value, str) or value not in DISTANCES:
        raise InputError(f"There is no distance {value!r}. {suggestion(str(value), DISTANCES)}")
    return value


def _one_sided(value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"one_sided must be true or false, not {value!r}.")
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


_CHECKS: dict[str, Callable[[Any], Any]] = {
    "distance": _distance,
    "one_sided": _one_sided,
    "cause": _cause,
    "landmark": _landmark,
}
OPTION_NAMES = tuple(_CHECKS)
