"""Simulate replicates of one design and test them. This is all that a worker runs."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from equirisk._errors import InputError
from equirisk.core._censoring import Censoring
from equirisk.core._registry import find_method
from equirisk.core._sampler import SummarySampler
from equirisk.core._streams import positions, stream_key, words
from equirisk.core._types import Keys, Margin, Outcome, Sample, Settings

Groups = tuple[tuple[float, ...], tuple[float, ...]]

_HAZARD_RANGE = (1e-12, 1e6)  # of an intensity times tau


@dataclass(frozen=True)
class Design:
    """Everything that determines the law of the data."""

    groups: Groups
    sizes: tuple[int, int]
    censoring: Censoring

    @property
    def content(self) -> list[Any]:
        """The design as plain data, free of names and positions; it keys the random streams."""
        return [self.groups, self.sizes, str(self.censoring)]


@dataclass(frozen=True)
class Procedure:
    """A method with its margin."""

    test: str
    margin: Margin


def check_groups(first: Sequence[float], second: Sequence[float], tau: float) -> Groups:
    if len(first) != len(second):
        raise InputError(
            f"group1 has {len(first)} causes and group2 has {len(second)}. "
            "Write 0 for a cause that one group lacks."
        )
    for rate in (*first, *second):
        if rate and not _HAZARD_RANGE[0] <= rate * tau <= _HAZARD_RANGE[1]:
            raise InputError(
                f"the intensity {rate:g} is out of scale with tau. Check the time unit."
            )
    return tuple(rate + 0.0 for rate in first), tuple(rate + 0.0 for rate in second)  # no -0.0


def check_followed_up(groups: Groups, censoring: Censoring) -> None:
    """Refuse a design in which some patients would be followed for ever."""
    for group, rates in enumerate(groups):
        if not (any(rates) or censoring.end or (censoring.rate and censoring.rate[group])):
            raise InputError(
                f"under the censoring {censoring}, patients of group{group + 1} may never leave. "
                'Add an end of follow-up, as in "adm(90)".'
            )


def run_replicates(
    design: Design, procedures: tuple[Procedure, ...], settings: Settings, seed: int, numbers: range
) -> tuple[Sample, list[Outcome]]:
    """Apply every procedure to the same simulated data sets."""
    at = positions(stream_key(seed, design.content), np.arange(numbers.start, numbers.stop))
    sample = simulate(design, words(at, "data"))
    keys = words(at, "bootstrap")
    return sample, [find_method(p.test).test(sample, p.margin, settings, keys) for p in procedures]


def simulate(design: Design, keys: Keys) -> Sample:
    """Draw one data set for each key."""
    censoring = design.censoring
    dropout_rates = None if censoring.rate is None else np.array(censoring.rate)[:, None]
    rates = np.array(design.groups)[:, :, None]
    sampler = SummarySampler(design.sizes, rates, dropout_rates, censoring.end)
    rows = np.zeros(len(keys), np.intp)
    exits, events, exposure = sampler.totals(rows, keys)
    counts = sampler.all_counts(sampler.cause(0, events, rows, keys), events, rows, keys)
    dropouts = (exits - events).astype(float) if censoring.is_random else None
    return Sample(design.sizes, counts, exposure.astype(float), dropouts, censoring.end)


def relative_cost(design: Design, procedures: tuple[Procedure, ...], settings: Settings) -> float:
    """Roughly what one replicate costs, in bootstrap draws; it only sizes tasks."""
    causes = len(design.groups[0])
    draws = sum(settings.bootstrap * find_method(p.test).uses_bootstrap + 200 for p in procedures)
    return draws * (causes + 3) / 6
