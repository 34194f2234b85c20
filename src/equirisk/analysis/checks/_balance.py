"""What weighting costs in precision, and how alike it makes two groups.

Each patient counts with the weight of his or her first stay in the window.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from equirisk.analysis.results._parts import Balance
from equirisk.core._cohort import Cohort
from equirisk.core._types import Floats

IMBALANCE = 0.1  # a standardised difference


def effective_sizes(cohorts: Sequence[Cohort]) -> tuple[float, float]:
    """Kish's (1965): the square of the sum of the weights, over the sum of their squares."""
    first, second = (float(w.sum() ** 2 / (w @ w)) for w in map(_patient_weights, cohorts))
    return first, second


def balance(
    terms: Sequence[Mapping[str, Floats]], sampled: Sequence[Cohort], weighted: Sequence[Cohort]
) -> tuple[Balance, ...]:
    """Standardised differences, before and after the propensity weights (Austin and Stuart 2015).

    Both are over the same standard deviation: the root of the groups' mean variance before.
    """
    sampling_weights = [_patient_weights(cohort) for cohort in sampled]
    final_weights = [_patient_weights(cohort) for cohort in weighted]
    rows = []
    for term in terms[0]:
        values = [own[term] for own in terms]
        before, after = _means(values, sampling_weights), _means(values, final_weights)
        squares = [(x - mean) ** 2 for x, mean in zip(values, before, strict=True)]
        deviation = np.sqrt(_means(squares, sampling_weights).mean())
        if np.ptp(np.concatenate(values)) == 0:
            deviation = np.inf  # a term that never varies is balanced
        rows.append(
            Balance(
                term=term,
                before=float((before[1] - before[0]) / deviation),
                after=float((after[1] - after[0]) / deviation),
            )
        )
    return tuple(rows)


def _patient_weights(cohort: Cohort) -> Floats:
    return cohort.weight[cohort.is_first] / cohort.weight.max()


def _means(values: Sequence[Floats], weights: Sequence[Floats]) -> Floats:
    return np.array([np.average(x, weights=w) for x, w in zip(values, weights, strict=True)])
