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
"""

from functools import cached_property

import numpy as np

from equirisk.core._types import Floats
from equirisk.core.curves._gains import Gains
from equirisk.core.curves._occupancy import Occupancy


class Influences:
    def __init__(self, occupancy: Occupancy, gains: Gains) -> None:
        self._occupancy, self._gains = occupancy, gains
        self._is_first, self._is_last = occupancy.cohort.is_first, occupancy.cohort.is_last
        self._at_start = gains.at_start
        common_terms = -occupancy.probability_per_weight[..., None] * occupancy.hazards
        self._common = occupancy.products.accumulate(common_terms)  # (step, state h, component)
        self._own_at_entry, self._own_at_exit, self._final = self._follow_patients()

    def variance_of_transient(self, position: int) -> Floats:
        """The variance of a transient state's probability, on every step."""
        return self._sum_of_squares[:, position, position]

    def variance_of_absorbing(self, state: int) -> Floats:
        """The variance of an absorbing state's probability F, on every step.

        Let Q(t) hold the chances of being absorbed there by tau, from each transient state at t.
        Then F(t) = F(tau) - p(t) Q(t), and the influence on F(t) is Z(t) - U(t) Q(t). The number
        Z(t) is the influence on F(tau) of all that happens up to t. Its square is multiplied out.
        """
        occupancy = self._occupancy
        value_if_absorbed = np.ones((1, occupancy.n_steps))
        values = self._gains.values_to_come(state, value_if_absorbed, 0.0)
        (common,), (gain,) = self._gains.of_stays(state, value_if_absorbed, values)
        chances = values[0]

        # During a stay Z(t) = own + w common_h(t), like U; but here `own` does not change.
        earlier_gains = np.cumsum(gain) - gain
        before = earlier_gains - earlier_gains[self._is_first][occupancy.cohort.patient]
        common_at_entry = common[occupancy.entry_step, occupancy.state]
        own = before + self._at_start @ chances[0] - occupancy.weight * common_at_entry
        final = (before + gain)[self._is_last]

        weighted_own = self._sum_during_stays(occupancy.weight * own)
        weighted_z = weighted_own + self._squared_weights * common
        own_squared = np.cumsum(self._changes(own * own, own * own, final * final))
        z_squared = own_squared + ((weighted_own + weighted_z) * common).sum(axis=1)

        z_times_u = occupancy.products.accumulate(self._changes_of_own(own, own, final)[:, None])[
            :, 0
        ]
        z_times_u += np.einsum("th,thj->tj", common, self._weighted_own)
        z_times_u += np.einsum("th,thj->tj", weighted_z, self._common)

        u_squared = np.einsum("ti,tij,tj->t", chances, self._sum_of_squares, chances)
        return z_squared - 2 * (z_times_u * chances).sum(axis=1) + u_squared

    def _follow_patients(self) -> tuple[Floats, Floats, Floats]:
        """Return `own` where each stay begins and ends, and each patient's U after the last stay.

        All first stays are followed together, then all second ones, and so on.
        """
        occupancy = self._occupancy
        entry_step, exit_step, state = occupancy.entry_step, occupancy.exit_step, occupancy.state
        weight = occupancy.weight[:, None]
        own_change = np.zeros(self._at_start.shape)
        size_of_moves = self._gains.size_of_moves[:, None]
        own_change[occupancy.movers] = size_of_moves * occupancy.changes_of_moves()

        at_entry, at_exit, after = (np.zeros(self._at_start.shape) for _ in range(3))
        stays = np.flatnonzero(self._is_first)
        before = np.zeros((len(stays), occupancy.n_states))
        while stays.size:
            first, last = entry_step[stays], exit_step[stays]
            common_at_entry = weight[stays] * self._common[first, state[stays]]
            common_at_exit = weight[stays] * self._common[last, state[stays]]
            at_entry[stays] = before + self._at_start[stays] - common_at_entry
            at_exit[stays] = occupancy.products.carry(at_entry[stays], first + 1, last + 1)
            after[stays] = at_exit[stays] + common_at_exit + own_change[stays]
            continued = stays[~self._is_last[stays]]
            stays, before = continued + 1, after[continued]
        return at_entry, at_exit, after[self._is_last]

    @cached_property
    def _squared_weights(self) -> Floats:
        """The sum of w^2 over the stays in each state: (step, state)."""
        return self._sum_during_stays(self._occupancy.weight**2)

    @cached_property
    def _weighted_own(self) -> Floats:
        """The sum of w own over the stays in each state: (step, state, component)."""
        occupancy = self._occupancy
        weight, changes = occupancy.weight, []
        for at_entry, at_exit in zip(self._own_at_entry.T, self._own_at_exit.T, strict=True):
            changes.append(self._changes_by_state(weight * at_entry, weight * at_exit))
        return occupancy.products.accumulate(np.stack(changes, axis=-1))

    @cached_property
    def _sum_of_squares(self) -> Floats:
        """The sum of U'U over all patients: the transient states' covariance on every step."""
        changes = [
            self._changes_of_own(at_entry, at_exit, final)
            for at_entry, at_exit, final in zip(
                self._own_at_entry.T, self._own_at_exit.T, self._final.T, strict=True
            )
        ]
        own_squared = self._occupancy.products.accumulate(
            np.stack(changes, axis=1), _from_both_sides
        )
        common_transposed = self._common.swapaxes(1, 2)
        mixed = common_transposed @ self._weighted_own
        common_squared = common_transposed @ (self._squared_weights[..., None] * self._common)
        return own_squared + mixed + mixed.swapaxes(1, 2) + common_squared

    def _changes(self, at_entry: Floats, at_exit: Floats, final: Floats) -> Floats:
        """How a sum over patients changes at each step, as stays begin and end.

        After the last stay a patient has no common part, and stays in the sum with `final`.
        """
        occupancy, n_steps = self._occupancy, self._occupancy.n_steps
        changes = np.zeros(n_steps)  # of floats, even for a group without patients
        changes += np.bincount(occupancy.entry_step, at_entry, n_steps)
        changes -= np.bincount(occupancy.exit_step, at_exit, n_steps)
        return changes + np.bincount(occupancy.exit_step[self._is_last], final, n_steps)

    def _changes_of_own(self, at_entry: Floats, at_exit: Floats, final: Floats) -> Floats:
        """The same for a number times the vector `own`: (step, component)."""
        components = zip(self._own_at_entry.T, self._own_at_exit.T, self._final.T, strict=True)
        changes = [
            self._changes(at_entry * own_at_entry, at_exit * own_at_exit, final * own_final)
            for own_at_entry, own_at_exit, own_final in components
        ]
        return np.stack(changes, axis=-1)

    def _changes_by_state(self, at_entry: Floats, at_exit: Floats) -> Floats:
        """How a sum over the stays in each state changes at each step: (step, state)."""
        occupancy = self._occupancy
        state, n_steps = occupancy.state, occupancy.n_steps
        entering = occupancy.sum_by_state(occupancy.entry_step, state, at_entry, n_steps)
        return entering - occupancy.sum_by_state(occupancy.exit_step, state, at_exit, n_steps)

    def _sum_during_stays(self, values: Floats) -> Floats:
        """The sum over the stays that have begun and not ended: (step, state)."""
        return np.cumsum(self._changes_by_state(values, values), axis=0)


def _from_both_sides(squares: Floats, matrix: Floats) -> Floats:
    """When each vector u becomes u M, the sum of u'u becomes M' (that sum) M."""
    return matrix.swapaxes(1, 2) @ squares @ matrix
