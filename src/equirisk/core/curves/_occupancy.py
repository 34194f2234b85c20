"""The Aalen-Johansen estimator for one group, with any states, weights and times of entry.

At each transition time, the row vector of the states' probabilities becomes p(t-) (I + A(t)).
A[h, j] is the weight of those who move from h to j then, over the weight at risk in h, and each row
of A sums to 0. Source: Aalen and Johansen (1978), Scandinavian Journal of Statistics 5. It needs no
Markov assumption (Datta and Satten 2001, Statistics and Probability Letters 55).

Only *transient* states, in which stays are spent, enter the matrices. An absorbing state merely
collects what flows into it, so fifty causes need no more memory than one.
"""

import numpy as np

from equirisk.core._cohort import Cohort
from equirisk.core._types import Flags, Floats, Ints
from equirisk.core.curves._products import MatrixProducts
from equirisk.core.question._window import Window


class Occupancy:
    """Step 0 is the start. Step k follows the k-th time at which someone moves, or tau.

    A stay is at risk at the steps after its `entry_step`, up to and including its `exit_step`.
    `state` and `destination` are positions among the transient states; the destination of a move
    to an absorbing state is one past the last.
    """

    def __init__(self, cohort: Cohort, transient: Ints, window: Window) -> None:
        self.cohort, self.transient, self.window = cohort, transient, window
        self.n_states = len(transient)
        # Only the weights' ratios matter, and on this scale their squares are finite.
        self.weight = cohort.weight / cohort.weight.max(initial=1e-300)
        self.state = np.searchsorted(transient, cohort.state)
        self.movers = np.flatnonzero(cohort.moves & (cohort.time <= window.tau))
        self.entered = cohort.event[self.movers]
        is_absorbed = ~np.isin(self.entered, transient)
        self.destination = np.searchsorted(transient, self.entered)
        self.destination[is_absorbed] = self.n_states

        from_origin = cohort.is_first & (cohort.entry <= window.origin)
        self._entry = np.where(from_origin, -np.inf, cohort.entry)
        self.times = np.union1d(cohort.time[self.movers], window.tau)  # of steps 1, 2 and so on
        self.n_steps = len(self.times) + 1
        self.entry_step = self.steps_at(self._entry)
        self.exit_step = self.steps_at(cohort.time)

        at_risk = self.at_risk(self.times, self.weight)
        is_empty = self.at_risk(self.times) == 0
        # A's rows are 0 where nobody is at risk, and at the start.
        self._per_weight = np.zeros((self.n_steps, self.n_states))
        self._per_weight[1:] = 1 / np.where(is_empty, np.inf, at_risk)
        self.hazards = self._transient_hazards()
        self.products = MatrixProducts(np.eye(self.n_states) + self.hazards)

        self.starters = self._starters()
        inflow = np.zeros((self.n_steps, 1, self.n_states))
        inflow[0, 0] = self._starting_distribution()
        self.probability = self.products.accumulate(inflow)[:, 0]  # (step, transient state)
        # The probability for which one unit of weight at risk stands: p(t-) / Y(t).
        self.probability_per_weight = np.roll(self.probability, 1, axis=0) * self._per_weight

    def steps_at(self, times: Floats) -> Ints:
        """The step that is in force at each time."""
        return np.searchsorted(self.times, times, "right")

    def at_risk(self, times: Floats, weight: Floats | None = None) -> Floats:
        """The number or weight in each transient state just before each time: (time, state)."""
        first, stop = (np.searchsorted(times, t, "right") for t in (self._entry, self.cohort.time))
        n_rows = len(times) + 1
        entering = self.sum_by_state(first, self.state, weight, n_rows)
        leaving = self.sum_by_state(stop, self.state, weight, n_rows)
        return np.cumsum(entering - leaving, axis=0)[:-1]

    def sum_by_state(self, row: Ints, state: Ints, values: Floats | None, n_rows: int) -> Floats:
        """Add values up, along their last axis, in a table of shape (row, transient state)."""
        sums = sum_by(row * self.n_states + state, values, n_rows * self.n_states)
        return sums.reshape(*sums.shape[:-1], n_rows, self.n_states)

    def hazard_of(self, value_of_move: Floats | Flags) -> Floats:
        """The sum of A[h, j] times a value for each of the `movers`: (step, transient state h)."""
        movers = self.movers
        weighted = self.weight[movers] * value_of_move
        total = self.sum_by_state(
            self.exit_step[movers], self.state[movers], weighted, self.n_steps
        )
        return total * self._per_weight

    def absorbed(self, state: int) -> Floats:
        """An absorbing state's probability on every step: the sum of p(s-) A(s) so far."""
        before = np.roll(self.probability, 1, axis=0)
        return np.cumsum((before * self.hazard_of(self.entered == state)).sum(axis=1))

    def changes_of_moves(self) -> Floats:
        """For each of the `movers`, -1 in the state left and +1 in a transient state entered."""
        unit_vectors = np.eye(self.n_states + 1, self.n_states)
        return unit_vectors[self.destination] - unit_vectors[self.state[self.movers]]

    def _transient_hazards(self) -> Floats:
        """A, of shape (step, from, to)."""
        return np.stack([self.hazard_of(change) for change in self.changes_of_moves().T], axis=-1)

    def _starters(self) -> Ints:
        """The stays that tell where patients start: those at risk when the first of them moves.

        That is the rule of R's `survfit`. If nobody is at risk then, all first stays tell.
        """
        starters = np.flatnonzero((self.entry_step == 0) & (self.exit_step > 0))
        return starters if starters.size else np.flatnonzero(self.cohort.is_first)

    def _starting_distribution(self) -> Floats:
        if not self.starters.size:  # a group without patients, which is untestable
            return np.eye(self.n_states)[0]
        weight = np.bincount(self.state[self.starters], self.weight[self.starters], self.n_states)
        return weight / weight.sum()


def sum_by(cell: Ints, values: Floats | None, n_cells: int) -> Floats:
    """Add values up within cells, along their last axis. None stands for values of 1."""
    if values is None or values.ndim == 1:
        return np.bincount(cell, values, n_cells)
    cells = cell + n_cells * np.arange(len(values))[:, None]
    sums = np.bincount(cells.ravel(), values.ravel(), len(values) * n_cells)
    return sums.reshape(len(values), n_cells)
