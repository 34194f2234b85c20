"""How well a model of the hazards describes the patients."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from equirisk.core._types import Floats


@dataclass(frozen=True, eq=False)
class GroupIncidence:
    """One group's Aalen-Johansen estimates, which are constant from each time to the next."""

    time: Floats
    incidence: Floats  # (cause, time)


@dataclass(frozen=True, eq=False, kw_only=True)
class FitCheck:
    """Pearson's test of a model, and its largest gap from the Aalen-Johansen curves up to tau.

    `p_value` is None when there are too few events for the test.
    """

    p_value: float | None
    chi_square: float
    degrees_of_freedom: int
    largest_gap: float
    group: str
    cause: str
    time: float
    curves: tuple[GroupIncidence, ...] = field(default=(), repr=False)


@dataclass(frozen=True, eq=False, kw_only=True)
class ModelFit:
    """One model's unconstrained fit. `hazards` lists groups and causes as a job's scenario does.

    `p_value` is that of the test of fit, and `largest_gap` the farthest from Aalen-Johansen.
    `curves` gives the fitted probabilities at any times, with shape (group, cause, time).
    """

    model: str
    parameters: int
    log_likelihood: float
    aic: float
    p_value: float | None
    largest_gap: float
    hazards: list[list[Any]]
    check: FitCheck = field(repr=False)
    curves: Callable[[Floats], Floats] = field(repr=False)
