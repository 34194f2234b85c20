"""What a method is given besides data and a margin, and what it answers."""

from dataclasses import dataclass, field

import numpy as np

from equirisk.core._types import Flags, Floats, Ints


@dataclass(frozen=True)
class Settings:
    tau: float
    bootstrap: int
    alpha: float
    early_stopping: bool = False
    keep_draws: bool = False  # every bootstrap statistic is then computed, none skipped
    common_numbers: bool = False  # every margin then uses the same numbers for the same purpose
    stops_at_failure: bool = True  # of a user's function


@dataclass(frozen=True)
class Failure:
    """What went wrong in a user's function, in one line and in full."""

    summary: str
    details: str


@dataclass(frozen=True)
class Outcome:
    """One method's answer for each replicate of a batch."""

    statistic: Floats
    p_value: Floats
    rejected: Flags
    draws: Ints
    numbers: dict[str, Floats] = field(default_factory=dict)  # stored too: `upper`, for one
    untestable: Flags | None = None  # the data allow no answer, so the test does not reject
    failures: dict[int, Failure] = field(default_factory=dict)  # by replicate
    null_rates: Floats | None = None
    bootstrap_statistics: Floats | None = None  # (replicate, draw), with `keep_draws`
    cause_p_values: Floats | None = None  # (cause, replicate), if causes are tested apart


def require_finite(what: str, values: Floats) -> Floats:
    """A comparison with NaN is false, which a bootstrap would count towards similarity."""
    if not np.isfinite(values).all():
        raise FloatingPointError(f"{what} is not finite")
    return values
