"""The gap between the patients' own curves, with its bound."""

from dataclasses import dataclass, field

import numpy as np

from equirisk.core._cohort import Cohort
from equirisk.core._types import Floats
from equirisk.core.curves._estimates import Curves, Estimates


@dataclass(frozen=True, kw_only=True)
class CauseGap:
    """One cause's distance, and its one-sided confidence bound. A mean has no `time`.

    `estimate` is the second group against the first, with its sign, at tau or between the means.
    Its interval has the level 1 - 2 alpha.
    """

    cause: str
    gap: float
    time: float | None
    upper_bound: float | None
    estimate: float | None = None
    lower: float | None = None
    upper: float | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Comparison(CauseGap):
    """The widest of the causes' gaps between the Aalen-Johansen curves, with the bound for all.

    If too few patients are at risk for a bound, `problem` says when, and what to do.
    """

    by_cause: tuple[CauseGap, ...]
    problem: str | None
    is_past_follow_up: bool = field(default=False, repr=False)
    curves: Curves = field(repr=False)
    groups: tuple[Cohort, ...] = field(repr=False)

    def steps(self, cause: int, most: int | None = None) -> tuple[Floats, Estimates]:
        """The times at which the curves step, thinned to `most`, and the estimates from then on."""
        real = np.flatnonzero(self.curves.real_steps[0])
        if most is not None and len(real) > most:
            real = real[np.unique(np.linspace(0, len(real) - 1, most).astype(int))]
        return self.curves.start[0, real], self.curves.on_steps(cause).take(real)

    def at_risk(self, times: Floats) -> Floats:
        """The numbers under observation just before each time, of shape (group, time)."""
        origin = self.curves.window.origin
        return np.array([cohort.n_at_risk(times, origin) for cohort in self.groups])
