"""Simulate replicates of one design and test them. This is all that a worker runs."""

from dataclasses import dataclass

import numpy as np

from equirisk.core._design import Design
from equirisk.core._patient_sampler import summarise_patients
from equirisk.core._registry import find_method
from equirisk.core._sampler import SummarySampler
from equirisk.core._streams import positions, stream_key, words
from equirisk.core._types import Keys, Margin, Outcome, Sample, Settings


@dataclass(frozen=True)
class Procedure:
    """A method with its margin."""

    test: str
    margin: Margin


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
    if design.needs_patients:
        return summarise_patients(design, keys)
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
    patients = sum(design.sizes) * design.needs_patients
    return (draws + patients) * (causes + 3) / 6
