"""Estimate the curves of two cohorts, or of many such pairs."""

from collections.abc import Hashable, Iterator, Sequence

import numpy as np

from equirisk.core._cohort import Cohort
from equirisk.core._data import Rows
from equirisk.core.curves._batches import alike
from equirisk.core.curves._dependent_curves import DependentCurves, has_single_stays
from equirisk.core.curves._estimates import Curves
from equirisk.core.curves._general_curves import GeneralCurves, transient_states
from equirisk.core.curves._plain_curves import PlainCurves
from equirisk.core.curves._sandwich import Population
from equirisk.core.question._window import Window

_SIZE_AT_ONCE = 100_000  # some tens of megabytes


def aalen_johansen(
    cohorts: Sequence[Cohort], window: Window, population: Population | None = None
) -> Curves:
    """The curves of two cohorts that the window has selected.

    The data choose the path, and the options do not. So weights of 1, or competing risks that are
    written as stays, give exactly the plain result.
    """
    return _curves([cohorts], window, [population])


def aalen_johansen_of_each(
    data_sets: Sequence[Sequence[Cohort]], window: Window, populations: Sequence[Population | None]
) -> Iterator[tuple[list[int], Curves]]:
    """The same for many data sets. Yield batches of those that are alike, with their positions."""
    forms = [_form(*own, window) for own in zip(data_sets, populations, strict=True)]
    for members in alike(forms):
        n_states = len(transient_states(data_sets[members[0]]))
        largest = max(_size(data_sets[i], populations[i], n_states) for i in members)
        at_once = max(_SIZE_AT_ONCE // max(largest, 1), 1)
        for first in range(0, len(members), at_once):
            part = members[first : first + at_once]
            own_populations = [populations[i] for i in part]
            yield part, _curves([data_sets[i] for i in part], window, own_populations)


def _size(cohorts: Sequence[Cohort], population: Population | None, n_states: int) -> int:
    """The memory that a data set needs, counted in weighted stays of competing risks."""
    size = sum(len(cohort.time) for cohort in cohorts) * n_states**2
    if population is None:
        return size
    return size + population.covariates.size // 3  # a patient's three coefficients take as much


def _form(cohorts: Sequence[Cohort], population: Population | None, window: Window) -> Hashable:
    """What data sets must have in common to share a batch: all that chooses a way to compute."""
    if population is not None:
        states = transient_states(cohorts)
        return "dependent", states, has_single_stays(cohorts, len(states), window), population.form
    if all(cohort.is_plain for cohort in cohorts):
        return "plain", *((cohort.n_patients, cohort.entry.any()) for cohort in cohorts)
    return "general", transient_states(cohorts)


def _curves(
    data_sets: Sequence[Sequence[Cohort]], window: Window, populations: Sequence[Population | None]
) -> Curves:
    """For data sets of one form."""
    known = [population for population in populations if population is not None]
    if known:
        return DependentCurves(data_sets, window, known)
    if not all(cohort.is_plain for cohort in data_sets[0]):
        return GeneralCurves(data_sets, window)
    first, second = (_rows(cohorts) for cohorts in zip(*data_sets, strict=True))
    return PlainCurves((first, second), window)


def _rows(cohorts: Sequence[Cohort]) -> Rows:
    entry = np.array([cohort.entry for cohort in cohorts]) if cohorts[0].entry.any() else None
    return Rows(np.array([c.time for c in cohorts]), np.array([c.event for c in cohorts]), entry)
