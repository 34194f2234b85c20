"""One group's probability of being in each state, with weights, and its robust variance.

The variance is the sum of the patients' squared influences, as in R's `survfit`, and needs no
Markov assumption. A patient's influence moves with the transition matrices, and while he or she is
at risk it gains a term that all in that state share. So the sum follows a linear recursion, and
only the patients who move at a time need to be looked at then.
"""

from dataclasses import dataclass

import numpy as np

from equirisk.core._types import Flags, Floats, Ints
from equirisk.core.curves._products import Products


@dataclass(frozen=True)
class Stays:
    """Sorted by patient and time, without gaps. A censored stay ends in its own state."""

    first: Flags  # of a patient's stays
    begin: Floats  # below 0 for a first one
    end: Floats
    state: Ints
    following: Ints
    weight: Floats

    def at_risk(self, times: Floats, states: int, weight: Floats | None = None) -> Floats:
        """The number or weight in each state just before each time: (time, state)."""
        bins = (len(times) + 1) * states
        entering, leaving = (
            np.bincount(np.searchsorted(times, t, "right") * states + self.state, weight, bins)
            for t in (self.begin, self.end)
        )
        return np.cumsum((entering - leaving).reshape(-1, states), axis=0)[:-1]


class Occupancy:
    """Step 0 is the start, and step t follows the t-th time at which someone moves."""

    def __init__(self, stays: Stays, states: int, initial: int, tau: float) -> None:
        self._stays, self._states = stays, states
        self._moves = (stays.following != stays.state) & (stays.end <= tau)
        self.times = np.append(-1.0, np.unique(stays.end[self._moves]))
        self._after, self._until = (
            np.searchsorted(self.times[1:], time, "right") for time in (stays.begin, stays.end)
        )
        movers, identity = np.flatnonzero(self._moves), np.eye(states)
        self._jump = identity[stays.following] - identity[stays.state]
        present = stays.at_risk(self.times, states) > 0
        at_risk = np.where(present, stays.at_risk(self.times, states, stays.weight), np.inf)
        flows = self._by_step_and_state(movers, self._until, stays.weight[:, None] * self._jump)
        self._hazards = flows / at_risk[..., None]
        self._matrices = identity + self._hazards
        self._products = Products(self._matrices)
        start = np.zeros((len(self.times), 1, states))
        start[0, 0, initial] = 1
        self.probability = self._products.accumulate(start)[:, 0]
        self._share = _before(self.probability) / at_risk  # of one unit of weight
        self._drift = -self._share[..., None] * self._hazards

    def variance(self) -> Floats:
        """Of shape (step, state)."""
        stays, products, until = self._stays, self._products, self._until
        weight, every = stays.weight[:, None], np.arange(len(until))
        shared = products.accumulate(
            self._drift
        )  # the influence of one unit that never left a state
        own_step = self._own_steps()

        # During a stay, the influence is `apart` moved on from its beginning, plus weight * shared.
        apart, moved = np.zeros(own_step.shape), np.zeros(own_step.shape)
        rows, influence = np.flatnonzero(stays.first), 0.0
        while rows.size:
            apart[rows] = influence - weight[rows] * shared[self._after[rows], stays.state[rows]]
            moved[rows] = products.carry(apart[rows], self._after[rows] + 1, until[rows] + 1)
            goes_on = ~np.append(stays.first, True)[rows + 1]
            rows = rows[goes_on]
            influence = (
                moved[rows] + weight[rows] * shared[until[rows], stays.state[rows]] + own_step[rows]
            )
            rows = rows + 1

        changes = self._by_step_and_state(every, self._after, weight * apart)
        changes -= self._by_step_and_state(every, until, weight * moved)
        squares = stays.at_risk(self.times, self._states, stays.weight**2)[..., None]
        # Weighted sums, over those at risk, of the influences halfway through this step's drift.
        halfway = _before(products.accumulate(changes)) @ self._matrices + squares * (
            shared - self._drift / 2
        )
        added = halfway.swapaxes(1, 2) @ self._drift
        movers = np.flatnonzero(self._moves)
        midway = moved + weight * shared[until, stays.state] + own_step / 2
        np.add.at(added, until[movers], midway[movers, :, None] * own_step[movers, None, :])
        added += added.swapaxes(1, 2)
        moments = products.accumulate(added, lambda sums, step: step.swapaxes(1, 2) @ sums @ step)
        return np.maximum(np.diagonal(moments, axis1=1, axis2=2), 0)

    def mean(self, state: int, lengths: Floats) -> tuple[float, float]:
        """The sum of a state's probabilities times the steps' lengths, and its variance."""
        stays = self._stays
        gained = np.zeros((len(lengths), 1, self._states))
        gained[:, 0, state] = lengths[::-1]
        backwards = Products(np.roll(self._matrices[::-1], 1, axis=0).swapaxes(1, 2))
        to_come = backwards.accumulate(gained)[::-1, 0]  # from each state, at each step
        shared = np.cumsum(np.einsum("thj,tj->th", self._drift, to_come), axis=0)
        by_stay = stays.weight * (
            shared[self._until, stays.state] - shared[self._after, stays.state]
        )
        by_stay += (self._own_steps() * to_come[self._until]).sum(axis=1)
        influences = np.add.reduceat(by_stay, np.flatnonzero(stays.first))
        return float((self.probability[:, state] * lengths).sum()), float((influences**2).sum())

    def _own_steps(self) -> Floats:
        """What each stay's own transition adds to its patient's influence."""
        stays = self._stays
        return (self._moves * stays.weight * self._share[self._until, stays.state])[
            :, None
        ] * self._jump

    def _by_step_and_state(self, rows: Ints, step: Ints, vectors: Floats) -> Floats:
        """Sum the stays' vectors to shape (step, state, component)."""
        place, bins = (
            (step * self._states + self._stays.state)[rows],
            len(self.times) * self._states,
        )
        sums = [np.bincount(place, component, bins) for component in vectors[rows].T]
        return np.stack(sums, axis=-1).reshape(-1, self._states, self._states)


def _before(values: Floats) -> Floats:
    return np.concatenate([np.zeros_like(values[:1]), values[:-1]])
