"""Find conditions for `--where` under which groups that do not overlap would."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import accumulate
from operator import add

import numpy as np

from equirisk.core._cohort import Cohort
from equirisk.core._covariates import Covariate
from equirisk.core._types import Flags, Floats
from equirisk.core.curves._propensity import adjust

_MOST_CONDITIONS = 12
_MOST_TRIED = 4  # restrictions, each of which costs a fit
_UNLIKELY = 1e-4
_LEAST_KEPT = 0.2  # share of each group


@dataclass(frozen=True)
class Restriction:
    findings: tuple[str, ...]  # what only some groups have, such as "region = island"
    conditions: tuple[str, ...]  # as `--where` takes them
    keeps: Sequence[Flags]  # the patients of each group

    def __add__(self, other: "Restriction") -> "Restriction":
        keeps = [own & others for own, others in zip(self.keeps, other.keeps, strict=True)]
        return Restriction(
            self.findings + other.findings, self.conditions + other.conditions, keeps
        )

    @property
    def n_left_out(self) -> int:
        return sum(int(np.count_nonzero(~kept)) for kept in self.keeps)

    def events_left_out(self, cohorts: Sequence[Cohort]) -> int:
        """How many of the patients who are left out have an event."""
        return int(np.count_nonzero(_has_event(cohorts) & ~np.concatenate(self.keeps)))

    def goes_by_outcome(self, cohorts: Sequence[Cohort]) -> bool:
        """Whether all who are left out have an event, which chance would hardly bring about."""
        by_chance = _has_event(cohorts).mean() ** self.n_left_out
        return self.events_left_out(cohorts) == self.n_left_out and by_chance < _UNLIKELY


def _has_event(cohorts: Sequence[Cohort]) -> Flags:
    return np.concatenate([np.bincount(c.patient, c.moves) > 0 for c in cohorts])


def restriction_that_mends(cohorts: Sequence[Cohort], terms: Sequence[str]) -> Restriction | None:
    """Leave out categories, and then narrow one range after another, until the score fits."""
    of_categories, of_ranges = _restrictions(cohorts)
    singles = sorted(of_ranges, key=lambda restriction: -restriction.n_left_out)
    if of_categories:
        singles.insert(0, reduce(add, of_categories))
    for combined in accumulate(singles[:_MOST_TRIED]):
        is_too_narrow = any(kept.mean() < _LEAST_KEPT for kept in combined.keeps)
        if is_too_narrow or len(combined.conditions) > _MOST_CONDITIONS:
            return None
        rest = [c.take(kept[c.patient]) for c, kept in zip(cohorts, combined.keeps, strict=True)]
        if adjust(rest, terms).problem is None:
            return combined
    return None


def _restrictions(cohorts: Sequence[Cohort]) -> tuple[list[Restriction], list[Restriction]]:
    """For each column of categories, and of numbers: keep the values that every group has."""
    of_categories, of_ranges = [], []
    for name, covariate in cohorts[0].covariates.items():
        if covariate.column is None:
            continue
        arms = [cohort.covariates[name] for cohort in cohorts]
        if covariate.level is None:
            of_ranges.append(_common_range(arms))
        else:
            of_categories.append(_common_categories(arms))
    return _distinct(of_categories), _distinct(of_ranges)


def _distinct(restrictions: Sequence[Restriction]) -> list[Restriction]:
    """A column may stand in several terms, and may need no restriction."""
    return list({each.conditions: each for each in restrictions if each.conditions}.values())


def _common_categories(arms: Sequence[Covariate]) -> Restriction:
    column, labels = arms[0].column, arms[0].labels
    levels = [np.asarray(arm.level) for arm in arms]
    occurs = np.array([np.bincount(level, minlength=len(labels)) > 0 for level in levels])
    n_groups = occurs.sum(axis=0)
    is_one_sided = (n_groups > 0) & (n_groups < len(arms))
    names = [labels[level] for level in np.flatnonzero(is_one_sided)]
    return Restriction(
        tuple(f"{column} = {name}" for name in names),
        tuple(f"{column}!={name}" for name in names),
        [~is_one_sided[level] for level in levels],
    )


def _common_range(arms: Sequence[Covariate]) -> Restriction:
    column, numbers = arms[0].column, [np.asarray(arm.number) for arm in arms]
    if arms[0].is_date:
        numbers = [np.floor(days) for days in numbers]
    lowest, highest = max(x.min() for x in numbers), min(x.max() for x in numbers)
    everyone, findings, conditions = np.concatenate(numbers), [], []
    for limit, outside, inside, sign in ((lowest, "<", ">=", -1), (highest, ">", "<=", 1)):
        if (sign * everyone > sign * limit).any():
            text = _as_typed(limit, everyone, sign, arms[0].is_date)
            findings.append(f"{column} {outside} {text}")
            conditions.append(f"{column}{inside}{text}")
    keeps = [(lowest <= x) & (x <= highest) for x in numbers]
    return Restriction(tuple(findings), tuple(conditions), keeps)


def _as_typed(limit: float, values: Floats, sign: int, is_date: bool) -> str:
    """With the fewest digits that leave the same values beyond it: above for a sign of 1."""
    if is_date:
        return str(np.datetime64(int(limit), "D"))
    nearest_beyond = (sign * values)[sign * values > sign * limit].min()
    rounded = (float(f"{limit:.{digits}g}") for digits in range(1, 18))
    shortest = next(number for number in rounded if sign * limit <= sign * number < nearest_beyond)
    return np.format_float_positional(shortest, trim="-")
