"""What a method is given besides data and a margin, and what it answers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from equirisk.core._types import Flags, Floats, Ints


@dataclass(frozen=True)
class Settings:
    tau: float
    bootstrap: int
    alpha: float
    early_stopping: bool = False
    decision_risk: float | None = None  # see `_stopping`
    keep_draws: bool = False  # every bootstrap statistic is then computed, none skipped
    common_numbers: bool = False  # every margin then uses the same numbers for the same purpose
    stops_at_failure: bool = True  # of a user's function
    with_bounds: bool = True  # a plan counts rejections, and has no use for them
    progress: Callable[[int, int], None] | None = None  # draws made, and draws in all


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
    warnings: dict[int, tuple[str, ...]] = field(default_factory=dict)  # of a user's function
    null_rates: Floats | None = None
    bootstrap_statistics: Floats | None = None  # (replicate, draw), with `keep_draws`
    cause_p_values: Floats | None = None  # (cause, replicate), if causes are tested apart

    @property
    def is_untestable(self) -> bool:
        """Whether any replicate is."""
        return self.untestable is not None and bool(self.untestable.any())


def require_finite(what: str, values: Floats) -> Floats:
    """A comparison with NaN is false, which a bootstrap would count towards similarity."""
    if not np.isfinite(values).all():
        raise FloatingPointError(f"{what} is not finite")
    return values


def untestable_outcome(count: int) -> Outcome:
    """For data sets that allow no estimate at all."""
    return Outcome(
        statistic=np.full(count, np.nan),
        p_value=np.ones(count),
        rejected=np.zeros(count, bool),
        draws=np.zeros(count, int),
        untestable=np.ones(count, bool),
    )


def intersection_union(statistic: Floats, parts: Sequence[Outcome]) -> Outcome:
    """Reject only if all parts do. The p-value is the largest, and the level at most each one's.

    Source: Berger (1982), Technometrics 24.
    """
    p_values = np.array([outcome.p_value for outcome in parts])
    flags = [outcome.untestable for outcome in parts if outcome.untestable is not None]
    return Outcome(
        statistic,
        p_values.max(axis=0),
        np.all([outcome.rejected for outcome in parts], axis=0),
        np.min([outcome.draws for outcome in parts], axis=0),  # those behind the p-value
        untestable=np.any(flags, axis=0) if flags else None,
        cause_p_values=p_values,
    )


def merged(parts: list[tuple[Ints, Outcome]], count: int) -> Outcome:
    """Put what a study stores back into the order of the replicates."""

    def gathered(pick: Callable[[Outcome], Any], blank: Any) -> Any:
        values = np.full(count, blank)
        for rows, part in parts:
            values[rows] = blank if pick(part) is None else pick(part)
        return values

    names = dict.fromkeys(name for _, part in parts for name in part.numbers)
    flagged = any(part.untestable is not None for _, part in parts)
    return Outcome(
        gathered(lambda part: part.statistic, np.nan),
        gathered(lambda part: part.p_value, np.nan),
        gathered(lambda part: part.rejected, False),
        gathered(lambda part: part.draws, 0),
        {name: gathered(partial(_number, name), np.nan) for name in names},
        gathered(lambda part: part.untestable, False) if flagged else None,
        {int(rows[row]): failure for rows, part in parts for row, failure in part.failures.items()},
        {int(rows[row]): lines for rows, part in parts for row, lines in part.warnings.items()},
    )


def _number(name: str, outcome: Outcome) -> Any:
    return outcome.numbers.get(name)
