"""Curves whose precision allows for covariates and clusters."""

from collections.abc import Sequence

import numpy as np

from equirisk.core._cohort import Cohort
from equirisk.core._types import Floats, Ints
from equirisk.core.curves._batches import flagged_positions, in_each_row
from equirisk.core.curves._estimates import Estimates
from equirisk.core.curves._general_curves import GeneralCurves
from equirisk.core.curves._influence_sums import InfluenceSums, InfluenceTable
from equirisk.core.curves._sandwich import Covariances, Population, Sandwich
from equirisk.core.curves._single_stays import SingleStays
from equirisk.core.question._window import Window

_MOST_EXACT_STEPS = 400  # of a whole curve; each may cost a pass over the patients
# How large arrays may grow, by taking several steps at once.
_CELLS_AT_ONCE = 1_000_000
_SUMS_A_PATIENT = 16


class DependentCurves(GeneralCurves):
    """The data sets' populations must have the same `form`; all or none `has_single_stays`."""

    def __init__(
        self,
        data_sets: Sequence[Sequence[Cohort]],
        window: Window,
        populations: Sequence[Population],
    ) -> None:
        super().__init__(data_sets, window)
        by_arm = zip(*data_sets, strict=True)
        weights = [[cohort.weight[cohort.is_first] for cohort in arm] for arm in by_arm]
        self._sandwich = Sandwich(populations, weights)
        self._has_clusters = populations[0].cluster is not None
        scale = np.array([own.one_event_scale[list(own.compared)] for own in populations])
        self._one_event = self._one_event * scale.T[..., None]
        n_states = self._groups[0].occupancy.n_states
        self._has_single_stays = has_single_stays(data_sets[0], n_states, window)
        self._design_effects: dict[int, Floats] = {}
        # The test, the tables and the checks ask for the same estimates, and each takes a pass
        # over the patients.
        self._at_steps: dict[tuple[int, bytes], Estimates] = {}
        self._means: dict[int, Estimates] = {}
        self._on_steps: dict[int, Estimates] = {}

    @property
    def degrees_of_freedom_each(self) -> Floats:
        return self._sandwich.degrees_of_freedom

    def at_steps(self, cause: int, positions: Ints) -> Estimates:
        """Every data set must have equally many of the positions, one data set after another."""
        key = (cause, np.asarray(positions, np.intp).tobytes())
        if key not in self._at_steps:
            n_data_sets, n_steps = self.start.shape
            data_set, steps = np.divmod(positions.reshape(n_data_sets, -1), n_steps)
            assert (data_set == np.arange(n_data_sets)[:, None]).all()
            self._at_steps[key] = self._chosen_steps(cause, steps).take(np.arange(steps.size))
        return self._at_steps[key]

    def mean(self, cause: int) -> Estimates:
        if cause not in self._means:
            self._means[cause] = self._mean_of_curve(cause)
        return self._means[cause]

    def on_steps(self, cause: int) -> Estimates:
        if cause not in self._on_steps:
            self._on_steps[cause] = self._whole_curve(cause)
        return self._on_steps[cause]

    def _chosen_steps(self, cause: int, steps: Ints, is_whole_curve: bool = False) -> Estimates:
        """`steps` has shape (data set, value). Those of a whole curve are many, and in order."""
        probability = in_each_row(self.heights(cause), steps)
        own_steps = [in_each_row(group.last_change(cause + 1), steps) for group in self._groups]
        occupancies = [group.occupancy for group in self._groups]
        n_patients, fast_paths = self._sandwich.n_patients, []
        if is_whole_curve and self._has_single_stays and cause + 1 not in occupancies[0].transient:
            fast_paths = [SingleStays(occupancy, cause + 1) for occupancy in occupancies]
            # Running sums round by where their parts end, so the batch must have no say in that.
            at_once = min(_SUMS_A_PATIENT * n_patients, _CELLS_AT_ONCE) // self._sandwich.n_sums
        else:
            n_rows = len(steps) * n_patients + sum(len(own.state) for own in occupancies)
            at_once = _CELLS_AT_ONCE // (n_rows * occupancies[0].n_states)
        at_once = max(at_once, 1)

        def influences(group: int, places: Ints) -> InfluenceSums:
            if fast_paths:
                return fast_paths[group].at(places)
            own = self._groups[group]
            return InfluenceTable(own.gains.influences(cause + 1, own.shares_at(places)))

        parts = []
        for first in range(0, steps.shape[1], at_once):
            part = slice(first, first + at_once)
            both = [influences(group, own_steps[group][:, part]) for group in (0, 1)]
            parts.append(self._sandwich.covariances(both, probability[..., part]))
        return self._estimates(probability, in_each_row(self._one_event_of(cause), steps), parts)

    def _mean_of_curve(self, cause: int) -> Estimates:
        by_group = [group.mean_probability(cause + 1) for group in self._groups]
        probability = np.array(by_group)[..., None]
        one_event = self._one_event_on_mean(self._one_event_of(cause))[..., None]
        found = self._sandwich.covariances(self._influences_on_mean(cause), probability)
        return self._estimates(probability, one_event, [found]).take(np.arange(len(self.start)))

    def _one_event_of(self, cause: int) -> Floats:
        """In clusters, events come several at a time, so one more is the design effect larger.

        That is taken from the mean over the window, to which every event contributes.
        """
        if not self._has_clusters:
            return self._one_event
        if cause not in self._design_effects:
            influences = self._influences_on_mean(cause)
            self._design_effects[cause] = self._sandwich.design_effects(influences)
        return self._one_event * self._design_effects[cause][..., None]

    def _influences_on_mean(self, cause: int) -> list[InfluenceSums]:
        return [
            InfluenceTable(group.gains.influences(cause + 1, group.shares_of_mean[None]))
            for group in self._groups
        ]

    def _estimates(
        self, probability: Floats, one_event: Floats, parts: Sequence[Covariances]
    ) -> Estimates:
        covariance = np.concatenate([part.covariance for part in parts], axis=-1)
        if self._has_clusters:
            # One pair of events is not counted, so that matched pairs which all agree do not make
            # their difference certain.
            covariance -= np.clip(covariance, 0, one_event.prod(axis=0))
        variance = np.concatenate([part.variance for part in parts], axis=-1)
        correction = np.concatenate([part.correction for part in parts], axis=-1)
        unclustered = np.concatenate([part.unclustered for part in parts], axis=-1)
        return Estimates(
            probability, variance, one_event, correction, covariance[None], unclustered
        )

    def _whole_curve(self, cause: int) -> Estimates:
        """Influences change only where a curve does, and are worked out at all or some such steps.

        Time thus grows linearly with the patients.
        """
        is_change = self._begin_with_change(cause)
        changes_so_far = np.cumsum(is_change, axis=1) - 1
        n_changes = changes_so_far[:, -1] + 1
        n_chosen = min(n_changes.max(), _MOST_EXACT_STEPS)
        chosen = np.minimum(np.arange(n_chosen), n_changes[:, None] - 1)
        long_curves = np.flatnonzero(n_changes > _MOST_EXACT_STEPS)
        for row in long_curves:
            chosen[row] = np.linspace(0, n_changes[row] - 1, n_chosen).round()
        steps = in_each_row(flagged_positions(is_change, filler=0), chosen)
        exact = self._chosen_steps(cause, steps, is_whole_curve=True)
        assert exact.covariance is not None

        at_changes = np.vstack([exact.variance, exact.tested_variance, exact.covariance])
        on_steps = in_each_row(at_changes, np.minimum(changes_so_far, n_chosen - 1))
        if long_curves.size:
            independent = super().on_steps(cause)
            for row in long_curves:
                on_steps[:, row] = _interpolated(
                    at_changes[:, row],
                    steps[row],
                    changes_so_far[row],
                    independent.variance[:, row],
                    self._one_event[:, row, -1:],
                )
        variance, tested, covariance = np.split(on_steps, [2, 4])
        return Estimates(
            self.heights(cause), variance, self._one_event_of(cause), tested - variance, covariance
        )


def _interpolated(
    exact: Floats, steps: Ints, changes_so_far: Ints, independent: Floats, one_event: Floats
) -> Floats:
    """Fill in one data set's steps between those at which its covariances are exact.

    The rows of `exact` are both variances, both tested variances and the covariance. The variances
    keep their interpolated ratio to that of independent patients, and the correlation is
    interpolated too.
    """

    def between(values: Floats) -> Floats:
        return np.array([np.interp(changes_so_far, changes_so_far[steps], row) for row in values])

    # One further event keeps the ratios finite where an estimate has no variance yet.
    base = independent + one_event**2 + 1e-200
    base_where_exact = base[:, steps]
    base = np.where(independent > 0, base, 0)
    exact_variance, exact_tested, exact_covariance = np.split(exact, [2, 4])
    variance = base * between(exact_variance / base_where_exact)
    tested = base * between(exact_tested / base_where_exact)
    correlation = exact_covariance / (np.sqrt(exact_tested.prod(axis=0)) + 1e-200)
    correlation = np.clip(correlation, -1, 1)  # where a variance is mere rounding
    return np.vstack([variance, tested, between(correlation) * np.sqrt(tested.prod(axis=0))])


def has_single_stays(cohorts: Sequence[Cohort], n_transient_states: int, window: Window) -> bool:
    """Whether these are competing risks, with all patients followed from the origin."""
    if any(len(cohort.time) > cohort.n_patients for cohort in cohorts):
        return False
    if any(cohort.enters_after(window.origin) for cohort in cohorts):
        return False
    return n_transient_states == 1
