"""What weighting costs in precision, and how alike it makes two groups.

Each patient counts with the weight of his or her first stay in the window.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import combinations, islice

import numpy as np

from equirisk._errors import InputError
from equirisk.analysis.results._parts import Balance
from equirisk.core._cohort import Cohort
from equirisk.core._covariates import Covariate
from equirisk.core._types import Floats
from equirisk.core.curves._propensity import adjust

IMBALANCE = 0.1  # a standardised difference
_MOST_TRIED = 6  # further terms, each of which costs a fit
_FEW_VALUES = 12
_MOST_CODES = 50  # as many as C(x) takes
_NAMED_AS_A_CODE = re.compile(
    r"site|cent(er|re)|hosp|clinic|region|country|race|ethnic|strat|code$|cd$|(^|[-_. ])id$",
    re.IGNORECASE,
)


def effective_sizes(cohorts: Sequence[Cohort]) -> tuple[float, float]:
    """Kish's (1965): the square of the sum of the weights, over the sum of their squares."""
    first, second = (float(w.sum() ** 2 / (w @ w)) for w in map(_patient_weights, cohorts))
    return first, second


def balance(
    terms: Sequence[str], sampled: Sequence[Cohort], weighted: Sequence[Cohort]
) -> tuple[Balance, ...]:
    """Standardised differences, before and after the propensity weights (Austin and Stuart 2015).

    Both are over the same standard deviation: the root of the groups' mean variance before.
    """
    rows = []
    for term in terms:
        rows += _balance(term, [cohort.covariates[term] for cohort in weighted], sampled, weighted)
    return tuple(rows)


def numbers_like_codes(
    terms: Sequence[str], sampled: Sequence[Cohort], weighted: Sequence[Cohort]
) -> tuple[str, ...]:
    """The terms that are fitted as a line, but look like the codes of categories.

    They have a few whole values, and either a telling name or values that stay unbalanced.
    """
    found = []
    for term in _plain_numbers(terms, weighted):
        numbers = [np.asarray(cohort.covariates[term].number) for cohort in weighted]
        values = np.unique(np.concatenate(numbers))
        is_more_than_a_line = {f"C({term})", f"{term}^2", f"log({term})"} & set(terms)
        if len(values) > _MOST_CODES or (values % 1).any() or is_more_than_a_line:
            continue
        labels = tuple(map(str, values))
        arms = [Covariate(level=np.searchsorted(values, x), labels=labels) for x in numbers]
        is_uneven = any(
            abs(row.after) > IMBALANCE for row in _balance(term, arms, sampled, weighted)
        )
        if _NAMED_AS_A_CODE.search(term) or (is_uneven and len(values) <= _FEW_VALUES):
            found.append(term)
    return tuple(found)


def term_that_helps(
    terms: Sequence[str], sampled: Sequence[Cohort], rows: Sequence[Balance]
) -> str | None:
    """Try a few further terms, and return the one that lessens the worst imbalance most."""
    best, least = None, max((abs(row.after) for row in rows), default=0)
    if least <= IMBALANCE:
        return None
    for term, arms in islice(_further_terms(terms, sampled, rows), _MOST_TRIED):
        pairs = zip(sampled, arms, strict=True)
        cohorts = [replace(c, covariates={**c.covariates, term: values}) for c, values in pairs]
        with suppress(InputError):  # the score may have grown too large
            refit = adjust(cohorts, [*terms, term])
            worst = max(abs(row.after) for row in balance([*terms, term], cohorts, refit.cohorts))
            if refit.problem is None and worst < least:
                best, least = term, worst
    return best


def _further_terms(
    terms: Sequence[str], cohorts: Sequence[Cohort], rows: Sequence[Balance]
) -> Iterator[tuple[str, list[Covariate]]]:
    """Logarithms, squares and products, each of the least balanced columns first."""
    by_name = {row.term: abs(row.after) for row in rows}

    def imbalance(term: str) -> float:
        return max(by_name.get(name, 0) for name in cohorts[0].covariates[term].names(term))

    terms = sorted(terms, key=imbalance, reverse=True)
    for term in _plain_numbers(terms, cohorts)[:2]:
        numbers = [np.asarray(cohort.covariates[term].number) for cohort in cohorts]
        if f"log({term})" not in terms and all(x.min() > 0 for x in numbers):
            yield f"log({term})", [Covariate(np.log(x)) for x in numbers]
        if f"{term}^2" not in terms:
            yield f"{term}^2", [Covariate(x * x) for x in numbers]
    columns = [term for term in terms if cohorts[0].covariates[term].column is not None]
    n_first = cohorts[0].n_patients
    for one, other in combinations(columns, 2):
        if f"{one}:{other}" not in terms and f"{other}:{one}" not in terms:
            left, right = (
                Covariate.joined([c.covariates[t] for c in cohorts]) for t in (one, other)
            )
            product = left.times(right)
            yield f"{one}:{other}", [product[:n_first], product[n_first:]]


def _plain_numbers(terms: Sequence[str], cohorts: Sequence[Cohort]) -> list[str]:
    """The terms that are a column of numbers as it stands, with more than two values."""
    plain = []
    for term in terms:
        values = Covariate.joined([cohort.covariates[term] for cohort in cohorts])
        is_plain = values.level is None and values.column is not None and not values.is_date
        if is_plain and len(np.unique(np.asarray(values.number))) > 2:
            plain.append(term)
    return plain


def _balance(
    term: str, arms: Sequence[Covariate], sampled: Sequence[Cohort], weighted: Sequence[Cohort]
) -> list[Balance]:
    everyone = Covariate.joined(arms)
    if everyone.level is None:  # centred, so that a small variance is not lost in rounding
        first_value = np.asarray(everyone.number)[0]
        arms = [replace(arm, number=np.asarray(arm.number) - first_value) for arm in arms]
    before, after = _means(arms, sampled), _means(arms, weighted)
    variance = (_means(arms, sampled, power=2) - before**2).mean(axis=0)
    varies = variance > 1e-14 * before[0] ** 2  # a term that does not is balanced
    deviation = np.sqrt(np.where(varies, variance, np.inf))
    occurring = [0] if everyone.level is None else np.unique(everyone.level).tolist()
    names = everyone.names(term)
    return [
        Balance(
            term=names[column],
            before=float((before[1, column] - before[0, column]) / deviation[column]),
            after=float((after[1, column] - after[0, column]) / deviation[column]),
        )
        for column in occurring
    ]


def _patient_weights(cohort: Cohort) -> Floats:
    return cohort.weight[cohort.is_first] / cohort.weight.max()


def _means(arms: Sequence[Covariate], cohorts: Sequence[Cohort], power: int = 1) -> Floats:
    """Of shape (group, column)."""
    pairs = zip(arms, cohorts, strict=True)
    return np.array([arm.means(_patient_weights(cohort), power) for arm, cohort in pairs])
