"""Simulate replicates of one design and test them. This is all that a worker runs."""

import numpy as np

from equirisk.core._data import Sample
from equirisk.core._outcome import Outcome, Settings
from equirisk.core._registry import Procedure
from equirisk.core._streams import positions, stream_key, words
from equirisk.core._types import Keys
from equirisk.core.constant._sampler import SummarySampler
from equirisk.core.truth._design import Design
from equirisk.core.truth._patient_sampler import draw_sample


def run_replicates(
    design: Design,
    procedures: tuple[Procedure, ...],
    settings: Settings,
    seed: int,
    numbers: range,
    keep_rows: bool = False,
) -> tuple[Sample, list[Outcome]]:
    """Apply every procedure to the same simulated data sets."""
    at = positions(stream_key(seed, design.content), np.arange(numbers.start, numbers.stop))
    keep_rows = keep_rows or any(p.method.needs_patients for p in procedures)
    sample = simulate(design, words(at, "data"), keep_rows)
    keys = words(at, "bootstrap")
    return sample, [p.method.test(sample, p.margin, settings, keys) for p in procedures]


def simulate(design: Design, keys: Keys, keep_rows: bool = False) -> Sample:
    """Draw one data set for each key."""
    censoring, rates = design.censoring, design.scenario.rates
    if rates is None or design.draws_patients:
        return draw_sample(design, keys, keep_rows)
    dropout_rates = None if censoring.rate is None else np.array(censoring.rate)[:, None]
    sampler = SummarySampler(design.sizes, rates[:, :, None], dropout_rates, censoring.end)
    rows = np.zeros(len(keys), np.intp)
    exits, events, exposure = sampler.totals(rows, keys)
    counts = sampler.all_counts(sampler.cause(0, events, rows, keys), events, rows, keys)
    dropouts = (exits - events).astype(float) if censoring.is_random else None
    return Sample(design.sizes, counts, exposure.astype(float), dropouts, censoring.end)


def expected_seconds(
    design: Design, procedures: tuple[Procedure, ...], settings: Settings
) -> float:
    """Roughly what one replicate costs; it only sizes tasks."""
    causes, patients = design.scenario.causes, sum(design.sizes)
    drawing = patients * design.draws_patients * (causes + 3) * 1e-8
    return drawing + sum(p.method.cost(patients, causes, settings) for p in procedures)
