"""Prepare all arms for a comparison with covariates, strata or clusters."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from equirisk._errors import InputError
from equirisk.core._cohort import Cohort
from equirisk.core._options import Options
from equirisk.core.curves._calibration import calibrate
from equirisk.core.curves._propensity import Adjustment, adjust
from equirisk.core.curves._sandwich import Population
from equirisk.core.question._window import Window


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
    if not options.has_covariates and not options.clustered_by:
        return Prepared(list(adjusted))
    if options.has_covariates and any(cohort.enters_after(window.origin) for cohort in sampled):
        raise InputError(
            "--covariate and --strata do not go with delayed entry. Leave them out, or give a "
            "--landmark by which all have entered."
        )
    sampling_weight = np.concatenate([cohort.weight[cohort.is_first] for cohort in sampled])
    calibration = calibrate(adjusted, sampling_weight, options.covariate, options.terms_of_strata)
    clusters = [cohort.cluster for cohort in sampled if cohort.cluster is not None]
    population = Population(
        arm=np.repeat(np.arange(len(sampled)), [cohort.n_patients for cohort in sampled]),
        cluster=np.unique(np.concatenate(clusters), return_inverse=True)[1] if clusters else None,
        covariates=calibration.covariates,
        share=calibration.share,
        one_event_scale=np.array(list(map(_one_event_scale, adjusted, calibration.cohorts))),
    )
    problem = calibration.problem or _single_cluster(sampled, options)
    return Prepared(calibration.cohorts, population, problem)


def prepare_simulated(arms: Sequence[Cohort], options: Options, window: Window) -> Prepared:
    """Select, adjust and prepare simulated arms. What `test` would refuse is their `problem`."""
    sampled = [window.select(cohort) for cohort in arms]
    if not all(cohort.n_patients for cohort in sampled):
        return Prepared(sampled, problem="A group has no patients who could be compared.")
    adjustment = Adjustment(sampled, None)
    if options.adjust:
        adjustment = adjust(sampled, options.adjust)
    prepared = prepare(sampled, adjustment.cohorts, options, window)
    return replace(prepared, problem=adjustment.problem or prepared.problem)


def _one_event_scale(untilted: Cohort, tilted: Cohort) -> float:
    """The weight of the further event that a test allows for, over the heaviest tilted weight.

    The largest tilt is an accident of one patient's covariates. So the further event has the
    heaviest weight before tilting, times the tilt of a typical event.
    """
    is_first = tilted.is_first
    tilt = (tilted.weight / untilted.weight)[is_first]
    typical_tilt = np.average(tilt, weights=tilted.weight[is_first])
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
