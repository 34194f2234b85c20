"""Each patient's influence on a few chosen values of a curve.

A value is a weighted sum of a state's probabilities over the steps: the probability at one time,
or its mean over the window. Think of it as what a patient can expect to earn. A stay's influence is
then what it gains by its move, less the gain that was expected while it was at risk.

`_influence.py` says what an influence is. Arrays here have a first axis for the chosen values.
"""

from functools import cached_property

import numpy as np

from equirisk.core._types import Flags, Floats
from equirisk.core.curves._occupancy import Occupancy, sum_by
from equirisk.core.curves._products import MatrixProducts


class Gains:
    def __init__(self, occupancy: Occupancy) -> None:
        self._occupancy = occupancy

    def influences(self, state: int, shares: Floats) -> Floats:
        """From each step's share in each value, (value, step), to influences, (value, patient)."""
        occupancy, cohort = self._occupancy, self._occupancy.cohort
        value_if_absorbed = np.cumsum(shares[:, ::-1], axis=1)[:, ::-1]
        value_of_step = shares[..., None] * (occupancy.transient == state)
        values = self.values_to_come(state, value_if_absorbed, value_of_step)
        _, gain = self.of_stays(state, value_if_absorbed, values)
        return sum_by(cohort.patient, gain, cohort.n_patients)

    def values_to_come(
        self, state: int, value_if_absorbed: Floats, value_of_step: Floats | float
    ) -> Floats:
        """What a patient in each transient state can expect from each step on.

        The shape is (value, step, state). A step in a transient state is worth `value_of_step`. If
        `state` is absorbing, entering it at a step is worth `value_if_absorbed`. This is
        Kolmogorov's backward equation.
        """
        hazard = self._occupancy.hazard_of(self._is_absorbed_in(state))
        by_absorption = np.roll(hazard * value_if_absorbed[..., None], -1, axis=1)
        added = (value_of_step + by_absorption).swapaxes(0, 1)
        return self._backwards.accumulate(added[::-1])[::-1].swapaxes(0, 1)

    def of_stays(
        self, state: int, value_if_absorbed: Floats, values: Floats
    ) -> tuple[Floats, Floats]:
        """The influence on the total that `values_to_come` describes.

        Return the part that is common to all in a state, for a unit of weight, of shape (value,
        step, state); and what each whole stay adds to its patient's influence, (value, stay).
        """
        occupancy, movers = self._occupancy, self._occupancy.movers
        step = occupancy.exit_step[movers]
        change_of_value = (occupancy.changes_of_moves() * values[:, step]).sum(axis=-1)
        change_of_value += self._is_absorbed_in(state) * value_if_absorbed[:, step]
        expected_change = occupancy.hazard_of(change_of_value)
        common = -np.cumsum(occupancy.probability_per_weight * expected_change, axis=1)

        at_entry = common[:, occupancy.entry_step, occupancy.state]
        at_exit = common[:, occupancy.exit_step, occupancy.state]
        gain = occupancy.weight * (at_exit - at_entry) + values[:, 0] @ self.at_start.T
        gain[:, movers] += self.size_of_moves * change_of_value
        return common, gain

    @cached_property
    def at_start(self) -> Floats:
        """Each stay's influence on p(0), a weighted share: w (1 in its state - p(0)) / sum of w."""
        occupancy, starters = self._occupancy, self._occupancy.starters
        in_state = np.eye(occupancy.n_states)[occupancy.state[starters]]
        weight = occupancy.weight[starters, None]
        influence = np.zeros((len(occupancy.state), occupancy.n_states))
        influence[starters] = weight * (in_state - occupancy.probability[0]) / weight.sum()
        return influence

    @cached_property
    def size_of_moves(self) -> Floats:
        """w p_h(t-) / Y_h(t) for each of the movers: the probability that the move shifts."""
        occupancy, movers = self._occupancy, self._occupancy.movers
        step, state = occupancy.exit_step[movers], occupancy.state[movers]
        return occupancy.weight[movers] * occupancy.probability_per_weight[step, state]

    @cached_property
    def _backwards(self) -> MatrixProducts:
        """The matrices from last to first, each paired with the step before its own."""
        matrices = np.eye(self._occupancy.n_states) + self._occupancy.hazards
        return MatrixProducts(np.roll(matrices[::-1], 1, axis=0).swapaxes(1, 2))

    def _is_absorbed_in(self, state: int) -> Flags:
        """For each of the movers."""
        occupancy = self._occupancy
        return (occupancy.entered == state) & (occupancy.destination == occupancy.n_states)
