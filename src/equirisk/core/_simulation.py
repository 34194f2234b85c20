"""Simulate replicates of one design and test them. This is all that a worker runs."""

from dataclasses import replace

import numpy as np

from equirisk.core._data import Sample
from equirisk.core._outcome import Failure, Outcome, Settings, merged
from equirisk.core._registry import Procedure
from equirisk.core._streams import positions, stream_key, words
from equirisk.core._types import Keys
from equirisk.core.constant._sampler import SummarySampler
from equirisk.core.truth._design import Design
from equirisk.core.truth._patient_sampler import draw_sample
from equirisk.core.truth._scenario import Generated, Generator


class ReplicateError(Exception):
    """A user's function failed, and the job does not ask for that to be recorded."""

    def __init__(self, replicate: int, failure: Failure) -> None:
        super().__init__(replicate, failure)
        self.replicate, self.failure = replicate, failure


def run_replicates(
    design: Design,
    procedures: tuple[Procedure, ...],
    settings: Settings,
    seed: int,
    numbers: range,
    keep_rows: bool = False,
) -> tuple[Sample | None, list[Outcome]]:
    """Apply every procedure to the same data sets; return those too, if they are one batch."""
    data_keys, keys = replicate_keys(design, seed, numbers)
    keep_rows = keep_rows or any(p.method.reads_rows for p in procedures)
    data = data_sets(design, data_keys, keep_rows)
    if isinstance(design.scenario, Generator):
        _stop_if(design.scenario.stops_at_failure, data.failures, numbers)

    batches, failures = data.batches, data.failures
    outcomes, whole = [], len(batches) == 1 and not failures
    for procedure in procedures:
        own = replace(settings, stops_at_failure=procedure.stops_at_failure)
        parts = procedure.method.test_batches(batches, procedure.margin, own, keys)
        outcome = parts[0][1] if whole else merged(parts, len(keys))
        _stop_if(procedure.stops_at_failure, outcome.failures, numbers)
        warnings = {
            row: data.warnings.get(row, ()) + outcome.warnings.get(row, ())
            for row in {*data.warnings, *outcome.warnings}
        }
        outcomes.append(replace(outcome, failures=outcome.failures | failures, warnings=warnings))
    return batches[0][1] if whole else None, outcomes


def replicate_keys(design: Design, seed: int, numbers: range) -> tuple[Keys, Keys]:
    """Each replicate's key for its data, and for the methods that test them."""
    at = positions(stream_key(seed, design.content), np.arange(numbers.start, numbers.stop))
    return words(at, "data"), words(at, "bootstrap")


def _stop_if(stops: bool, failures: dict[int, Failure], numbers: range) -> None:
    if stops and failures:
        raise ReplicateError(numbers[min(failures)], failures[min(failures)])


def data_sets(design: Design, keys: Keys, keep_rows: bool) -> Generated:
    """One for each key, from a generator or from a known law."""
    if isinstance(design.scenario, Generator):
        return design.scenario.generate(design.sizes, design.censoring, keys)
    return Generated([(np.arange(len(keys)), simulate(design, keys, keep_rows))], {}, {})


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
    patients = sum(design.sizes)
    if isinstance(design.scenario, Generator):
        causes, drawing = 3, 5e-4 + patients * 1e-7
    else:
        causes = design.scenario.causes
        drawing = patients * design.draws_patients * (causes + 3) * 1e-8
    return drawing + sum(p.method.cost(patients, causes, settings) for p in procedures)
