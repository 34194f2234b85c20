"""The law of a simulated data set: hazards, group sizes and censoring."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from equirisk._errors import InputError
from equirisk.core._censoring import Censoring
from equirisk.core._hazards import Cause, Hazard, as_hazard, parse_cause, plain_cause

Groups = tuple[tuple[Cause, ...], tuple[Cause, ...]]

_HAZARD_RANGE = (1e-12, 1e6)  # of a cumulative hazard at tau
_CERTAIN = np.array(50.0)  # a cumulative hazard that nobody survives


@dataclass(frozen=True)
class Design:
    groups: Groups
    sizes: tuple[int, int]
    censoring: Censoring

    @property
    def content(self) -> list[Any]:
        """The design as plain data, free of names and positions; it keys the random streams."""
        return [plain_groups(self.groups), self.sizes, str(self.censoring)]

    @property
    def needs_patients(self) -> bool:
        """Whether summaries lack a known law, so that patients must be drawn one by one."""
        return not is_constant(self.groups) or self.censoring.uniform is not None


def is_constant(groups: Groups) -> bool:
    return not any(isinstance(cause, Hazard) for group in groups for cause in group)


def plain_groups(groups: Groups) -> list[list[Any]]:
    return [list(map(plain_cause, group)) for group in groups]


def parse_groups(first: Sequence[Any], second: Sequence[Any], tau: float) -> Groups:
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
                f"the hazard {plain_cause(cause)} is out of scale with tau. Check the time unit."
            )
    return groups


def horizon(causes: Sequence[Cause], censoring: Censoring, group: int) -> float:
    """A time by which every patient of the group has left; infinite if some never do."""
    leaving = [*causes, censoring.rate[group] if censoring.rate else 0.0]
    return min(
        *(float(as_hazard(cause).time_to(_CERTAIN)) for cause in leaving),
        censoring.end[group] if censoring.end else np.inf,
        censoring.uniform[1] if censoring.uniform else np.inf,
    )


def check_followed_up(groups: Groups, censoring: Censoring) -> None:
    for group, causes in enumerate(groups):
        if not censoring.end and horizon(causes, censoring, group) == np.inf:
            raise InputError(
                f"under the censoring {censoring}, patients of group{group + 1} may never leave. "
                'Add an end of follow-up, as in "adm(90)".'
            )
