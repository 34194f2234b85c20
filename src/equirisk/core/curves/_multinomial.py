"""Fit a multinomial logistic model to each of many data sets, by Newton's method.

The log odds of arm k against arm 0 are x'b_k. The score for b_k is the sum of w x (y_k - p_k), and
the information for b_k and b_l is the sum of w x x' p_k (1{k = l} - p_l).
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from equirisk.core._types import Flags, Floats, Ints
from equirisk.core.curves._batches import alike, filled_length, stacked

_NEWTON_STEPS = 30
_LONGEST_STEP = 10  # in any patient's log odds


@dataclass(frozen=True)
class Allocation:
    """One data set's patients: their terms, the arm that each is in, and their weights."""

    design: Any  # see `_design_matrix.py`
    arm: Ints
    weight: Floats
    starting_log_odds: Floats  # (arm, patient)

    @property
    def form(self) -> Hashable:
        """Those of one form can share a batch. A sparse design stays alone."""
        if not isinstance(self.design, np.ndarray):
            return id(self)
        return len(self.starting_log_odds), len(self.design), filled_length(len(self.arm))


def fitted_chances(allocations: Sequence[Allocation]) -> list[Floats]:
    """For each data set, each patient's chance of each arm: (arm, patient)."""
    chances = [np.empty(0)] * len(allocations)
    for members in alike(allocation.form for allocation in allocations):
        batch = [allocations[i] for i in members]
        for position, found in zip(members, _fit(batch), strict=True):
            chances[position] = found[:, : len(allocations[position].arm)]
    return chances


def _fit(batch: Sequence[Allocation]) -> Floats:
    """Each data set takes its own number of steps. Arrays have shape (data set, arm, patient)."""
    design: _DenseDesigns | _SparseDesign
    if isinstance(batch[0].design, np.ndarray):
        design = _DenseDesigns(stacked([own.design for own in batch]))
    else:
        design = _SparseDesign(batch[0].design)
    log_odds = stacked([own.starting_log_odds for own in batch])
    others = np.arange(1, log_odds.shape[1])
    is_in_arm = stacked([own.arm for own in batch])[:, None] == others[:, None]
    weight = stacked([own.weight for own in batch])[:, None]

    active = np.arange(len(batch))
    for _ in range(_NEWTON_STEPS):
        step = _newton_step(design, _softmax(log_odds[active])[:, 1:], is_in_arm, weight)
        longest = np.abs(step).max(axis=(1, 2))
        log_odds[active, 1:] += step / np.maximum(longest / _LONGEST_STEP, 1)[:, None, None]
        goes_on = ~(longest < 1e-9)
        if not goes_on.any():
            break
        if not goes_on.all():
            active, is_in_arm, weight = active[goes_on], is_in_arm[goes_on], weight[goes_on]
            design = design.take(goes_on)
    return _softmax(log_odds)


def _newton_step(
    design: "_DenseDesigns | _SparseDesign", chance: Floats, is_in_arm: Flags, weight: Floats
) -> Floats:
    """The change in the log odds of the arms after the first, which are all that it is given."""
    n_data_sets, n_arms, _ = chance.shape
    score = design.sums(weight * (is_in_arm - chance))
    weighted = weight * chance
    information = [
        [design.cross_products(weighted[:, k] * ((k == j) - chance[:, j])) for j in range(n_arms)]
        for k in range(n_arms)
    ]
    # A generalised inverse, since a category's indicators add up to the intercept.
    inverse = np.linalg.pinv(np.block(information), 1e-12, hermitian=True)
    change = inverse @ score.reshape(n_data_sets, -1, 1)
    return design.predictions(change.reshape(score.shape))


def _softmax(log_odds: Floats) -> Floats:
    odds = np.exp(log_odds - log_odds.max(axis=1, keepdims=True))
    return odds / odds.sum(axis=1, keepdims=True)


@dataclass(frozen=True)
class _DenseDesigns:
    columns: Floats  # (data set, column, patient)

    def sums(self, values: Floats) -> Floats:
        """X' v, of shape (data set, arm, column)."""
        return values @ self.columns.swapaxes(1, 2)

    def cross_products(self, weight: Floats) -> Floats:
        """X' W X."""
        return self.sums(self.columns * weight[:, None])

    def predictions(self, coefficients: Floats) -> Floats:
        """X b, of shape (data set, arm, patient)."""
        return coefficients @ self.columns

    def take(self, data_sets: Flags) -> "_DenseDesigns":
        return _DenseDesigns(self.columns[data_sets])


class _SparseDesign:
    """The same, for a batch of one."""

    def __init__(self, columns: Any) -> None:
        self._columns = columns.copy()
        self._columns.resize(columns.shape[0], filled_length(columns.shape[1]))

    def sums(self, values: Floats) -> Floats:
        return np.asarray(values[0] @ self._columns.T)[None]

    def cross_products(self, weight: Floats) -> Floats:
        return np.asarray((self._columns @ (self._columns * weight).T).toarray())[None]

    def predictions(self, coefficients: Floats) -> Floats:
        return np.asarray(coefficients[0] @ self._columns)[None]

    def take(self, data_sets: Flags) -> "_SparseDesign":
        return self
