"""Weight each arm to the population of all arms together, by a propensity score.

A patient's weight is the sampling weight over the fitted chance of being in his or her own arm.
Source: Imbens (2000), Biometrika 87; for two arms, Rosenbaum and Rubin (1983), Biometrika 70.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np

from equirisk._errors import InputError
from equirisk.core._cohort import Cohort
from equirisk.core._covariates import Covariate
from equirisk.core._types import Floats, Ints
from equirisk.core.curves._design_matrix import design_matrix
from equirisk.core.curves._multinomial import Allocation, fitted_chances

_MOST_COEFFICIENTS = 1500  # the time of a fit grows with the cube of their number
_LOG_ODDS_OF_NEVER = -60
_EXTREME_ODDS = 50  # times those of the whole sample, or one over that
_MOST_EXTREME = 0.02  # share of the patients
_MOST_OUTSIDE = 0.5  # share of an arm beyond another's range in one number


@dataclass(frozen=True)
class Adjustment:
    """The weighted cohorts. `problem` says why the arms do not overlap, if they do not."""

    cohorts: list[Cohort]
    problem: str | None


def adjust(cohorts: Sequence[Cohort], terms: Sequence[str]) -> Adjustment:
    """Fit one score to the patients of all the cohorts, on these of their covariates.

    In the fit, each patient counts with the sampling weight of his or her first stay.
    """
    return adjust_each([cohorts], terms)[0]


def adjust_each(data_sets: Sequence[Sequence[Cohort]], terms: Sequence[str]) -> list[Adjustment]:
    """The same for many data sets, whose scores are fitted together."""
    allocations = [_allocation(cohorts, terms) for cohorts in data_sets]
    fits = zip(data_sets, allocations, fitted_chances(allocations), strict=True)
    adjustments = []
    for cohorts, allocation, chances in fits:
        weighted, first = [], 0
        for arm, cohort in enumerate(cohorts):
            own_chance = np.maximum(chances[arm, first + cohort.patient], 1e-12)
            weighted.append(replace(cohort, weight=cohort.weight / own_chance))
            first += cohort.n_patients
        problem = _outside_ranges(cohorts, terms) or _without_counterpart(chances, allocation)
        adjustments.append(Adjustment(weighted, problem))
    return adjustments


def _allocation(cohorts: Sequence[Cohort], terms: Sequence[str]) -> Allocation:
    arm = np.repeat(np.arange(len(cohorts)), [cohort.n_patients for cohort in cohorts])
    sampling_weight = np.concatenate([cohort.weight[cohort.is_first] for cohort in cohorts])
    covariates = [Covariate.joined([c.covariates[term] for c in cohorts]) for term in terms]
    design = design_matrix(covariates, len(arm))
    if (n_coefficients := design.shape[0] * (len(cohorts) - 1)) > _MOST_COEFFICIENTS:
        raise InputError(
            f"The propensity score would have {n_coefficients:,} coefficients, and the limit is "
            f"{_MOST_COEFFICIENTS:,}. Adjust for fewer terms, or merge categories in the data."
        )
    return Allocation(design, arm, sampling_weight, _starting_log_odds(covariates, arm))


def _starting_log_odds(covariates: Sequence[Covariate], arm: Ints) -> Floats:
    """In a category that an arm lacks, its chance is 0. Newton's method would near that slowly."""
    log_odds = np.zeros((arm[-1] + 1, len(arm)))
    for covariate in covariates:
        if covariate.number is None and covariate.level is not None:
            occurs = np.zeros((len(log_odds), len(covariate.labels)), bool)
            occurs[arm, covariate.level] = True
            log_odds[~occurs[:, covariate.level]] += _LOG_ODDS_OF_NEVER
    return log_odds


def _outside_ranges(cohorts: Sequence[Cohort], terms: Sequence[str]) -> str | None:
    for term in terms:
        for own, other in permutations([cohort.covariates[term] for cohort in cohorts], 2):
            for name, outside in _shares_outside(term, own, other):
                if outside > _MOST_OUTSIDE:
                    return f"{outside:.0%} of one group lie outside another's range of {name}"
    return None


def _shares_outside(term: str, own: Covariate, other: Covariate) -> Iterator[tuple[str, float]]:
    """The share of an arm beyond another's range, in a number or in each category's indicator."""
    if own.level is None and own.number is not None and other.number is not None:
        is_outside = (own.number < other.number.min()) | (own.number > other.number.max())
        yield term, np.count_nonzero(is_outside) / len(is_outside)
    elif own.number is None and own.level is not None and other.level is not None:
        share = own.means(np.ones(len(own.level)))
        other_share = other.means(np.ones(len(other.level)))
        outside = share * (other_share == 0) + (1 - share) * (other_share == 1)
        yield from zip(own.names(term), outside.tolist(), strict=True)


def _without_counterpart(chances: Floats, allocation: Allocation) -> str | None:
    by_arm = np.bincount(allocation.arm, allocation.weight)[:, None]
    of_other_arms = by_arm.sum() - by_arm
    lowest = by_arm / (by_arm + of_other_arms * _EXTREME_ODDS)
    highest = by_arm / (by_arm + of_other_arms / _EXTREME_ODDS)
    is_extreme = ((chances < lowest) | (chances > highest)).any(axis=0)
    extreme = np.count_nonzero(is_extreme) / len(is_extreme)
    if extreme > _MOST_EXTREME:
        return f"{extreme:.0%} of the patients have almost no counterpart in another group"
    return None
