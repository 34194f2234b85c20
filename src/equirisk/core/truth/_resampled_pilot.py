"""Trials whose patients are drawn, whole and with replacement, from a pilot's."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from equirisk.core._cohort import Cohort, members_of
from equirisk.core._data import Rows, Sample
from equirisk.core._streams import positions, uniforms, words
from equirisk.core._types import Floats, Ints, Keys
from equirisk.core.truth._censoring import Censoring
from equirisk.core.truth._patient_sampler import dropout_times
from equirisk.core.truth._pilot_arms import Clusters, PilotArm
from equirisk.core.truth._scenario import Generated
from equirisk.core.truth._several_arms import PairOfArms, role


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
        # Who enters after the end was recruited all the same, and has no time at risk.
        longest = censoring.longest(role(arm))
        entry = np.minimum(entry, longest)
        exit = np.where(entry < longest, np.minimum(time, last), longest)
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
        counts = clusters.counts(sizes)
        first = 0 if clusters.span_arms else sum(counts[:arm])
        at = positions(words(np.array([key]), "clusters"), first + np.arange(counts[arm]))
        of_patients = self.arms[arm].cohort.cluster
        assert of_patients is not None
        patients, turn = members_of(of_patients, clusters.draw(arm, at))
        return patients, first + turn

    def _events(self, cohort: Cohort) -> Ints:
        return np.bincount(cohort.event[cohort.moves], minlength=self.n_causes + 1)[1:]


def _one_of(count: int, at: Keys) -> Ints:
    return (uniforms(at, "pick") * count).astype(np.intp)


def _end_of_follow_up(censoring: Censoring, arm: int, at: Keys, entry: Floats) -> Floats:
    end = censoring.end[role(arm)] if censoring.end else np.inf
    return np.minimum(dropout_times(censoring, role(arm), at, after=entry), end)
