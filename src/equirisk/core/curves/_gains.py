"""Each patient's influence on a few chosen values of a curve.

A value is a weighted sum of a state's probabilities over the steps: the probability at one time,
or its mean over the window. Think of it as what a patient can expect to earn. A stay's influence is
then what it gains by its move, less the gain that was expected while it was at risk.

`_influence.py` says what an influence is, and `_occupancy.py` what a table is.
"""

from functools import cached_property

import numpy as np

from equirisk.core._types import Flags, Floats
from equirisk.core.curves._batches import flattened, sum_by, total
from equirisk.core.curves._occupancy import Occupancy


class Gains:
    def __init__(self, occupancy: Occupancy) -> None:
        self._occupancy = occupancy

    def influences(self, state: int, shares: Floats) -> Floats:
        """From each step's share in each value, (value, table), to (value, data set, patient)."""
        occupancy, stays = self._occupancy, self._occupancy.stays
        value_if_absorbed = np.cumsum(shares[..., ::-1], axis=-1)[..., ::-1]
        values = self.values_to_come(state, value_if_absorbed, shares)
        _, gain = self.of_stays(state, value_if_absorbed, values)
        by_patient = sum_by(stays.patient, gain, occupancy.n_data_sets * stays.patients_a_row)
        return by_patient.reshape(len(shares), occupancy.n_data_sets, stays.patients_a_row)

    def values_to_come(
        self, state: int, value_if_absorbed: Floats, value_of_step: Floats | float
    ) -> Floats:
        """What a patient in each transient state can expect from each step on.

        The shape is (state, value, table). If `state` is transient, a step in it is worth
        `value_of_step`. If it is absorbing, entering it at a step is worth `value_if_absorbed`.
        This is Kolmogorov's backward equation.
        """
        occupancy = self._occupancy
        added = np.zeros((occupancy.n_states, *value_if_absorbed.shape))
        if state in occupancy.transient:
            added[occupancy.transient == state] = value_of_step
        else:
            hazard = occupancy.hazard_of(self._is_absorbed_in(state))
            np.multiply(hazard[:, None, :, 1:], value_if_absorbed[..., 1:], out=added[..., :-1])
        return occupancy.products.accumulate_backwards(added)

    def of_stays(
        self, state: int, value_if_absorbed: Floats, values: Floats
    ) -> tuple[Floats, Floats]:
        """The influence on the total that `values_to_come` describes.

        Return the part that is common to all in a state, for a unit of weight, of shape (value,
        state, table); and what each whole stay adds to its patient's influence, (value, stay).
        """
        occupancy, movers = self._occupancy, self._occupancy.movers
        place = occupancy.exit_place[movers]
        values_then = flattened(values).take(place, axis=-1)
        change_of_value = total(occupancy.changes_of_moves[:, None] * values_then)
        absorbed_then = flattened(value_if_absorbed).take(place, axis=-1)
        change_of_value += self._is_absorbed_in(state) * absorbed_then
        expected_change = occupancy.hazard_of(change_of_value)
        common = np.cumsum(expected_change * -occupancy.probability_per_weight, axis=-1)

        by_cell = common.reshape(len(common), -1)
        gain = by_cell.take(occupancy.exit_cell, axis=1)
        if self._has_late_stays:
            gain -= by_cell.take(occupancy.entry_cell, axis=1)
        gain *= occupancy.weight
        gain[:, movers] += self.size_of_moves * change_of_value
        if self._has_several_starts:
            gain += self.from_start(values)
        return common, gain

    def from_start(self, values: Floats) -> Floats:
        """What each stay gains by its influence on p(0): (value, stay)."""
        of_stays = values[..., 0].take(self._occupancy.stays.data_set, axis=-1)
        return total(of_stays * self.at_start[:, None])

    @cached_property
    def at_start(self) -> Floats:
        """Each stay's influence on p(0), a weighted share: w (1 in its state - p(0)) / sum of w.

        The shape is (state, stay).
        """
        occupancy, starters = self._occupancy, self._occupancy.starters
        influence = np.zeros((occupancy.n_states, len(occupancy.state)))
        if self._has_several_starts:
            weight, data_set = occupancy.weight[starters], occupancy.stays.data_set[starters]
            share = weight / np.bincount(data_set, weight)[data_set]
            in_state = np.eye(occupancy.n_states)[:, occupancy.state[starters]]
            influence[:, starters] = share * (in_state - occupancy.probability[:, data_set, 0])
        return influence

    @cached_property
    def size_of_moves(self) -> Floats:
        """w p_h(t-) / Y_h(t) for each of the movers: the probability that the move shifts."""
        occupancy, movers = self._occupancy, self._occupancy.movers
        per_weight = occupancy.probability_per_weight.take(occupancy.exit_cell[movers])
        return occupancy.weight[movers] * per_weight

    @cached_property
    def _has_several_starts(self) -> bool:
        """If not, p(0) is certain, and nobody has an influence on it."""
        at_start = self._occupancy.probability[..., 0]
        return bool((np.count_nonzero(at_start, axis=0) > 1).any())

    @cached_property
    def _has_late_stays(self) -> bool:
        """If not, all begin at step 0, where the common part is still 0."""
        return bool(self._occupancy.entry_step.any())

    def _is_absorbed_in(self, state: int) -> Flags:
        """For each of the movers."""
        occupancy = self._occupancy
        return (occupancy.entered == state) & (occupancy.destination == occupancy.n_states)
