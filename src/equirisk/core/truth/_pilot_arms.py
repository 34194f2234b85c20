"""A pilot's patients and clusters, with the chances with which a trial draws them.

Chances are changed in one of three ways, so that patients of one cluster stay as alike as they are.
Independent patients have their own. In clusters with several events each, a patient's chance counts
among those of the same cluster. Other clusters, such as matched pairs, have one chance for all
their patients: one that happens to have no event could never get one from within.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from equirisk.core._cohort import Cohort
from equirisk.core._streams import uniforms
from equirisk.core._types import Floats, Ints, Keys

_LARGE_CLUSTER = 2  # patients with the outcome, and as many without, in each arm on average


@dataclass(frozen=True, eq=False)
class PilotArm:
    """The patients from whom one arm is drawn. With clusters, they are in the order of those."""

    cohort: Cohort
    chance: Floats  # of each patient to be drawn, over the average chance
    block: Ints | None  # who may stand in for whom; from 0 and rising. None if nobody may
    cluster_chance: Floats | None = None  # by code, and 0 for those that the arm never draws

    @property
    def reweights_whole_clusters(self) -> bool:
        return self.block is None

    @property
    def share_exchanged(self) -> float:
        """Of the patients who would be drawn with equal chances, and now give way to others."""
        return float(self._excess[-1] / len(self.chance))

    def reweighted(self, factor: Floats) -> "PilotArm":
        """Multiply the patients' chances. Each block keeps its size."""
        assert self.block is not None
        chance = self.chance * factor
        mean = np.bincount(self.block, chance) / np.bincount(self.block)
        return replace(self, chance=chance / mean[self.block])

    def with_clusters_reweighted(self, factor: Floats) -> "PilotArm":
        assert self.cluster_chance is not None
        cluster_chance = self.cluster_chance * factor
        chance = cluster_chance[self.cohort.cluster]
        return replace(self, chance=chance / chance.mean(), cluster_chance=cluster_chance)

    def exchanged(self, patients: Ints, at: Keys) -> Ints:
        """Turn patients who were drawn with equal chances into ones with their own `chance`.

        One whose chance c is below 1 is kept with probability c. If not, he or she gives way to
        one of the same block whose chance is above 1, in proportion to the excess.
        """
        if self.block is None or not self._excess[-1] > 0:
            return patients
        gives_way = uniforms(at, "kept") > self.chance[patients]
        block = self.block[patients[gives_way]]
        low, high = self._excess_before_block[block], self._excess_before_block[block + 1]
        level = low + uniforms(at[gives_way], "instead") * (high - low)
        patients = patients.copy()
        patients[gives_way] = np.searchsorted(self._excess, level)
        return patients

    @cached_property
    def _excess(self) -> Floats:
        """The running sum of the chances' excess over 1."""
        return np.cumsum(np.maximum(self.chance - 1, 0))

    @cached_property
    def _excess_before_block(self) -> Floats:
        assert self.block is not None
        return np.append(0, self._excess[np.cumsum(np.bincount(self.block)) - 1])


def arms_of(cohorts: Sequence[Cohort], n_rarest: Ints) -> tuple[tuple[PilotArm, ...], bool]:
    """Return the arms with equal chances, and whether any cluster has patients in several.

    `n_rarest` counts each arm's patients with the rarest tested outcome, or without the commonest.
    """
    clusters = [cohort.cluster for cohort in cohorts if cohort.cluster is not None]
    if not clusters:
        one_block = (np.zeros(cohort.n_patients, np.intp) for cohort in cohorts)
        pairs = zip(cohorts, one_block, strict=True)
        return tuple(PilotArm(c, np.ones(c.n_patients), block) for c, block in pairs), False
    n_codes = max(own.max() for own in clusters) + 1
    is_there = np.array([np.bincount(own, minlength=n_codes) > 0 for own in clusters])
    span_arms = bool((is_there.sum(axis=0) > 1).any())
    are_large = np.all(n_rarest >= _LARGE_CLUSTER * is_there.sum(axis=1))
    arms = []
    for cohort, own, in_arm in zip(cohorts, clusters, is_there, strict=True):
        order = np.argsort(own, kind="stable")
        block = np.unique(own[order], return_inverse=True)[1] if are_large else None
        is_drawn = np.asarray(is_there.any(axis=0) if span_arms else in_arm, float)
        arms.append(PilotArm(cohort.of_patients(order), np.ones(len(own)), block, is_drawn))
    return tuple(arms), span_arms


@dataclass(frozen=True, eq=False)
class Clusters:
    """The pilot's clusters. If any spans several arms, a trial draws them for all arms at once."""

    cumulative_chances: tuple[Floats, ...]  # for each arm, over the codes
    mean_sizes: tuple[float, ...]  # the patients that one of them brings to each arm
    span_arms: bool

    @classmethod
    def of(cls, arms: Sequence[PilotArm], span_arms: bool) -> "Clusters":
        cumulative, sizes = [], []
        for arm in arms:
            assert arm.cluster_chance is not None
            cumulative.append(np.cumsum(arm.cluster_chance))
            sizes.append(float(arm.cluster_chance[arm.cohort.cluster].sum() / cumulative[-1][-1]))
        return cls(tuple(cumulative), tuple(sizes), span_arms)

    def draw(self, arm: int, at: Keys) -> Ints:
        """The code of one cluster for each stream position."""
        cumulative = self.cumulative_chances[arm]
        return np.searchsorted(cumulative, uniforms(at, "pick") * cumulative[-1])

    def counts(self, sizes: tuple[int, int]) -> list[int]:
        """Each arm's clusters: the fewest that fill the first, and the nearest for the others."""
        first = math.ceil((sizes[0] - 0.5) / self.mean_sizes[0])
        if self.span_arms:
            return [first] * len(self.mean_sizes)
        return [first, *(max(round(sizes[1] / size), 1) for size in self.mean_sizes[1:])]

    def patients(self, sizes: tuple[int, int]) -> list[int]:
        """How many those clusters bring to each arm, on average."""
        pairs = zip(self.counts(sizes), self.mean_sizes, strict=True)
        return [max(math.floor(count * size + 0.5), 1) for count, size in pairs]
