"""Stated limits, and the checks on settings that one test and a study share."""

import math
from numbers import Real

from equirisk._errors import InputError

MAX_CAUSES = 50
MAX_BOOTSTRAP = 10_000_000
MAX_PATIENTS = 100_000_000  # in one group
MAX_ROWS = 5_000_000  # in one group of a simulation that keeps its patients
FEW_CLUSTERS = 5  # in a group; the level has not been simulated with fewer
TIME_RANGE = (1e-9, 1e15)  # keeps every product in the sampler inside single precision


def rejection_count(alpha: float, bootstrap: int) -> int:
    """Return floor(alpha B), guarded against rounding: 0.29 * 100 is 28.999999999999996."""
    return math.floor(alpha * bootstrap * (1 + 1e-12))


def check_number(name: str, value: object, low: float, high: float) -> float:
    """Return the value if it is a number strictly between the bounds."""
    if isinstance(value, bool) or not isinstance(value, Real) or not low < float(value) < high:
        limits = [f" {w} {x:g}" for w, x in (("above", low), ("below", high)) if math.isfinite(x)]
        raise InputError(f"{name} must be a finite number{' and'.join(limits)}, not {value!r}.")
    return float(value)


def check_count(name: str, value: object, low: int, high: int) -> int:
    """Return the value if it is a whole number within the bounds."""
    if (
        isinstance(value, bool)
        or not isinstance(value, Real)
        or not low <= float(value) <= high
        or float(value) % 1
    ):
        raise InputError(f"{name} must be a whole number from {low:,} to {high:,}, not {value!r}.")
    return int(float(value))


def check_time(name: str, value: object) -> float:
    time = check_number(name, value, 0, math.inf)
    if not TIME_RANGE[0] <= time <= TIME_RANGE[1]:
        raise InputError(
            f"{name} is {time:g}, outside {TIME_RANGE[0]:g} to {TIME_RANGE[1]:g}. "
            "Use another time unit."
        )
    return time


def check_alpha(alpha: object, bootstrap: object) -> tuple[float, int]:
    level = check_number("alpha", alpha, 0, 1)
    draws = check_count("bootstrap", bootstrap, 1, MAX_BOOTSTRAP)
    if rejection_count(level, draws) < 1:
        raise InputError(
            f"bootstrap = {draws} is too few for alpha = {level:g}: floor(alpha * bootstrap) is 0, "
            f"so no test could reject. Use at least {math.ceil(1 / level - 1e-9)}."
        )
    return level, draws
