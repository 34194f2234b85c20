"""Weight each arm to the population of all arms together, by a propensity score.

A patient's weight is the sampling weight over the fitted chance of being in his or her own arm.
Source: Imbens (2000), Biometrika 87; for two arms, Rosenbaum and Rubin (1983), Biometrika 70.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np
from scipy.special import logit, softmax

from equirisk.core._cohort import Cohort
from equirisk.core._types import Floats, Ints

_NEWTON_STEPS = 30
_LONGEST_STEP = 10  # in any patient's log odds
_EXTREME_ODDS = 50  # times those of the whole sample, or one over that
_MOST_EXTREME = 0.02  # share of the patients
_MOST_OUTSIDE = 0.5  # share of an arm beyond another's range in one number


@dataclass(frozen=True)
class Adjustment:
    """The weighted cohorts. `problem` says why the arms do not overlap, if they do not."""

    cohorts: list[Cohort]
    terms: list[dict[str, Floats]]  # for each arm: each number, and each category's indicator
    problem: str | None


def adjust(cohorts: Sequence[Cohort]) -> Adjustment:
    """Fit one score to the patients of all the cohorts, on all their covariates.

    In the fit, each patient counts with the sampling weight of his or her first stay.
    """
    sizes = [cohort.n_patients for cohort in cohorts]
    arm = np.repeat(np.arange(len(cohorts)), sizes)
    sampling_weight = np.concatenate([cohort.weight[cohort.is_first] for cohort in cohorts])
    terms = _terms(cohorts)
    chances = _multinomial_fit(_design(terms, len(arm)), arm, sampling_weight)
    own_chance = np.maximum(chances[np.arange(len(arm)), arm], 1e-12)

    weighted, terms_by_arm = [], []
    for number, cohort in enumerate(cohorts):
        in_arm = arm == number
        weighted.append(replace(cohort, weight=cohort.weight / own_chance[in_arm][cohort.patient]))
        terms_by_arm.append({name: values[in_arm] for name, values in terms.items()})
    problem = _outside_ranges(terms_by_arm) or _without_counterpart(chances, arm, sampling_weight)
    return Adjustment(weighted, terms_by_arm, problem)


def _terms(cohorts: Sequence[Cohort]) -> dict[str, Floats]:
    terms = {}
    for name in cohorts[0].covariates:
        values = np.concatenate([cohort.covariates[name] for cohort in cohorts])
        if values.dtype.kind in "biuf":
            terms[name] = values.astype(float)
            continue
        levels, level_of_patient = np.unique(values.astype(str), return_inverse=True)
        for number, level in enumerate(levels):
            terms[f"{name} = {level}"] = (level_of_patient == number).astype(float)
    return terms


def _design(terms: Mapping[str, Floats], n_patients: int) -> Floats:
    """An intercept, and each term that varies, standardised to keep the fit well conditioned."""
    standardised = [(x - x.mean()) / x.std() for x in terms.values() if np.ptp(x) > 0]
    return np.column_stack([np.ones(n_patients), *standardised])


def _multinomial_fit(design: Floats, arm: Ints, weight: Floats) -> Floats:
    """Each patient's chance of each arm under a multinomial logistic model, by Newton's method.

    The log odds of arm k against arm 0 are x'b_k. The score for b_k is the sum of w x (y_k - p_k),
    and the information for b_k and b_l is the sum of w x x' p_k (1{k = l} - p_l).
    """
    others = range(1, arm.max() + 1)
    log_odds = np.zeros((len(arm), len(others) + 1))
    for _ in range(_NEWTON_STEPS):
        chance = softmax(log_odds, axis=1)
        score = [design.T @ (weight * ((arm == k) - chance[:, k])) for k in others]
        information = [
            [
                (design.T * (weight * chance[:, k] * ((k == j) - chance[:, j]))) @ design
                for j in others
            ]
            for k in others
        ]
        # Least squares, since a category's indicators add up to the intercept.
        change = np.linalg.lstsq(np.block(information), np.concatenate(score), 1e-12)[0]
        step = design @ change.reshape(len(others), -1).T
        longest = np.abs(step).max()
        log_odds[:, 1:] += step / max(longest / _LONGEST_STEP, 1)
        if longest < 1e-9:
            break
    return softmax(log_odds, axis=1)


def _outside_ranges(terms_by_arm: Sequence[Mapping[str, Floats]]) -> str | None:
    for name in terms_by_arm[0]:
        for own, other in permutations([terms[name] for terms in terms_by_arm], 2):
            outside = np.mean((own < other.min()) | (own > other.max()))
            if outside > _MOST_OUTSIDE:
                return f"{outside:.0%} of one group lie outside another's range of {name}"
    return None


def _without_counterpart(chances: Floats, arm: Ints, weight: Floats) -> str | None:
    share_of_arm = np.bincount(arm, weight) / weight.sum()
    is_extreme = np.abs(logit(chances) - logit(share_of_arm)) > np.log(_EXTREME_ODDS)
    extreme = is_extreme.any(axis=1).mean()
    if extreme > _MOST_EXTREME:
        return f"{extreme:.0%} of the patients have almost no counterpart in another group"
    return None
