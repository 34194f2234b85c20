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
from equirisk.core.curves._batches import alike, filled_length, slices_of, stacked
from equirisk.core.curves._design_matrix import design_matrix

_MOST_COEFFICIENTS = 250  # their columns are dense
_NEWTON_STEPS = 50
_LONGEST_STEP = 2.0  # in the logarithm of any patient's weight
_BALANCED = 1e-10  # in standard deviations
_VANISHING = 1e-8  # weights below this share of the largest drop their patients


@dataclass(frozen=True)
class Calibration:
    """The tilted cohorts. `problem` says why the arms cannot be made alike, if they cannot.

    The last axis of the arrays is the patient, one arm after another.
    """

    cohorts: list[Cohort]
    covariates: Floats  # (coefficient, patient); uncorrelated, with mean 0 and variance 1
    share: Floats  # each patient's part in those means
    problem: str | None = None


def calibrate_each(
    data_sets: Sequence[Sequence[Cohort]],
    sampling_weights: Sequence[Floats],
    terms: Sequence[str],
    strata: Sequence[str],
) -> list[Calibration]:
    """Start from the cohorts' own weights. Several terms for strata are crossed."""
    calibrations = [
        _untilted(cohorts, weight / weight.sum(), terms, strata)
        for cohorts, weight in zip(data_sets, sampling_weights, strict=True)
    ]
    if not terms and not strata:
        return calibrations
    covariates, weights = [], []
    for own in calibrations:
        if not own.problem:
            covariates += _by_arm(own.cohorts, own.covariates)
            weights += [cohort.weight[cohort.is_first] for cohort in own.cohorts]
    factors = iter(_tilt_each(covariates, weights))
    return [
        own if own.problem else _tilted(own, [next(factors) for _ in own.cohorts], terms)
        for own in calibrations
    ]


def _untilted(
    cohorts: Sequence[Cohort], share: Floats, terms: Sequence[str], strata: Sequence[str]
) -> Calibration:
    values = {term: _of_all_arms(cohorts, term) for term in terms}
    covariates, problem = list(values.values()), None
    if strata:
        covariates.append(reduce(Covariate.times, (_of_all_arms(cohorts, term) for term in strata)))
        problem = _empty_stratum(cohorts, covariates[-1])
    problem = problem or _empty_category(cohorts, values)
    if problem or not covariates:
        return Calibration(list(cohorts), np.empty((0, len(share))), share, problem)
    return Calibration(list(cohorts), _standardised(covariates, share), share)


def _tilted(
    untilted: Calibration, factors: Sequence[Floats | None], terms: Sequence[str]
) -> Calibration:
    tilted = []
    for arm, (cohort, factor) in enumerate(zip(untilted.cohorts, factors, strict=True)):
        if factor is None:
            return replace(untilted, problem=_out_of_reach(untilted, arm, terms))
        tilted.append(replace(cohort, weight=cohort.weight * factor[cohort.patient]))
    return replace(untilted, cohorts=tilted)


def restoring_means(
    cohort: Cohort, terms: Sequence[str], strata: Sequence[str], before: Floats, after: Floats
) -> Floats | None:
    """The factors for the weights `after` that bring back the covariates' means under `before`."""
    values = [cohort.covariates[term] for term in terms]
    if strata:
        values.append(reduce(Covariate.times, (cohort.covariates[term] for term in strata)))
    return _tilt_each([_standardised(values, before / before.sum())], [after])[0]


def _of_all_arms(cohorts: Sequence[Cohort], term: str) -> Covariate:
    return Covariate.joined([cohort.covariates[term] for cohort in cohorts])


def _by_arm(cohorts: Sequence[Cohort], values: Floats) -> list[Floats]:
    return [values[..., arm] for arm in slices_of([cohort.n_patients for cohort in cohorts])]


def _standardised(covariates: Sequence[Covariate], share: Floats) -> Floats:
    """Columns that span the terms, leaving out what is constant or follows from the rest."""
    design = design_matrix(covariates, len(share))
    if design.shape[0] > _MOST_COEFFICIENTS:
        raise InputError(
            f"The covariates and strata have {design.shape[0]:,} coefficients, and the limit is "
            f"{_MOST_COEFFICIENTS}. Name fewer terms, or merge categories in the data."
        )
    design = design if isinstance(design, np.ndarray) else design.toarray()
    design = design - (design @ share)[:, None]
    variances, directions = np.linalg.eigh((design * share) @ design.T)
    varies = variances > 1e-10 / len(share)  # a column of the design has a mean square of 1 / n
    return (directions[:, varies] / np.sqrt(variances[varies])).T @ design


def _tilt_each(covariates: Sequence[Floats], weights: Sequence[Floats]) -> list[Floats | None]:
    """For each arm, the factors that give its covariates a weighted mean of 0, if there are any."""
    factors: list[Floats | None] = [None] * len(weights)
    for members in alike((len(own), filled_length(own.shape[1])) for own in covariates):
        found = _tilt([covariates[i] for i in members], [weights[i] for i in members])
        for position, factor in zip(members, found, strict=True):
            factor = factor[: len(weights[position])]
            if factor.min() > _VANISHING:
                factors[position] = factor
    return factors


def _tilt(by_arm: Sequence[Floats], weights: Sequence[Floats]) -> Floats:
    """The same for a batch of arms, with factors of 0 where there are none.

    Newton's method minimises the logarithm of the sum of w exp(x'b). Its gradient is the weighted
    mean of x, and its curvature the weighted covariance. Each arm takes its own number of steps.
    """
    covariates, weight = stacked(by_arm), stacked(weights)[:, None]
    is_patient = stacked([np.ones(len(own), bool) for own in weights])[:, None]
    log_factor = np.where(is_patient, 0, -np.inf)
    found, active = np.zeros(weight.shape), np.arange(len(weight))
    for _ in range(_NEWTON_STEPS):
        factor = np.exp(log_factor - log_factor.max(axis=-1, keepdims=True))
        share = weight * factor
        share /= share.sum(axis=-1, keepdims=True)
        mean = covariates @ share.swapaxes(1, 2)
        is_balanced = np.abs(mean).max(axis=(1, 2), initial=0) < _BALANCED
        found[active[is_balanced]] = factor[is_balanced]
        if is_balanced.all():
            break
        if is_balanced.any():
            active, covariates, weight, is_patient, log_factor, share, mean = (
                values[~is_balanced]
                for values in (active, covariates, weight, is_patient, log_factor, share, mean)
            )
        centred = covariates - mean
        covariance = (centred * share) @ centred.swapaxes(1, 2)
        change = np.linalg.pinv(covariance, 1e-12, hermitian=True) @ -mean
        step = (change.swapaxes(1, 2) @ centred) * is_patient
        log_factor += step / np.maximum(np.abs(step).max(axis=-1, keepdims=True) / _LONGEST_STEP, 1)
    return found[:, 0]


def _lacking(cohorts: Sequence[Cohort], values: Covariate) -> tuple[str, list[str]] | None:
    """The first arm that lacks some of the categories, and those categories."""
    if values.level is None:
        return None
    n_in_all = np.bincount(values.level)
    for cohort, own in zip(cohorts, _by_arm(cohorts, values.level), strict=True):
        is_absent = (np.bincount(own, minlength=len(n_in_all)) == 0) & (n_in_all > 0)
        if is_absent.any():
            return cohort.label, [values.labels[level] for level in np.flatnonzero(is_absent)]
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


def _out_of_reach(untilted: Calibration, arm: int, terms: Sequence[str]) -> str:
    """Name a term whose mean the arm cannot reach even by itself, if there is one."""
    cohorts, failed = untilted.cohorts, untilted.cohorts[arm]
    start = f"No weights give the {failed.n_patients:,} patients of group {failed.label!r}"
    for term in terms:
        own = _by_arm(cohorts, _standardised([_of_all_arms(cohorts, term)], untilted.share))[arm]
        if _tilt_each([own], [failed.weight[failed.is_first]])[0] is None:
            return (
                f"{start} the mean that all patients have in {term!r}. Check it for extreme "
                "values and that it does not follow from the group, or leave out that --covariate."
            )
    return (
        f"{start} the means of all patients in {listing(terms)} at once: "
        f"{len(untilted.covariates)} coefficients are too many. Name fewer terms with --covariate."
    )
