"""A fast path to the influences of `_gains.py`, where each patient has one stay from the origin.

Let F be a cause's cumulative incidence, S the share that is free of events, Y the weight at risk,
and h and h' the hazards of all causes and of that one. A patient with weight w has on F(t) the
influence (Andersen, Borgan, Gill and Keiding 1993, section IV.4)

    the sum over his or her steps s <= t of
    w / Y(s) (S(s-) (dN' - h'(s)) - (F(t) - F(s)) (dN - h(s)) / (1 - h(s))),

where dN and dN' are 1 if he or she has any event then, or one of that cause. While the patient is
at risk, this is w times a function of t that is common to all. Afterwards it is a line in F(t).
So no equation has to be solved for each t, which is where `Gains` spends its time.
"""

import numpy as np

from equirisk.core._types import Floats, Ints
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
        self._weight = self._by_patient(occupancy.weight)
        self._slope = self._by_patient(occupancy.weight * own_slope)
        self._intercept = self._by_patient(occupancy.weight * own_intercept)
        self._exit_place = self._by_patient(occupancy.exit_place)

    def influences_at(self, places: Ints) -> Floats:
        """From steps of shape (data set, value) to influences, (value, data set, patient)."""
        places = places.T[..., None]
        after_exit = self._slope * self._incidence.take(places)
        after_exit += self._intercept
        at_risk = self._weight * self._common.take(places)
        return np.where(self._exit_place <= places, after_exit, at_risk)

    def _by_patient(self, of_stays: Floats) -> Floats:
        stays = self._occupancy.stays
        table = np.zeros((len(stays.n_patients), stays.patients_a_row), of_stays.dtype)
        table.put(stays.patient, of_stays)
        return table
