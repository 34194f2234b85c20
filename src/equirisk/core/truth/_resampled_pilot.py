"""Trials whose patients are drawn, whole and with replacement, from a pilot's."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from equirisk.core._cohort import Cohort, members_of
from equirisk.core._data import Rows, Sample
from equirisk.core._streams import positions, uniforms, words
from equirisk.core._types import Floats, Ints, Keys
from equirisk.core.truth._censoring import Censoring
from equirisk.core.truth._patient_sampler import dropout_times
from equirisk.core.truth._scenario import Generated
from equirisk.core.truth._several_arms import PairOfArms, role


@dataclass(frozen=True, eq=False)
class PilotArm:
    """The patients from whom one arm is drawn. With clusters, they are in the order of those."""

    cohort: Cohort
    chance: Floats  # of each patient to be drawn, over the average chance

    def reweighted(self, factor: Floats) -> "PilotArm":
        chance = self.chance * factor
        return replace(self, chance=chance / chance.mean())

    def exchanged(self, patients: Ints, at: Keys) -> Ints:
        """Turn patients who were drawn with equal chances into ones with their own `chance`.

        One whose chance c is below 1 is kept with probability c, and else gives way to one whose
        chance is above 1, in proportion to the excess. That leaves clusters as whole as can be.
        """
        if not self._excess[-1] > 0:
            return patients
        gives_way = uniforms(at, "kept") > self.chance[patients]
        level = uniforms(at[gives_way], "instead") * self._excess[-1]
        patients = patients.copy()
        patients[gives_way] = np.searchsorted(self._excess, level)
        return patients

    @cached_property
    def _excess(self) -> Floats:
        return np.cumsum(np.maximum(self.chance - 1, 0))


@dataclass(frozen=True, eq=False)
class Clusters:
    """The pilot's clusters. If any spans several arms, a trial draws them for all arms at once."""

    codes: tuple[Ints, ...]  # those from which each arm draws
    mean_sizes: tuple[float, ...]  # the patients that one of them brings to each arm
    span_arms: bool

    @classmethod
    def of(cls, cohorts: Sequence[Cohort], span_arms: bool) -> "Clusters":
        codes = [np.unique(cohort.cluster) for cohort in cohorts if cohort.cluster is not None]
        if span_arms:
            codes = [np.unique(np.concatenate(codes))] * len(cohorts)
        sizes = (cohort.n_patients / len(own) for cohort, own in zip(cohorts, codes, strict=True))
        return cls(tuple(codes), tuple(sizes), span_arms)

    def counts(self, sizes: tuple[int, int]) -> list[int]:
        """Each arm's clusters: the fewest that fill the first arm, and the rest in proportion."""
        first = math.ceil((sizes[0] - 0.5) / self.mean_sizes[0])
        other = first if self.span_arms else max(round(first * sizes[1] / sizes[0]), 1)
        return [first, *[other] * (len(self.codes) - 1)]

    def patients(self, sizes: tuple[int, int]) -> list[int]:
        """How many those clusters bring to each arm, on average."""
        pairs = zip(self.counts(sizes), self.mean_sizes, strict=True)
        return [max(math.floor(count * size + 0.5), 1) for count, size in pairs]


@dataclass(frozen=True, eq=False)
class ResampledPilot(PairOfArms):
    """A patient keeps his or her entry, states, covariates and censoring.

    The scheme's own censoring comes on top of that, and runs from the patient's entry.
    """

    arms: tuple[PilotArm, ...]
    clusters: Clusters | None
    origin: float  # patients who enter by then are there from the start
    has_losses: bool
    reads_columns: bool  # whether the method needs more than times and events
    name: str  # it changes with the patients and their chances

    @property
    def content(self) -> list[Any]:
        return ["pilot", self.name]

    def drops_out(self, censoring: Censoring) -> bool:
        return self.has_losses or censoring.is_random

    def generate(self, sizes: tuple[int, int], censoring: Censoring, keys: Keys) -> Generated:
        if not self.reads_columns:
            return super().generate(sizes, censoring, keys)
        order = [*self.pair, *(arm for arm in range(len(self.arms)) if arm not in self.pair)]
        trials = [[self._draw_cohort(arm, sizes, censoring, key) for arm in order] for key in keys]
        events = np.array([[self._events(cohort) for cohort in arms[:2]] for arms in trials])
        exposure = [[cohort.exposure for cohort in arms[:2]] for arms in trials]
        sample = Sample(
            sizes, np.moveaxis(events, 0, -1), np.transpose(exposure), None, None, cohorts=trials
        )
        return Generated([(np.arange(len(keys)), sample)], {}, {})

    def draw_rows(self, arm: int, sizes: tuple[int, int], censoring: Censoring, keys: Keys) -> Rows:
        """The fast path, for independent patients with one stay each: all trials at once."""
        cohort = self.arms[arm].cohort
        at = positions(words(keys, f"arm {arm}")[:, None], np.arange(sizes[role(arm)]))
        patients = self.arms[arm].exchanged(_one_of(cohort.n_patients, at), at)
        entry, time = cohort.entry[patients], cohort.time[patients]
        last = _end_of_follow_up(censoring, arm, at, entry)
        # Who enters after the end is never at risk, but was recruited all the same.
        exit = np.maximum(np.minimum(time, last), entry)
        is_delayed = cohort.enters_after(self.origin)
        return Rows(exit, cohort.event[patients] * (time <= last), entry if is_delayed else None)

    def _draw_cohort(
        self, arm: int, sizes: tuple[int, int], censoring: Censoring, key: np.uint64
    ) -> Cohort:
        source, own_key = self.arms[arm], words(np.array([key]), f"arm {arm}")
        if self.clusters is None:
            at = positions(own_key, np.arange(sizes[role(arm)]))
            patients, cluster = _one_of(source.cohort.n_patients, at), None
        else:
            patients, cluster = self._draw_clusters(self.clusters, arm, sizes, key)
            at = positions(own_key, np.arange(len(patients)))
        cohort = replace(source.cohort.of_patients(source.exchanged(patients, at)), cluster=cluster)
        last = _end_of_follow_up(censoring, arm, at, cohort.entry[cohort.is_first])
        return cohort.censored_at(last[cohort.patient])

    def _draw_clusters(
        self, clusters: Clusters, arm: int, sizes: tuple[int, int], key: np.uint64
    ) -> tuple[Ints, Ints]:
        """Return the patients and their new clusters. A cluster that is drawn twice becomes two."""
        counts, codes = clusters.counts(sizes), clusters.codes[arm]
        first = 0 if clusters.span_arms else sum(counts[:arm])
        at = positions(words(np.array([key]), "clusters"), first + np.arange(counts[arm]))
        of_patients = self.arms[arm].cohort.cluster
        assert of_patients is not None
        patients, turn = members_of(of_patients, codes[_one_of(len(codes), at)])
        return patients, first + turn

    def _events(self, cohort: Cohort) -> Ints:
        return np.bincount(cohort.event[cohort.moves], minlength=self.n_causes + 1)[1:]


def _one_of(count: int, at: Keys) -> Ints:
    return (uniforms(at, "pick") * count).astype(np.intp)


def _end_of_follow_up(censoring: Censoring, arm: int, at: Keys, entry: Floats) -> Floats:
    end = censoring.end[role(arm)] if censoring.end else np.inf
    return np.minimum(dropout_times(censoring, role(arm), at, after=entry), end)
