"""Step 3: keep what lies in the window, and weight all arms to their common population."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from equirisk._errors import InputError
from equirisk.analysis.checks._overlap import restriction_that_mends
from equirisk.core._cohort import Cohort
from equirisk.core._options import Options
from equirisk.core.curves._preparation import prepare
from equirisk.core.curves._propensity import adjust
from equirisk.core.curves._sandwich import Population
from equirisk.core.question._ties import SINGLE_PRECISION
from equirisk.core.question._window import Window
from equirisk.data._groups import Patients
from equirisk.report.prose import _caveats, _notes


@dataclass(frozen=True)
class Selection:
    """Each sequence has an entry for each arm. Times are on the data's clock."""

    patients: Patients  # as they were read
    as_recorded: Sequence[Cohort]  # with their own times and sampling weights
    cohorts: Sequence[Cohort]  # the same, with near ties merged and all weights applied
    notes: tuple[str, ...]
    population: Population | None = None  # with covariates or clusters

    def of_arms(self, arms: tuple[int, int]) -> "Selection":
        population = None if self.population is None else replace(self.population, compared=arms)
        return replace(
            self,
            as_recorded=[self.as_recorded[arm] for arm in arms],
            cohorts=[self.cohorts[arm] for arm in arms],
            population=population,
        )


def select(
    patients: Patients, options: Options, window: Window, follow_up: float | None = None
) -> Selection:
    patients.refuse_faults_up_to(window.tau * (1 + SINGLE_PRECISION))
    cohorts, notes = list(patients.groups), []
    if options.initial:
        cohorts = [cohort.starting_in(options.initial) for cohort in cohorts]
    if follow_up is not None:
        window = replace(window, other_times=(*window.other_times, follow_up))
    cohorts = window.snap(cohorts, SINGLE_PRECISION)

    if follow_up is not None:
        later_events = sum(np.count_nonzero(c.moves & (c.time > follow_up)) for c in cohorts)
        kept = [cohort.censored_at(follow_up) for cohort in cohorts]
        left_out = _left_out(cohorts, kept, "enter after the end of follow-up")
        cohorts = kept
        notes.append(_notes.follow_up(follow_up, int(later_events), left_out))
    if window.landmark is not None:
        kept = [window.select(cohort) for cohort in cohorts]
        left_out = _left_out(cohorts, kept, "have left by the landmark")
        cohorts = kept
        notes.append(_notes.landmark(window.landmark, left_out))

    merged = window.merge_near_ties(cohorts, SINGLE_PRECISION)
    prepared = prepare(merged, _adjusted(merged, options.adjust), options, window)
    if prepared.problem:
        raise InputError(prepared.problem)
    return Selection(patients, cohorts, prepared.cohorts, tuple(notes), prepared.population)


def _adjusted(cohorts: list[Cohort], terms: Sequence[str]) -> list[Cohort]:
    if not terms:
        return cohorts
    adjustment = adjust(cohorts, terms)
    if adjustment.problem:
        restriction = restriction_that_mends(cohorts, terms)
        raise InputError(_caveats.no_overlap(adjustment.problem, restriction, cohorts))
    return adjustment.cohorts


def _left_out(cohorts: Sequence[Cohort], kept: Sequence[Cohort], reason: str) -> int:
    """Count the patients who are no longer there, and refuse to lose a whole group."""
    for cohort in kept:
        if not cohort.n_patients:
            raise InputError(
                f"All patients of group {cohort.label!r} {reason}. "
                "Check --landmark and --follow-up."
            )
    return sum(c.n_patients for c in cohorts) - sum(c.n_patients for c in kept)
