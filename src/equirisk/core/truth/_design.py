"""The law of a simulated data set: a scenario, group sizes and censoring."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from equirisk._errors import InputError
from equirisk.core._types import Floats
from equirisk.core.constant._incidence import incidence
from equirisk.core.truth._censoring import Censoring
from equirisk.core.truth._quadrature import cumulative_incidence, mesh_for
from equirisk.core.truth._scenario import Generator, Hazards, Scenario

_LEAST_SEEN = 0.02  # with delayed entry, the share of patients who enter before they leave
_ENTRY_TIMES = 2000


@dataclass(frozen=True)
class Design:
    scenario: Scenario | Generator
    sizes: tuple[int, int]
    censoring: Censoring
    patients_wanted: bool = False

    @property
    def content(self) -> list[Any]:
        """The design as plain data, free of names and positions; it keys the random streams."""
        content = [self.scenario.content, self.sizes, str(self.censoring)]
        return [*content, "patients"] if self.patients_wanted and self._has_summary_law else content

    def identity(self, former: bool = False) -> list[Any]:
        """All that decides the data, for a fingerprint or for that of format version 2."""
        if isinstance(self.scenario, Generator):
            return self.content + self.scenario.identity(former)
        return self.content

    @property
    def law(self) -> Scenario:
        if isinstance(self.scenario, Generator):
            raise TypeError("a generator has no known law")
        return self.scenario

    @property
    def draws_patients(self) -> bool:
        return self.patients_wanted or not self._has_summary_law

    @property
    def _has_summary_law(self) -> bool:
        censoring = self.censoring
        return self.scenario.rates is not None and not (censoring.uniform or censoring.entry)


def check_followed_up(scenario: Scenario, censoring: Censoring) -> None:
    for group in (0, 1):
        if _horizon(scenario, censoring, group) == np.inf:
            raise InputError(
                f"under the censoring {censoring}, patients of group{group + 1} may never leave. "
                'Add an end of follow-up, as in "adm(90)".'
            )
        if _share_seen(scenario, censoring, group) < _LEAST_SEEN:
            raise InputError(
                f"under the censoring {censoring}, almost every patient of group{group + 1} "
                "leaves before entering. Let them enter earlier."
            )


def event_probabilities(scenario: Scenario, censoring: Censoring, by: float = np.inf) -> Floats:
    """The chance that a patient in the data is seen to have each cause, shape (group, cause)."""
    rates = scenario.rates
    if rates is None or censoring.uniform or censoring.entry:
        return np.array([_seen_events(scenario, censoring, group, by) for group in (0, 1)])
    exit_rate = rates.sum(axis=1) + np.array(censoring.rate or (0, 0))
    end = np.minimum(censoring.end or (np.inf, np.inf), by)
    return incidence(rates, exit_rate[:, None], end[:, None])


def share_at_risk(scenario: Scenario, censoring: Censoring, group: int, time: float) -> float:
    """The chance that a patient in the data is followed, and free of events, at a time."""
    if time > censoring.longest(group):
        return 0.0
    times = np.array([time])
    event_free = 1 - scenario.incidence(group, times).sum(axis=0)
    followed = _entered(censoring, times) * censoring.staying(group, times)
    return (event_free * followed).item() / _share_seen(scenario, censoring, group)


def _entered(censoring: Censoring, time: Floats) -> Floats | float:
    return np.interp(time, censoring.entry, (0, 1)) if censoring.entry else 1.0


def _seen_events(scenario: Scenario, censoring: Censoring, group: int, by: float) -> Floats:
    def observed(time: Floats) -> Floats:
        return _entered(censoring, time) * censoring.staying(group, time - step)

    step = scenario.step or 0.0  # a dropout in the same step ties, and loses
    end = min(_horizon(scenario, censoring, group), by)
    jumps = scenario.jumps(end)
    if jumps is None:
        assert isinstance(scenario, Hazards)
        causes, rate = scenario.groups[group], censoring.rate[group] if censoring.rate else 0.0
        kinks = [t for t in (*(censoring.uniform or ()), *(censoring.entry or ())) if t >= 0]
        seen = cumulative_incidence(causes, mesh_for((*causes, rate), end, kinks), observed)[:, -1]
    else:
        masses = np.diff(
            scenario.incidence(group, np.append(jumps, end))[:, :-1], axis=1, prepend=0
        )
        seen = masses @ observed(jumps)
    return seen / _share_seen(scenario, censoring, group)


def _share_seen(scenario: Scenario, censoring: Censoring, group: int) -> float:
    if not censoring.entry:
        return 1.0
    low, high = censoring.entry
    entry = low + (high - low) * (np.arange(_ENTRY_TIMES) + 0.5) / _ENTRY_TIMES
    entry = np.maximum(entry, scenario.origin)
    event_free = 1 - scenario.incidence(group, entry).sum(axis=0)
    followed = entry < (censoring.end[group] if censoring.end else np.inf)
    step = scenario.step
    staying = censoring.staying(group, entry // step * step if step else entry)
    return float(np.mean(event_free * followed * staying))


def _horizon(scenario: Scenario, censoring: Censoring, group: int) -> float:
    """A time by which every patient of the group has left; infinite if some never do."""
    rate = censoring.rate[group] if censoring.rate else 0.0
    dropout = min(
        50 / rate if rate else np.inf, censoring.uniform[1] if censoring.uniform else np.inf
    )
    end = censoring.end[group] if censoring.end else np.inf
    return min(scenario.horizon(group), float(scenario.recorded(np.array(dropout))), end)
