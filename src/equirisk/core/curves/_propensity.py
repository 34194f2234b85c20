"""Weight each arm to the population of all arms together, by a propensity score.

A patient's weight is the sampling weight over the fitted chance of being in his or her own arm.
Source: Imbens (2000), Biometrika 87; for two arms, Rosenbaum and Rubin (1983), Biometrika 70.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import permutations
from typing import Any

import numpy as np
from scipy.special import logit, softmax

from equirisk._errors import InputError
from equirisk.core._cohort import Cohort
from equirisk.core._covariates import Covariate
from equirisk.core._types import Floats, Ints
from equirisk.core.curves._design_matrix import cross_products, design_matrix

_MOST_COEFFICIENTS = 1500  # the time of a fit grows with the cube of their number
_NEWTON_STEPS = 30
_LONGEST_STEP = 10  # in any patient's log odds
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
    sizes = [cohort.n_patients for cohort in cohorts]
    arm = np.repeat(np.arange(len(cohorts)), sizes)
    sampling_weight = np.concatenate([cohort.weight[cohort.is_first] for cohort in cohorts])
    by_arm = {term: [cohort.covariates[term] for cohort in cohorts] for term in terms}
    covariates = [Covariate.joined(arms) for arms in by_arm.values()]
    design = design_matrix(covariates, len(arm))
    if (n_coefficients := design.shape[1] * (len(cohorts) - 1)) > _MOST_COEFFICIENTS:
        raise InputError(
            f"The propensity score would have {n_coefficients:,} coefficients, and the limit is "
            f"{_MOST_COEFFICIENTS:,}. Adjust for fewer terms, or merge categories in the data."
        )
    chances = _multinomial_fit(design, arm, sampling_weight, _starting_log_odds(covariates, arm))
    own_chance = np.maximum(chances[np.arange(len(arm)), arm], 1e-12)

    weighted = [
        replace(cohort, weight=cohort.weight / own_chance[arm == number][cohort.patient])
        for number, cohort in enumerate(cohorts)
    ]
    problem = _outside_ranges(by_arm) or _without_counterpart(chances, arm, sampling_weight)
    return Adjustment(weighted, problem)


def _multinomial_fit(design: Any, arm: Ints, weight: Floats, start: Floats) -> Floats:
    """Each patient's chance of each arm under a multinomial logistic model, by Newton's method.

    The log odds of arm k against arm 0 are x'b_k. The score for b_k is the sum of w x (y_k - p_k),
    and the information for b_k and b_l is the sum of w x x' p_k (1{k = l} - p_l).
    """
    others = range(1, arm.max() + 1)
    log_odds = start.copy()
    for _ in range(_NEWTON_STEPS):
        chance = softmax(log_odds, axis=1)
        score = [design.T @ (weight * ((arm == k) - chance[:, k])) for k in others]
        information = [
            [
                cross_products(design, weight * chance[:, k] * ((k == j) - chance[:, j]))
                for j in others
            ]
            for k in others
        ]
        # A generalised inverse, since a category's indicators add up to the intercept.
        inverse = np.linalg.pinv(np.block(information), 1e-12, hermitian=True)
        change = inverse @ np.concatenate(score)
        step = design @ change.reshape(len(others), -1).T
        longest = np.abs(step).max()
        log_odds[:, 1:] += step / max(longest / _LONGEST_STEP, 1)
        if longest < 1e-9:
            break
    return softmax(log_odds, axis=1)


def _starting_log_odds(covariates: Sequence[Covariate], arm: Ints) -> Floats:
    """In a category that an arm lacks, its chance is 0. Newton's method would near that slowly."""
    log_odds = np.zeros((len(arm), arm.max() + 1))
    for covariate in covariates:
        if covariate.number is None and covariate.level is not None:
            occurs = np.zeros((len(covariate.labels), log_odds.shape[1]), bool)
            occurs[covariate.level, arm] = True
            log_odds[~occurs[covariate.level]] += _LOG_ODDS_OF_NEVER
    return log_odds


def _outside_ranges(by_arm: Mapping[str, Sequence[Covariate]]) -> str | None:
    for term, arms in by_arm.items():
        for own, other in permutations(arms, 2):
            for name, outside in _shares_outside(term, own, other):
                if outside > _MOST_OUTSIDE:
                    return f"{outside:.0%} of one group lie outside another's range of {name}"
    return None


def _shares_outside(term: str, own: Covariate, other: Covariate) -> Iterator[tuple[str, float]]:
    """The share of an arm beyond another's range, in a number or in each category's indicator."""
    if own.level is None and own.number is not None and other.number is not None:
        is_outside = (own.number < other.number.min()) | (own.number > other.number.max())
        yield term, float(is_outside.mean())
    elif own.number is None and own.level is not None and other.level is not None:
        share = own.means(np.ones(len(own.level)))
        other_share = other.means(np.ones(len(other.level)))
        outside = np.select([other_share == 0, other_share == 1], [share, 1 - share], 0)
        yield from zip(own.names(term), outside.tolist(), strict=True)


def _without_counterpart(chances: Floats, arm: Ints, weight: Floats) -> str | None:
    share_of_arm = np.bincount(arm, weight) / weight.sum()
    is_extreme = np.abs(logit(chances) - logit(share_of_arm)) > np.log(_EXTREME_ODDS)
    extreme = is_extreme.any(axis=1).mean()
    if extreme > _MOST_EXTREME:
        return f"{extreme:.0%} of the patients have almost no counterpart in another group"
    return None
