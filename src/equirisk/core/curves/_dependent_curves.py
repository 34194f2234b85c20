"""Curves whose precision allows for covariates and clusters."""

from collections.abc import Sequence

import numpy as np

from equirisk.core._cohort import Cohort
from equirisk.core._types import Floats, Ints
from equirisk.core.curves._estimates import Estimates
from equirisk.core.curves._general_curves import GeneralCurves
from equirisk.core.curves._sandwich import Covariances, Population, Sandwich
from equirisk.core.question._window import Window

_MOST_EXACT_STEPS = 400  # of a whole curve; each costs a pass over the patients
_CELLS_AT_ONCE = 2_000_000  # values times stays times states


class DependentCurves(GeneralCurves):
    def __init__(self, cohorts: Sequence[Cohort], window: Window, population: Population) -> None:
        super().__init__(cohorts, window)
        self._sandwich = Sandwich(population, [c.weight[c.is_first] for c in cohorts])
        self.degrees_of_freedom = self._sandwich.degrees_of_freedom
        self._has_clusters = population.cluster is not None
        arms = list(population.compared)
        self._one_event = self._one_event * population.one_event_scale[arms, None, None]
        cells = len(population.arm) + sum(len(cohort.time) for cohort in cohorts)
        self._at_once = max(_CELLS_AT_ONCE // (cells * self._groups[0].occupancy.n_states), 1)
        self._design_effects: dict[int, Floats] = {}
        # The test, the tables and the checks ask for the same estimates, and each takes a pass
        # over the patients.
        self._at_steps: dict[tuple[int, bytes], Estimates] = {}
        self._means: dict[int, Estimates] = {}
        self._on_steps: dict[int, Estimates] = {}

    def at_steps(self, cause: int, positions: Ints) -> Estimates:
        key = (cause, np.asarray(positions, np.intp).tobytes())
        if key not in self._at_steps:
            self._at_steps[key] = self._chosen_steps(cause, positions)
        return self._at_steps[key]

    def mean(self, cause: int) -> Estimates:
        if cause not in self._means:
            self._means[cause] = self._mean_of_curve(cause)
        return self._means[cause]

    def on_steps(self, cause: int) -> Estimates:
        if cause not in self._on_steps:
            self._on_steps[cause] = self._whole_curve(cause)
        return self._on_steps[cause]

    def _chosen_steps(self, cause: int, positions: Ints) -> Estimates:
        times, probability = self._lookup_times[positions], self.heights(cause)[:, 0, positions]
        parts = []
        for first in range(0, len(times), self._at_once):
            part = slice(first, first + self._at_once)
            shares = [group.shares_at(times[part]) for group in self._groups]
            parts.append(self._covariances(cause, shares, probability[:, part]))
        return self._estimates(probability, self._one_event_of(cause)[:, 0, positions], parts)

    def _mean_of_curve(self, cause: int) -> Estimates:
        probability = np.array([[group.mean_probability(cause + 1)] for group in self._groups])
        shares = [group.shares_of_mean[None] for group in self._groups]
        found = self._covariances(cause, shares, probability)
        return self._estimates(
            probability, self._one_event_on_mean(self._one_event_of(cause)), [found]
        )

    def _one_event_of(self, cause: int) -> Floats:
        """In clusters, events come several at a time, so one more is the design effect larger.

        That is taken from the mean over the window, to which every event contributes.
        """
        if not self._has_clusters:
            return self._one_event
        if cause not in self._design_effects:
            self._design_effects[cause] = self._sandwich.design_effects(
                [g.gains.influences(cause + 1, g.shares_of_mean[None]) for g in self._groups]
            )
        return self._one_event * self._design_effects[cause][:, None, None]

    def _covariances(
        self, cause: int, shares: Sequence[Floats], probability: Floats
    ) -> Covariances:
        by_group = zip(self._groups, shares, strict=True)
        influences = [group.gains.influences(cause + 1, own) for group, own in by_group]
        return self._sandwich.covariances(influences, probability)

    def _estimates(
        self, probability: Floats, one_event: Floats, parts: Sequence[Covariances]
    ) -> Estimates:
        covariance = np.hstack([part.covariance for part in parts])
        if self._has_clusters:
            # One pair of events is not counted, so that matched pairs which all agree do not make
            # their difference certain.
            covariance -= np.clip(covariance, 0, one_event.prod(axis=0))
        variance = np.hstack([part.variance for part in parts])
        correction = np.hstack([part.correction for part in parts])
        unclustered = np.hstack([part.unclustered for part in parts])
        return Estimates(
            probability, variance, one_event, correction, covariance[None], unclustered
        )

    def _whole_curve(self, cause: int) -> Estimates:
        """Influences change only where a curve does, and are worked out at all or some such steps.

        Between those, the variances keep their interpolated ratio to that of independent patients,
        and the correlation is interpolated too. Time thus grows linearly with the patients.
        """
        independent = super().on_steps(cause)
        changes = np.concatenate([group.curve(cause + 1).times for group in self._groups])
        is_change = np.isin(self._lookup_times, changes)
        is_change[0] = True
        changes_so_far, steps = np.cumsum(is_change) - 1, np.flatnonzero(is_change)
        count = min(len(steps), _MOST_EXACT_STEPS)
        chosen = np.linspace(0, len(steps) - 1, count).round().astype(int)
        exact = self.at_steps(cause, steps[chosen])
        assert exact.covariance is not None

        def interpolated(values: Floats) -> Floats:
            return np.array([np.interp(changes_so_far, chosen, row) for row in values])[:, None]

        # One further event keeps the ratios finite where an estimate has no variance yet.
        base = independent.variance + self._one_event[..., -1:] ** 2 + 1e-200
        base_where_exact = base[:, 0, steps[chosen]]
        base = np.where(independent.variance > 0, base, 0)
        variance = base * interpolated(exact.variance / base_where_exact)
        tested = base * interpolated(exact.tested_variance / base_where_exact)
        correlation = exact.covariance / (np.sqrt(exact.tested_variance.prod(axis=0)) + 1e-200)
        covariance = interpolated(correlation) * np.sqrt(tested.prod(axis=0))
        one_event = self._one_event_of(cause)
        return Estimates(
            independent.probability, variance, one_event, tested - variance, covariance
        )
