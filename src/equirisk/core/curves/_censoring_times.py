"""Draw censoring times like those of one group, from their Kaplan-Meier estimate."""

import numpy as np

from equirisk.core._data import Rows
from equirisk.core._streams import uniforms
from equirisk.core._types import Floats, Ints, Keys

_CELLS_A_STEP = 32
_SEARCHED_BELOW = 500  # so few times are found sooner without the table


class CensoringTimes:
    """The reverse Kaplan-Meier estimate G: censoring is the event, and events censor it.

    At a tied time, events come first. Nobody is followed past the last time that was seen.
    """

    def __init__(self, rows: Rows) -> None:
        """`rows` is one data set, without an axis for the replicate."""
        last = rows.exit.max()
        dropouts = rows.exit[(rows.to == 0) & (rows.exit < last)]
        times, n_censored = np.unique(dropouts, return_counts=True)
        n_leaving_later = len(rows.exit) - np.searchsorted(np.sort(rows.exit), times, "right")
        n_at_risk = n_censored + n_leaving_later
        if rows.entry is not None:
            late_entries = np.sort(rows.entry[rows.entry > 0])
            n_at_risk -= len(late_entries) - np.searchsorted(late_entries, times)
        self._times = np.append(times, last)
        self._uncensored = np.cumprod(np.maximum(1 - n_censored / n_at_risk, 1e-12))
        self._uncensored_at_entry: Floats | float = 1.0
        if rows.entry is not None:
            steps_passed = np.where(rows.entry > 0, np.searchsorted(times, rows.entry, "right"), 0)
            self._uncensored_at_entry = np.append(1, self._uncensored)[steps_passed]
        # Most draws fall in a cell of this table that no step of G cuts, and need no search.
        self.n_steps = len(times)
        self._n_cells = _CELLS_A_STEP * self.n_steps
        self._table = self.table(self._n_cells)

    def table(self, n_cells: int) -> Floats:
        """G^-1 in each of so many equal cells of (0, 1), or NaN where a step of G cuts the cell."""
        edges = self._step_of(np.linspace(0, 1, n_cells + 1))
        return np.where(edges[:-1] == edges[1:], self._times[edges[1:]], np.nan)

    def draw(self, at: Keys) -> Floats:
        """A time for each patient on the last axis, after his or her entry: G^-1(U G(entry))."""
        if not self._n_cells:
            return self._times
        return self.from_uniforms(uniforms(at, "censoring"))

    def from_uniforms(self, uniform: Floats) -> Floats:
        """The same, from random numbers that the caller has drawn."""
        levels = self._uncensored_at_entry * uniform
        if levels.size < _SEARCHED_BELOW or not self._n_cells:
            return self._times[self._step_of(levels)]
        times = self._table.take((levels * self._n_cells).astype(np.intp), mode="clip")
        in_cut_cell = np.flatnonzero(np.isnan(times))
        times.put(in_cut_cell, self._times[self._step_of(levels.take(in_cut_cell))])
        return times

    def chance_of_staying(self, exit: Floats) -> Floats:
        """Each patient's chance of not being censored between entry and just before this time."""
        steps_passed = np.searchsorted(self._times[:-1], exit)
        return np.append(1, self._uncensored)[steps_passed] / self._uncensored_at_entry

    def _step_of(self, levels: Floats) -> Ints:
        """The first step at which G is no longer above each level."""
        return np.searchsorted(-self._uncensored, -levels)
