"""The robust variance of `Occupancy`: the sum over patients of their squared influences.

A patient's influence is the derivative of the estimate when all of his or her weights are scaled.
This is the infinitesimal jackknife of R's `survfit` (Parner, Andersen and Overgaard 2023, Lifetime
Data Analysis 29). For the transient states it is a row vector U, and differentiating gives

    U(t) = U(t-) (I + A(t)) + w p_h(t-) / Y_h(t) (own change - A_h(t))

while the patient is at risk in state h with weight w. The own change is -1 in h and +1 in the state
entered if the patient moves then, and 0 otherwise.

A table of every patient at every time would not fit in memory. But the term with A_h is the same
for all who are in h, apart from their weight. So during a stay

    U(t) = own(t) + w common_h(t),

where `common` accumulates that term from the start, and `own` is merely carried along by the
matrices I + A. Sums over patients then need to look at a stay only where it begins and ends.

Axes for states and for the components of U come first; `_occupancy.py` says what a table is.
"""

from functools import cached_property

import numpy as np

from equirisk.core._types import Floats
from equirisk.core.curves._batches import total
from equirisk.core.curves._gains import Gains
from equirisk.core.curves._occupancy import Occupancy
from equirisk.core.curves._products import product


class Influences:
    def __init__(self, occupancy: Occupancy, gains: Gains) -> None:
        self._occupancy, self._gains = occupancy, gains
        self._later_stays = occupancy.stays.later_stays()
        self._last_stays = np.flatnonzero(occupancy.stays.is_last)
        common_terms = -occupancy.probability_per_weight[:, None] * occupancy.hazards
        self._common = occupancy.products.accumulate(common_terms)  # (state h, component, table)
        self._own_at_entry, self._own_at_exit, self._final = self._follow_patients()

    def variance_of_transient(self, position: int) -> Floats:
        """The variance of a transient state's probability, on every step."""
        return self._sum_of_squares[position, position]

    def variance_of_absorbing(self, state: int) -> Floats:
        """The variance of an absorbing state's probability F, on every step.

        Let Q(t) hold the chances of being absorbed there by tau, from each transient state at t.
        Then F(t) = F(tau) - p(t) Q(t), and the influence on F(t) is Z(t) - U(t) Q(t). The number
        Z(t) is the influence on F(tau) of all that happens up to t. Its square is multiplied out.
        """
        occupancy = self._occupancy
        value_if_absorbed = np.ones((1, *occupancy.starts.shape))
        values = self._gains.values_to_come(state, value_if_absorbed, 0.0)
        (common,), (gain,) = self._gains.of_stays(state, value_if_absorbed, values)
        chances = values[:, 0]

        # During a stay Z(t) = own + w common_h(t), like U; but here `own` does not change.
        before = np.zeros(len(gain))
        for stays in self._later_stays:
            before[stays] = before[stays - 1] + gain[stays - 1]
        common_at_entry = occupancy.weight * common.take(occupancy.entry_cell)
        own = before + self._gains.from_start(values)[0] - common_at_entry
        final = (before + gain)[self._last_stays]

        weighted_own = self._sum_during_stays(occupancy.weight * own)
        weighted_z = weighted_own + self._squared_weights * common
        own_squared = np.cumsum(self._changes(own * own, own * own, final * final), axis=-1)
        z_squared = own_squared + total((weighted_own + weighted_z) * common)

        z_times_u = occupancy.products.accumulate(self._changes_of_own(own, own, final)[None])[0]
        z_times_u += total(common[:, None] * self._weighted_own)
        z_times_u += total(weighted_z[:, None] * self._common)

        u_squared = total(chances * total(chances[:, None] * self._sum_of_squares))
        return z_squared - 2 * total(z_times_u * chances) + u_squared

    def _follow_patients(self) -> tuple[Floats, Floats, Floats]:
        """Return `own` where each stay begins and ends, and each patient's U after the last stay.

        All first stays are followed together, then all second ones, and so on.
        """
        occupancy = self._occupancy
        by_cell = self._common.swapaxes(0, 1).reshape(occupancy.n_states, -1)
        at_entry = self._gains.at_start - occupancy.weight * by_cell.take(occupancy.entry_cell, 1)
        at_exit = np.empty(at_entry.shape)
        after = occupancy.weight * by_cell.take(occupancy.exit_cell, 1)
        after[:, occupancy.movers] += self._gains.size_of_moves * occupancy.changes_of_moves

        for turn, stays in enumerate(
            [np.flatnonzero(occupancy.stays.is_first), *self._later_stays]
        ):
            if turn:
                at_entry[:, stays] += after[:, stays - 1]
            first, last = occupancy.entry_step[stays], occupancy.exit_step[stays]
            data_set = occupancy.stays.data_set[stays]
            carried = occupancy.products.carry(at_entry[:, stays], data_set, first + 1, last + 1)
            at_exit[:, stays] = carried
            after[:, stays] += carried
        return at_entry, at_exit, after[:, self._last_stays]

    @cached_property
    def _squared_weights(self) -> Floats:
        """The sum of w^2 over the stays in each state: (state, table)."""
        return self._sum_during_stays(self._occupancy.weight**2)

    @cached_property
    def _weighted_own(self) -> Floats:
        """The sum of w own over the stays in each state: (state, component, table)."""
        weight = self._occupancy.weight
        changes = self._changes_by_state(weight * self._own_at_entry, weight * self._own_at_exit)
        return self._occupancy.products.accumulate(changes.swapaxes(0, 1))

    @cached_property
    def _sum_of_squares(self) -> Floats:
        """The sum of U'U over all patients: the transient states' covariance on every step."""
        components = zip(self._own_at_entry, self._own_at_exit, self._final, strict=True)
        changes = np.array([self._changes_of_own(*component) for component in components])
        own_squared = self._occupancy.products.accumulate(changes, _from_both_sides)
        common_transposed = self._common.swapaxes(0, 1)
        mixed = product(common_transposed, self._weighted_own)
        common_squared = product(common_transposed, self._squared_weights[:, None] * self._common)
        return own_squared + mixed + mixed.swapaxes(0, 1) + common_squared

    def _changes(self, at_entry: Floats, at_exit: Floats, final: Floats) -> Floats:
        """How a sum over patients changes at each step, as stays begin and end.

        After the last stay a patient has no common part, and stays in the sum with `final`.
        """
        occupancy = self._occupancy
        changes = occupancy.sum_in_table(occupancy.entry_place, at_entry)
        changes -= occupancy.sum_in_table(occupancy.exit_place, at_exit)
        return changes + occupancy.sum_in_table(occupancy.exit_place[self._last_stays], final)

    def _changes_of_own(self, at_entry: Floats, at_exit: Floats, final: Floats) -> Floats:
        """The same for a number times the vector `own`: (component, table)."""
        return self._changes(
            at_entry * self._own_at_entry, at_exit * self._own_at_exit, final * self._final
        )

    def _changes_by_state(self, at_entry: Floats, at_exit: Floats) -> Floats:
        """How a sum over the stays in each state changes at each step: (..., state, table)."""
        occupancy = self._occupancy
        entering = occupancy.sum_by_state(occupancy.entry_cell, at_entry)
        return entering - occupancy.sum_by_state(occupancy.exit_cell, at_exit)

    def _sum_during_stays(self, values: Floats) -> Floats:
        """The sum over the stays that have begun and not ended: (state, table)."""
        return np.cumsum(self._changes_by_state(values, values), axis=-1)


def _from_both_sides(squares: Floats, matrix: Floats) -> Floats:
    """When each vector u becomes u M, the sum of u'u becomes M' (that sum) M."""
    return product(product(matrix.swapaxes(0, 1), squares), matrix)
