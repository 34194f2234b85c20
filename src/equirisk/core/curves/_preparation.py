"""Prepare all arms for a comparison with covariates, strata or clusters."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from equirisk._errors import InputError
from equirisk.core._cohort import Cohort, renumbered
from equirisk.core._options import Options
from equirisk.core.curves._calibration import Calibration, calibrate_each
from equirisk.core.curves._propensity import Adjustment, adjust_each
from equirisk.core.curves._sandwich import Population
from equirisk.core.question._window import Window

_STAYS_AT_ONCE = 80_000
_NO_PATIENTS = "A group has no patients who could be compared."


@dataclass(frozen=True)
class Prepared:
    """`population` is None for independent patients without covariates."""

    cohorts: list[Cohort]
    population: Population | None = None
    problem: str | None = None  # why the arms cannot be compared


def prepare(
    sampled: Sequence[Cohort], adjusted: Sequence[Cohort], options: Options, window: Window
) -> Prepared:
    """Take the arms in the window, with their sampling weights and with any propensity weights."""
    return _prepare_each([sampled], [adjusted], options, window)[0]


def in_parts(
    data_sets: Iterable[Sequence[Cohort]], options: Options
) -> Iterator[list[Sequence[Cohort]]]:
    """Gather as many data sets at a time as can be prepared in some tens of megabytes."""
    part, size = [], 0
    for arms in data_sets:
        part.append(arms)
        n_columns = _most_columns(arms[0], options)
        # Sixteen columns of a patient take about as much memory as a stay does.
        size += sum(len(cohort.time) + cohort.n_patients * n_columns // 16 for cohort in arms)
        if size >= _STAYS_AT_ONCE:
            yield part
            part, size = [], 0
    if part:
        yield part


def _most_columns(cohort: Cohort, options: Options) -> int:
    """Of the regressions on a cohort's terms. Strata are crossed."""
    columns = {term: max(len(own.labels), 1) for term, own in cohort.covariates.items()}
    crossed = math.prod(columns[term] for term in options.terms_of_strata)
    return crossed + sum(columns[term] for term in (*options.adjust, *options.covariate))


def prepare_simulated(
    data_sets: Sequence[Sequence[Cohort]], options: Options, window: Window
) -> list[Prepared]:
    """Select, adjust and prepare each one's arms. What `test` would refuse is their `problem`."""
    selected = [[window.select(cohort) for cohort in arms] for arms in data_sets]
    found = [Prepared(arms, problem=_NO_PATIENTS) for arms in selected]
    usable = [i for i, arms in enumerate(selected) if all(cohort.n_patients for cohort in arms)]
    sampled = [selected[i] for i in usable]
    if options.adjust:
        adjustments = adjust_each(sampled, options.adjust)
    else:
        adjustments = [Adjustment(arms, None) for arms in sampled]
    prepared = _prepare_each(sampled, [own.cohorts for own in adjustments], options, window)
    for position, adjustment, own in zip(usable, adjustments, prepared, strict=True):
        found[position] = Prepared(own.cohorts, own.population, adjustment.problem or own.problem)
    return found


def _prepare_each(
    sampled: Sequence[Sequence[Cohort]],
    adjusted: Sequence[Sequence[Cohort]],
    options: Options,
    window: Window,
) -> list[Prepared]:
    if not options.has_covariates and not options.clustered_by:
        return [Prepared(list(arms)) for arms in adjusted]
    if options.has_covariates and any(c.enters_after(window.origin) for c in chain(*sampled)):
        raise InputError(
            "--covariate and --strata do not go with delayed entry. Leave them out, or give a "
            "--landmark by which all have entered."
        )
    sampling_weights = [np.concatenate([c.weight[c.is_first] for c in arms]) for arms in sampled]
    calibrations = calibrate_each(
        adjusted, sampling_weights, options.covariate, options.terms_of_strata
    )
    prepared = []
    for arms, calibration in zip(adjusted, calibrations, strict=True):
        problem = calibration.problem or _single_cluster(arms, options)
        prepared.append(Prepared(calibration.cohorts, _population(arms, calibration), problem))
    return prepared


def _population(untilted: Sequence[Cohort], calibration: Calibration) -> Population:
    clusters = [cohort.cluster for cohort in untilted if cohort.cluster is not None]
    return Population(
        sizes=tuple(cohort.n_patients for cohort in untilted),
        cluster=renumbered(np.concatenate(clusters)) if clusters else None,
        covariates=calibration.covariates,
        share=calibration.share,
        one_event_scale=np.array(list(map(_one_event_scale, untilted, calibration.cohorts))),
    )


def _one_event_scale(untilted: Cohort, tilted: Cohort) -> float:
    """The weight of the further event that a test allows for, over the heaviest tilted weight.

    The largest tilt is an accident of one patient's covariates. So the further event has the
    heaviest weight before tilting, times the tilt of a typical event.
    """
    if tilted is untilted:
        return 1.0
    before, after = untilted.weight[tilted.is_first], tilted.weight[tilted.is_first]
    typical_tilt = (after / before) @ after / after.sum()
    return min(float(untilted.weight.max() * typical_tilt / tilted.weight.max()), 1.0)


def _single_cluster(cohorts: Sequence[Cohort], options: Options) -> str | None:
    for cohort in cohorts:
        if cohort.cluster is not None and np.all(cohort.cluster == cohort.cluster[0]):
            return (
                f"All patients of group {cohort.label!r} have one value of "
                f"{options.clustered_by!r}, so the variation between clusters cannot be estimated. "
                "Check that --clustered-by names the column of clusters."
            )
    return None
