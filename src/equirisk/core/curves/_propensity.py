"""Weight two groups to their common population, by a logistic propensity score."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit, logit

from equirisk.core._types import Flags, Floats

_NEWTON_STEPS = 30
_EXTREME_ODDS = 50  # times those of the whole sample, or one over that
_MOST_EXTREME = 0.02  # share of the patients
_MOST_OUTSIDE = 0.5  # share of a group beyond the other's range in one number


@dataclass(frozen=True)
class Propensity:
    """`problem` says why the groups do not overlap, if they do not."""

    weights: Floats
    terms: dict[str, Floats]  # each number, and an indicator for each category
    problem: str | None

    @classmethod
    def of(cls, covariates: Mapping[str, Any], second: Flags, weights: Floats) -> "Propensity":
        terms = {}
        for name, values in covariates.items():
            if values.dtype.kind in "biuf":
                terms[name] = values.astype(float)
            else:
                levels, index = np.unique(values.astype(str), return_inverse=True)
                terms |= {f"{name} = {level}": (index == i) * 1.0 for i, level in enumerate(levels)}
        scaled = [(x - x.mean()) / x.std() for x in terms.values() if np.ptp(x)]
        design, odds = np.column_stack([np.ones(len(second)), *scaled]), np.zeros(len(second))
        for _ in range(_NEWTON_STEPS):
            chance = expit(odds)
            bend = design.T @ (design * (weights * chance * (1 - chance))[:, None])
            # Least squares, since a category's indicators add up to the intercept.
            step = (
                design @ np.linalg.lstsq(bend, design.T @ (weights * (second - chance)), 1e-12)[0]
            )
            odds += step / max(np.abs(step).max() / 10, 1)
            if np.abs(step).max() < 1e-9:
                break
        apart = np.abs(odds - logit(np.average(second, weights=weights))) > np.log(_EXTREME_ODDS)
        own_group = np.maximum(expit(np.where(second, odds, -odds)), 1e-12)
        return cls(weights / own_group, terms, _lack_of_overlap(terms, second, apart))


def _lack_of_overlap(terms: Mapping[str, Floats], second: Flags, apart: Flags) -> str | None:
    for name, values in terms.items():
        for own, other in ((values[second], values[~second]), (values[~second], values[second])):
            if (outside := np.mean((own < other.min()) | (own > other.max()))) > _MOST_OUTSIDE:
                return f"{outside:.0%} of one group lie outside the other's range of {name}"
    if apart.mean() > _MOST_EXTREME:
        return f"{apart.mean():.0%} of the patients have almost no counterpart in the other group"
    return None
