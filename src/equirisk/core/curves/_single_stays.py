"""A fast path to the influences on a whole curve, where each patient has one stay from the origin.

Let F be a cause's cumulative incidence, S the share that is free of events, Y the weight at risk,
and h and h' the hazards of all causes and of that one. A patient with weight w has on F(t) the
influence (Andersen, Borgan, Gill and Keiding 1993, section IV.4)

    the sum over his or her steps s <= t of
    w / Y(s) (S(s-) (dN' - h'(s)) - (F(t) - F(s)) (dN - h(s)) / (1 - h(s))),

where dN and dN' are 1 if he or she has any event then, or one of that cause. While the patient is
at risk, this is w times a function of t that is common to all. Afterwards it is a line in F(t).
So every sum over patients is made of running sums, and no table of patients by times is needed.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from equirisk.core._types import Floats, Ints
from equirisk.core.curves._batches import flat_places, in_each_row, sum_by
from equirisk.core.curves._influence_sums import InfluenceSums
from equirisk.core.curves._occupancy import Occupancy


class SingleStays:
    """The influences on one cause's cumulative incidence."""

    def __init__(self, occupancy: Occupancy, cause: int) -> None:
        self._occupancy, movers = occupancy, occupancy.movers
        self._incidence = occupancy.absorbed(cause)
        is_of_cause = occupancy.entered == cause
        survival_per_weight = occupancy.probability_per_weight[0]
        expected = np.cumsum(survival_per_weight * occupancy.hazard_of(is_of_cause)[0], axis=-1)

        # On a step that a patient survives, (h - dN) / (Y (1 - h)) is h over the survivors' weight.
        last_survived = occupancy.exit_place.copy()
        last_survived[movers] -= 1
        surviving_until = occupancy.sum_in_table(last_survived, occupancy.weight)
        survivors = np.cumsum(surviving_until[:, ::-1], axis=-1)[:, ::-1]
        greenwood = -occupancy.hazards[0, 0] / np.where(survivors > 0, survivors, np.inf)
        slope = np.cumsum(greenwood, axis=-1)
        offset = np.cumsum(greenwood * self._incidence, axis=-1)
        self._common = self._incidence * slope - offset - expected

        own_slope = slope.take(last_survived)
        own_intercept = -offset.take(last_survived) - expected.take(occupancy.exit_place)
        event = occupancy.exit_place[movers]
        per_weight = occupancy.per_weight.take(event)
        own_slope[movers] -= per_weight
        own_intercept[movers] += per_weight * self._incidence.take(event)
        own_intercept[movers] += is_of_cause * survival_per_weight.take(event)
        self._patients = _Patients(
            weight=self._by_patient(occupancy.weight),
            slope=self._by_patient(occupancy.weight * own_slope),
            intercept=self._by_patient(occupancy.weight * own_intercept),
        )
        self._exit_step = self._by_patient(occupancy.exit_step)

    def at(self, places: Ints) -> InfluenceSums:
        """For steps of shape (data set, value), which must not fall along a row."""
        occupancy = self._occupancy
        n_chosen = occupancy.sum_in_table(places.ravel(), np.ones(places.size)).astype(np.intp)
        n_earlier = np.cumsum(n_chosen, axis=1) - n_chosen
        return _RunningSums(
            self._patients,
            in_each_row(n_earlier, self._exit_step),
            self._incidence.take(places),
            self._common.take(places),
        )

    def _by_patient(self, of_stays: Floats) -> Floats:
        stays = self._occupancy.stays
        table = np.zeros((len(stays.n_patients), stays.patients_a_row), of_stays.dtype)
        table.put(stays.patient, of_stays)
        return table


@dataclass(frozen=True)
class _Patients:
    """Of shape (data set, patient). The line is that of the influence after the exit."""

    weight: Floats
    slope: Floats
    intercept: Floats


@dataclass(frozen=True)
class _RunningSums(InfluenceSums):
    """Patients are added up in bins, by the number of values at which they are still at risk."""

    patients: _Patients
    n_values_at_risk: Ints  # (data set, patient)
    incidence: Floats  # (data set, value)
    common: Floats  # (data set, value)

    def times(self, columns: Floats) -> Floats:
        from scipy.sparse import csc_array  # it is slow to import, and seldom needed

        bins, flat_columns = self._bins().ravel(), columns.reshape(-1, columns.shape[-1])
        shape = (self._n_bins, len(bins))

        def in_bins(values: Floats) -> Floats:
            sums = csc_array((values.ravel(), bins, np.arange(len(bins) + 1)), shape) @ flat_columns
            return np.asarray(sums).reshape(len(columns), -1, columns.shape[-1])

        return self._of_influences(in_bins)

    def squares(self, factor: Floats) -> Floats:
        bins, own = self._bins().ravel(), self.patients

        def in_bins(values: Floats) -> Floats:
            return sum_by(bins, (factor * values).ravel(), self._n_bins).reshape(len(factor), -1)

        after_exit = _of_those_gone(in_bins(own.slope**2)) * self.incidence
        after_exit += 2 * _of_those_gone(in_bins(own.slope * own.intercept))
        after_exit *= self.incidence
        after_exit += _of_those_gone(in_bins(own.intercept**2))
        return after_exit + _of_those_at_risk(in_bins(own.weight**2)) * self.common**2

    def within(self, unit: Ints, n_units: int) -> Floats:
        cells = (self._bins() * n_units + unit).ravel()

        def in_bins(values: Floats) -> Floats:
            sums = sum_by(cells, values.ravel(), self._n_bins * n_units)
            return sums.reshape(len(unit), -1, n_units)

        return self._of_influences(in_bins)

    def _of_influences(self, in_bins: Callable[[Floats], Floats]) -> Floats:
        """`in_bins` takes a number for each patient to sums of shape (data set, bin, column)."""
        sums = _of_those_gone(in_bins(self.patients.slope)) * self.incidence[..., None]
        sums += _of_those_gone(in_bins(self.patients.intercept))
        sums += _of_those_at_risk(in_bins(self.patients.weight)) * self.common[..., None]
        return sums

    def _bins(self) -> Ints:
        """Numbered through the batch."""
        n_values = self.incidence.shape[1]
        return flat_places(self.n_values_at_risk, n_values + 1)

    @property
    def _n_bins(self) -> int:
        return self.incidence.size + len(self.incidence)


def _of_those_gone(in_bins: Floats) -> Floats:
    return np.cumsum(in_bins[:, :-1], axis=1)


def _of_those_at_risk(in_bins: Floats) -> Floats:
    """Added up from the end: a total less those who are gone would lose the last ones' digits."""
    return np.cumsum(in_bins[:, :0:-1], axis=1)[:, ::-1]
