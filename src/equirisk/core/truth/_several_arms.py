"""Trials with any number of arms, seen two arms at a time.

A test compares two groups, so each pair of arms is a scenario of its own. The pairs of one trial
have the same `content`, and hence the same random numbers: an arm's patients are the same in every
pair that it belongs to.
"""

from abc import abstractmethod
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from equirisk.core._data import Rows, Sample
from equirisk.core._streams import words
from equirisk.core._types import Keys
from equirisk.core.truth._censoring import Censoring
from equirisk.core.truth._design import Design
from equirisk.core.truth._patient_sampler import draw_patients
from equirisk.core.truth._scenario import Generated, Generator, Scenario

ArmPair = tuple[int, int]  # counted from 0


def pairs_of_arms(n_arms: int, all_pairs: bool) -> list[ArmPair]:
    """Those that are compared. A reference is the first of the arms."""
    if all_pairs:
        return list(combinations(range(n_arms), 2))
    return [(0, arm) for arm in range(1, n_arms)]


def role(arm: int) -> int:
    """Sizes and censoring have two values: one for the first arm, and one for each of the rest."""
    return min(arm, 1)


@dataclass(frozen=True, eq=False)
class PairOfArms(Generator):
    pair: ArmPair
    n_causes: int

    stops_at_failure = True

    @abstractmethod
    def draw_rows(self, arm: int, sizes: tuple[int, int], censoring: Censoring, keys: Keys) -> Rows:
        """One arm of a trial for each key."""

    def drops_out(self, censoring: Censoring) -> bool:
        return censoring.is_random

    def identity(self, former: bool) -> list[Any]:
        return list(self.pair)

    def generate(self, sizes: tuple[int, int], censoring: Censoring, keys: Keys) -> Generated:
        first, second = (self.draw_rows(arm, sizes, censoring, keys) for arm in self.pair)
        end = None
        if censoring.end:
            end = censoring.end[role(self.pair[0])], censoring.end[role(self.pair[1])]
        sample = Sample.of_rows((first, second), self.n_causes, end, self.drops_out(censoring))
        return Generated([(np.arange(len(keys)), sample)], {}, {})


@dataclass(frozen=True, eq=False)
class ArmsOfScenarios(PairOfArms):
    """Each scenario has the first arm as its first group, and one of the others as its second."""

    scenarios: tuple[Scenario, ...]

    @property
    def content(self) -> list[Any]:
        return [scenario.content for scenario in self.scenarios]

    def draw_rows(self, arm: int, sizes: tuple[int, int], censoring: Censoring, keys: Keys) -> Rows:
        design = Design(self.scenarios[max(arm - 1, 0)], sizes, censoring)
        numbers = np.arange(sizes[role(arm)])
        return draw_patients(design, role(arm), words(keys, f"arm {arm}"), numbers)


def scenario_of_pair(scenarios: tuple[Scenario, ...], pair: ArmPair) -> Scenario | Generator:
    """Two arms are a job's scenario, and have its random numbers."""
    if len(scenarios) == 1:
        return scenarios[0]
    return ArmsOfScenarios(pair, scenarios[0].causes, scenarios)
