"""The Aalen-Johansen estimator for one group, with any states, weights and times of entry.

At each transition time, the row vector of the states' probabilities becomes p(t-) (I + A(t)).
A[h, j] is the weight of those who move from h to j then, over the weight at risk in h, and each row
of A sums to 0. Source: Aalen and Johansen (1978), Scandinavian Journal of Statistics 5. It needs no
Markov assumption (Datta and Satten 2001, Statistics and Probability Letters 55).

Only *transient* states, in which stays are spent, enter the matrices. An absorbing state merely
collects what flows into it, so fifty causes need no more memory than one.

Many data sets are estimated at once, in these terms:

- a *mark* is a time at which either group's risk set changes; see `_timeline.py`;
- a *step* begins at each mark at which someone of this group moves;
- a *table* has the shape (data set, step), after any axes for states;
- a *place* is a position in a flattened table, and a *cell* one in the tables of all states.
"""

import numpy as np

from equirisk.core._types import Flags, Floats, Ints
from equirisk.core.curves._batches import (
    flagged_positions,
    in_each_row,
    one_step_later,
    sum_by,
    total,
)
from equirisk.core.curves._products import MatrixProducts
from equirisk.core.curves._timeline import Stays, Timeline
from equirisk.core.question._window import Window


class Occupancy:
    """Step 0 is the start. Step k follows the k-th time at which someone moves, or tau.

    A stay is at risk at the steps after its `entry_step`, up to and including its `exit_step`.
    `state` and `destination` are positions among the transient states; the destination of a move
    to an absorbing state is one past the last. Nothing happens on the steps that fill a batch up.
    """

    def __init__(
        self, stays: Stays, timeline: Timeline, group: int, transient: Ints, window: Window
    ) -> None:
        self.stays, self.transient, self.window = stays, transient, window
        self.n_states, self.n_data_sets = len(transient), len(timeline.times)
        self.weight, self.movers = stays.weight, stays.movers
        self.state = np.searchsorted(transient, stays.state)
        self.entered = stays.event[self.movers]
        self.destination = np.searchsorted(transient, self.entered)
        self.destination[~np.isin(self.entered, transient)] = self.n_states

        # Just before each mark of the timeline: (state, data set, mark).
        self.n_at_risk = self._at_risk(timeline, group, None)
        weight_at_risk = self._at_risk(timeline, group, self.weight)
        self.weight_at_risk = np.where(self.n_at_risk > 0, weight_at_risk, 0)

        self.has_move = self._marks_with_moves(timeline, group)
        begins_step = self.has_move.copy()
        begins_step[np.arange(self.n_data_sets), timeline.mark_of_tau] = True
        n_marks = begins_step.shape[1]
        self.step_before_mark = np.zeros((self.n_data_sets, n_marks + 1), np.intp)
        np.cumsum(begins_step, axis=1, out=self.step_before_mark[:, 1:])
        marks = flagged_positions(begins_step, filler=n_marks - 1)  # of steps 1, 2 and so on
        self.starts = one_step_later(in_each_row(timeline.times, marks), window.origin)
        self.n_steps = self.starts.shape[1]
        self.entry_step = self.step_before_mark[stays.data_set, timeline.entry[group]]
        self.exit_step = self.step_before_mark[stays.data_set, timeline.exit[group]]
        # The same two steps as positions in a flattened table, and in a flattened table by state.
        row = stays.data_set * self.n_steps
        self.entry_place, self.exit_place = row + self.entry_step, row + self.exit_step
        table = self.state * self.starts.size
        self.entry_cell, self.exit_cell = table + self.entry_place, table + self.exit_place

        # A's rows are 0 where nobody is at risk, and at the start.
        at_risk = np.where(self.n_at_risk > 0, weight_at_risk, np.inf)
        self.per_weight = one_step_later(1 / in_each_row(at_risk, marks), 0)
        self.changes_of_moves = self._changes_of_moves()
        self.hazards = self.hazard_of(self.changes_of_moves).swapaxes(0, 1)  # A: (from, to, table)
        self.products = MatrixProducts(np.eye(self.n_states)[:, :, None, None] + self.hazards)

        self.starters = self._starters()
        inflow = np.zeros((1, self.n_states, *self.starts.shape))
        inflow[0, :, :, 0] = self._starting_distribution()
        self.probability = self.products.accumulate(inflow)[0]  # (transient state, table)
        self._before = one_step_later(self.probability[..., :-1], 0)
        # The probability for which one unit of weight at risk stands: p(t-) / Y(t).
        self.probability_per_weight = self._before * self.per_weight

    def sum_in_table(self, place: Ints, values: Floats) -> Floats:
        """Add values up, along their last axis, at these places of a table."""
        sums = sum_by(place, values, self.starts.size)
        return sums.reshape(*sums.shape[:-1], *self.starts.shape)

    def sum_by_state(self, cell: Ints, values: Floats) -> Floats:
        """The same in a table for each transient state."""
        sums = sum_by(cell, values, self.n_states * self.starts.size)
        return sums.reshape(*sums.shape[:-1], self.n_states, *self.starts.shape)

    def hazard_of(self, value_of_move: Floats | Flags) -> Floats:
        """The sum of A[h, j] times a value for each of the `movers`: (..., state h, table)."""
        weighted = self.weight[self.movers] * value_of_move
        return self.sum_by_state(self.exit_cell[self.movers], weighted) * self.per_weight

    def absorbed(self, state: int) -> Floats:
        """An absorbing state's probability on every step: the sum of p(s-) A(s) so far."""
        return np.cumsum(total(self._before * self.hazard_of(self.entered == state)), axis=-1)

    def _at_risk(self, timeline: Timeline, group: int, weight: Floats | None) -> Floats:
        shape = (self.n_states, self.n_data_sets, timeline.times.shape[1] + 1)
        row = (self.state * shape[1] + self.stays.data_set) * shape[2]
        changes = sum_by(row + timeline.entry[group], weight, int(np.prod(shape)))
        changes -= sum_by(row + timeline.exit[group], weight, len(changes))
        return np.cumsum(changes.reshape(shape)[..., :-1], axis=-1)

    def _marks_with_moves(self, timeline: Timeline, group: int) -> Flags:
        data_set = self.stays.data_set[self.movers]
        mark = np.minimum(timeline.exit[group][self.movers] - 1, timeline.mark_of_tau[data_set])
        has_move = np.zeros(timeline.times.shape, bool)
        has_move[data_set, mark] = True
        return has_move

    def _changes_of_moves(self) -> Floats:
        """-1 in the state left and +1 in a transient state entered: (state, mover)."""
        unit_vectors = np.eye(self.n_states, self.n_states + 1)
        left = self.state[self.movers]
        return unit_vectors.take(self.destination, axis=1) - unit_vectors.take(left, axis=1)

    def _starters(self) -> Ints:
        """The stays that tell where patients start: those at risk when the first of them moves.

        That is the rule of R's `survfit`. If nobody is at risk then, all first stays tell.
        """
        stays = self.stays
        is_at_risk = (self.entry_step == 0) & (self.exit_step > 0)
        has_nobody = np.bincount(stays.data_set[is_at_risk], minlength=self.n_data_sets) == 0
        return np.flatnonzero(is_at_risk | (stays.is_first & has_nobody[stays.data_set]))

    def _starting_distribution(self) -> Floats:
        """Of shape (state, data set)."""
        starters, shape = self.starters, (self.n_states, self.n_data_sets)
        cell = self.state[starters] * self.n_data_sets + self.stays.data_set[starters]
        weight = sum_by(cell, self.weight[starters], shape[0] * shape[1]).reshape(shape)
        weight[0, self.stays.n_patients == 0] = 1  # such a data set is untestable
        return weight / total(weight)
