"""The one rule for when too few patients are at risk to estimate a curve."""

from dataclasses import dataclass

import numpy as np

from equirisk.core._types import Flags, Floats, Ints

FEW_AT_RISK = 5
_LARGE_CHANGE = 0.05  # in a probability; no single event should move a curve that far


def too_few_at_risk(
    n_at_risk: Floats, probability_each: Floats, n_followed: Floats, n_patients: Ints | int
) -> Flags:
    """Whether those at risk in a state are too few to stand for all who are in it.

    `probability_each` is the state's probability over its number at risk, or the whole of it if
    nobody is. `n_followed` counts the group's patients at risk in any state.

    - Fewer than five are too few if one event would move a curve by more than both 0.05 and 2 / n.
      Without censoring it moves a curve by 1 / n, however few remain, and nothing is lost.
    - A state that holds less than 0.05 may be without patients while the group is still followed.
    - Once nobody of the group is followed, no probability may remain in a state that can be left.
    """
    is_few = n_at_risk < FEW_AT_RISK
    if not np.any(is_few):  # the usual case
        return is_few
    limit_with_patients = np.maximum(_LARGE_CHANGE, 2 / np.maximum(n_patients, 1))
    limit_without = np.where(n_followed > 0, _LARGE_CHANGE - 1e-12, 0.0)
    limit = np.where(n_at_risk > 0, limit_with_patients, limit_without)
    return is_few & (probability_each > limit)


@dataclass(frozen=True)
class RiskTable:
    """Both groups just before each time, up to tau, at which a risk set changes."""

    time: Floats
    states: Ints  # the codes of those that can be left
    n_at_risk: Floats  # (group, time, state)
    too_few: Flags  # (group, time, state)
