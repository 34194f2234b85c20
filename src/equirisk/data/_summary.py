"""One group, reduced to what a constant-intensity test needs."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from equirisk._errors import InputError
from equirisk.core._limits import MAX_CAUSES, MAX_PATIENTS, check_count, check_number


@dataclass(frozen=True)
class GroupSummary:
    """What the constant-hazard tests need to know of one group.

    Parameters
    ----------
    n, events, exposure
        Its size, its number of events of each cause, and its total time at risk.
    dropouts
        The patients censored before follow-up ended. It matters only when censoring is both
        exponential and administrative.
    label
        Its name in the output.

    Examples
    --------
    >>> equirisk.GroupSummary(n=213, events=[17, 18, 6], exposure=17121).censored
    172
    """

    n: int
    events: Sequence[int]
    exposure: float
    _: KW_ONLY
    dropouts: int | None = None
    label: str | None = None

    def __post_init__(self) -> None:
        n = check_count("n", self.n, 1, MAX_PATIENTS)
        counts = np.atleast_1d(np.asarray(self.events, object))
        if counts.ndim != 1 or not 1 <= len(counts) <= MAX_CAUSES:
            raise InputError(f"events must list one count for each of 1 to {MAX_CAUSES} causes.")
        events = tuple(check_count("Each count in events", c, 0, MAX_PATIENTS) for c in counts)
        if sum(events) > n:
            raise InputError(
                f"events add up to {sum(events)}, more than n = {n}. Count first events only."
            )
        checked = {
            "n": n,
            "events": events,
            "exposure": check_number("exposure (total time at risk)", self.exposure, 0, math.inf),
        }
        if self.dropouts is not None:
            checked["dropouts"] = check_count("dropouts", self.dropouts, 0, n - sum(events))
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    @property
    def censored(self) -> int:
        """The number of patients without an event."""
        return self.n - sum(self.events)
