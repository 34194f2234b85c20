"""Tilt each arm's weights until its baseline covariates have the means of all patients.

A patient's weight is multiplied by exp(x'b), with one b for each arm. This is entropy balancing
(Hainmueller 2012, Political Analysis 20). In a randomised trial it removes the chance imbalance,
and does to first order what a linear regression on x within each arm would do.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from equirisk._errors import InputError, listing
from equirisk.core._cohort import Cohort
from equirisk.core._covariates import Covariate
from equirisk.core._types import Floats
from equirisk.core.curves._design_matrix import design_matrix

_MOST_COEFFICIENTS = 250  # their columns are dense
_NEWTON_STEPS = 50
_LONGEST_STEP = 2.0  # in the logarithm of any patient's weight
_BALANCED = 1e-10  # in standard deviations
_VANISHING = 1e-8  # weights below this share of the largest drop their patients


@dataclass(frozen=True)
class Calibration:
    """The tilted cohorts. `problem` says why the arms cannot be made alike, if they cannot.

    The arrays have a row for each patient, one arm after another.
    """

    cohorts: list[Cohort]
    covariates: Floats  # (patient, coefficient); uncorrelated, with mean 0 and variance 1
    share: Floats  # each patient's part in those means
    problem: str | None = None


def calibrate(
    cohorts: Sequence[Cohort], sampling_weight: Floats, terms: Sequence[str], strata: Sequence[str]
) -> Calibration:
    """Start from the cohorts' own weights. Several terms for strata are crossed."""
    share = sampling_weight / sampling_weight.sum()
    if not terms and not strata:
        return Calibration(list(cohorts), np.empty((len(share), 0)), share)
    values = {term: _of_all_arms(cohorts, term) for term in terms}
    problem = None
    if strata:
        crossed = reduce(Covariate.times, (_of_all_arms(cohorts, term) for term in strata))
        problem = _empty_stratum(cohorts, crossed)
    problem = problem or _empty_category(cohorts, values)
    if problem:
        return Calibration(list(cohorts), np.empty((len(share), 0)), share, problem)

    covariates = _standardised([*values.values(), *([crossed] if strata else [])], share)
    tilted = []
    for cohort, own in zip(cohorts, _by_arm(cohorts, covariates), strict=True):
        factor = _tilt(own, cohort.weight[cohort.is_first])
        if factor is None:
            problem = _out_of_reach(cohorts, cohort, values, share, covariates.shape[1])
            return Calibration(list(cohorts), covariates, share, problem)
        tilted.append(replace(cohort, weight=cohort.weight * factor[cohort.patient]))
    return Calibration(tilted, covariates, share)


def restoring_means(
    cohort: Cohort, terms: Sequence[str], strata: Sequence[str], before: Floats, after: Floats
) -> Floats | None:
    """The factors for the weights `after` that bring back the covariates' means under `before`."""
    values = [cohort.covariates[term] for term in terms]
    if strata:
        values.append(reduce(Covariate.times, (cohort.covariates[term] for term in strata)))
    return _tilt(_standardised(values, before / before.sum()), after)


def _of_all_arms(cohorts: Sequence[Cohort], term: str) -> Covariate:
    return Covariate.joined([cohort.covariates[term] for cohort in cohorts])


def _by_arm(cohorts: Sequence[Cohort], values: Floats) -> list[Floats]:
    return np.split(values, np.cumsum([cohort.n_patients for cohort in cohorts])[:-1])


def _standardised(covariates: Sequence[Covariate], share: Floats) -> Floats:
    """Columns that span the terms, leaving out what is constant or follows from the rest."""
    design = design_matrix(covariates, len(share))
    if design.shape[1] > _MOST_COEFFICIENTS:
        raise InputError(
            f"The covariates and strata have {design.shape[1]:,} coefficients, and the limit is "
            f"{_MOST_COEFFICIENTS}. Name fewer terms, or merge categories in the data."
        )
    design = design if isinstance(design, np.ndarray) else design.toarray()
    design = design - share @ design
    variances, directions = np.linalg.eigh(design.T @ (design * share[:, None]))
    varies = variances > 1e-10 / len(share)  # a column of the design has a mean square of 1 / n
    return design @ (directions[:, varies] / np.sqrt(variances[varies]))


def _tilt(covariates: Floats, weight: Floats) -> Floats | None:
    """The factors that give the covariates a weighted mean of 0, or None if there are none.

    Newton's method minimises the logarithm of the sum of w exp(x'b). Its gradient is the weighted
    mean of x, and its curvature the weighted covariance.
    """
    log_factor = np.zeros(len(weight))
    for _ in range(_NEWTON_STEPS):
        factor = np.exp(log_factor - log_factor.max())
        share = weight * factor / (weight @ factor)
        mean = share @ covariates
        if np.abs(mean).max(initial=0) < _BALANCED:
            return factor if factor.min() > _VANISHING else None
        centred = covariates - mean
        covariance = centred.T @ (centred * share[:, None])
        step = centred @ (np.linalg.pinv(covariance, 1e-12, hermitian=True) @ -mean)
        log_factor += step / max(np.abs(step).max() / _LONGEST_STEP, 1)
    return None


def _lacking(cohorts: Sequence[Cohort], values: Covariate) -> tuple[str, list[str]] | None:
    """The first arm that lacks some of the categories, and those categories."""
    if values.level is None:
        return None
    occurring = np.unique(values.level)
    for cohort, own in zip(cohorts, _by_arm(cohorts, values.level), strict=True):
        if absent := np.setdiff1d(occurring, own).tolist():
            return cohort.label, [values.labels[level] for level in absent]
    return None


def _empty_stratum(cohorts: Sequence[Cohort], strata: Covariate) -> str | None:
    lacking = _lacking(cohorts, strata)
    if lacking is None:
        return None
    return (
        f"Group {lacking[0]!r} has no patient in the stratum {listing(lacking[1])}. Merge it with "
        "a similar one in the data, or name fewer --strata, which only costs power."
    )


def _empty_category(cohorts: Sequence[Cohort], values: dict[str, Covariate]) -> str | None:
    for term, own in values.items():
        if lacking := _lacking(cohorts, own):
            return (
                f"Group {lacking[0]!r} has no patient in the category {listing(lacking[1])} of "
                f"{term!r}. Merge it with a similar one in the data, or leave out that --covariate."
            )
    return None


def _out_of_reach(
    cohorts: Sequence[Cohort],
    failed: Cohort,
    values: dict[str, Covariate],
    share: Floats,
    n_coefficients: int,
) -> str:
    """Name a term whose mean the arm cannot reach even by itself, if there is one."""
    arm = next(number for number, cohort in enumerate(cohorts) if cohort is failed)
    start = f"No weights give the {failed.n_patients:,} patients of group {failed.label!r}"
    for term, of_term in values.items():
        own = _by_arm(cohorts, _standardised([of_term], share))[arm]
        if _tilt(own, failed.weight[failed.is_first]) is None:
            return (
                f"{start} the mean that all patients have in {term!r}. Check it for extreme "
                "values and that it does not follow from the group, or leave out that --covariate."
            )
    return (
        f"{start} the means of all patients in {listing(values)} at once: {n_coefficients} "
        "coefficients are too many. Name fewer terms with --covariate."
    )
