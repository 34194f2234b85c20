"""What patients say about a model's terms, and the unconstrained fit.

The likelihood of competing risks is a product over causes (the paper's section 2.1), and here over
terms. A term with d events has the log-likelihood

    d log(rate) + shape * (the sum of its clock over those events) - rate * exposure(shape),

where the exposure is the integral of its hazard, at a rate of 1, over all time at risk. Given the
shape, the best rate is d / exposure.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import xlogy

from equirisk.core._data import Rows
from equirisk.core._types import Flags, Floats, Ints
from equirisk.core.parametric._model import Fit, Model

FEW_EVENTS = 5  # with fewer of a cause, a group's hazard is fitted as constant
_NEWTON_STEPS = 60
_PATIENTS_AT_ONCE = 40_000  # keeps temporaries in cache


class Likelihood:
    """Of one or two groups, for a batch. Arrays have shape (group, term, replicate).

    `exposure` is that at the estimate. `information` is minus the second derivative of the profile
    log-likelihood in the shape, and 0 for a term whose shape is not fitted. `is_at_limit` flags a
    best shape that lies beyond the term's range, for which the nearest limit stands in.
    """

    def __init__(
        self,
        model: Model,
        groups: Sequence[Rows],
        tolerance: float = 1e-12,
        start: Fit | None = None,
    ) -> None:
        """Times are in units of tau. Fitting stops when it would gain less than `tolerance`."""
        self.model, self._tolerance = model, tolerance
        axes = (len(groups), len(model.terms), len(groups[0].exit))
        self.events, self.clock_sum = np.zeros(axes), np.zeros(axes)
        self.exposure, self.information = np.zeros(axes), np.zeros(axes)
        self.lowest_shape, self.highest_shape = np.zeros(axes), np.zeros(axes)
        self._shape, self.is_at_limit = np.zeros(axes), np.zeros(axes, bool)
        self._clocks: dict[tuple[int, type], tuple[Floats, Floats | None]] = {}
        first_guess = np.zeros(axes) if start is None else start.shape
        for group, rows in enumerate(groups):
            for position in model.pieces:
                self._count_piece(group, position, rows)
            for position in model.shaped:
                self._count_shaped(group, position, rows)
                self._fit_shape(group, position, first_guess[group, position])
        rate = np.divide(self.events, self.exposure, out=np.zeros(axes), where=self.exposure > 0)
        self.estimate = Fit(rate, self._shape)

    @property
    def has_fitted_shape(self) -> Flags:
        return self.information > 0

    @property
    def maximum(self) -> Floats:
        """Each term's log-likelihood at the estimate, where rate * exposure equals the events."""
        fit = self.estimate
        return xlogy(self.events, fit.rate) + fit.shape * self.clock_sum - self.events

    def exposure_at(self, group: int, position: int, shape: Floats, replicates: Ints) -> Floats:
        """A shaped term's exposure and its two derivatives, for one shape a listed replicate."""
        term = self.model.shaped[position]
        exits, entries = self._clocks[group, type(term)]
        step = max(_PATIENTS_AT_ONCE // exits.shape[1], 1)
        found = np.empty((3, len(shape)))
        for start in range(0, len(shape), step):
            part = slice(start, start + step)
            rows = replicates[part]
            own_entries = None if entries is None else entries[rows]
            found[:, part] = term.exposure(shape[part], exits[rows], own_entries)
        return found

    def _count_piece(self, group: int, position: int, rows: Rows) -> None:
        piece = self.model.pieces[position]
        is_event = (rows.to == piece.cause + 1) & piece.covers(rows.exit)
        time_at_risk = piece.time_covered(rows.exit)
        if rows.entry is not None:
            time_at_risk -= piece.time_covered(rows.entry)
        self.events[group, position] = np.count_nonzero(is_event, axis=1)
        self.exposure[group, position] = time_at_risk.sum(axis=1)

    def _count_shaped(self, group: int, position: int, rows: Rows) -> None:
        term, at = self.model.shaped[position], (group, position)
        if (group, type(term)) not in self._clocks:  # the causes of one family share a clock
            entries = None if rows.entry is None else term.clock(rows.entry)
            self._clocks[group, type(term)] = term.clock(rows.exit), entries
        exits, _ = self._clocks[group, type(term)]
        is_event = rows.to == term.cause + 1
        self.events[at] = np.count_nonzero(is_event, axis=1)
        self.clock_sum[at] = (exits * is_event).sum(axis=1)
        self.exposure[at] = rows.exposure  # that of a shape of 0
        self.lowest_shape[at], self.highest_shape[at] = term.shape_limits(rows.exit.max(axis=1))

    def _fit_shape(self, group: int, position: int, first_guess: Floats) -> None:
        """Newton's method on the profile likelihood, inside a bracket that it narrows.

        Weight the time at risk by the hazard. The score is then the events' sum of the clock less
        d times the clock's mean, and the information is d times its variance. Where there are few
        events, the hazard stays constant. `_quick_weibull.py` must take the very same steps.
        """
        at = (group, position)
        active = np.flatnonzero(self.events[at] >= FEW_EVENTS)
        low, high = self.lowest_shape[at][active], self.highest_shape[at][active]
        shape = np.clip(first_guess[active], low, high)
        for _ in range(_NEWTON_STEPS):
            if not active.size:
                break
            exposure, first_derivative, second_derivative = self.exposure_at(*at, shape, active)
            mean = first_derivative / exposure
            variance = np.maximum(second_derivative / exposure - mean * mean, 1e-300)
            events = self.events[at][active]
            score = self.clock_sum[at][active] - events * mean
            information = events * variance
            step = score / information
            following = shape + step

            # The last step is not evaluated: the logarithm of the exposure is nearly quadratic.
            done = (step * score < self._tolerance) & (low < following) & (following < high)
            log_growth = step[done] * (mean[done] + step[done] * variance[done] / 2)
            self._shape[at][active[done]] = following[done]
            self.information[at][active[done]] = information[done]
            self.exposure[at][active[done]] = exposure[done] * np.exp(log_growth)

            low, high = np.where(score > 0, shape, low), np.where(score > 0, high, shape)
            closed = ~done & (high - low <= 1e-6)
            ended = active[closed]
            self._shape[at][ended] = shape[closed]
            self.information[at][ended] = information[closed]
            self.exposure[at][ended] = exposure[closed]
            self.is_at_limit[at][ended] = (low[closed] == self.lowest_shape[at][ended]) | (
                high[closed] == self.highest_shape[at][ended]
            )

            in_bracket = (low < following) & (following < high)
            shape = np.where(in_bracket, following, (low + high) / 2)
            goes_on = ~done & ~closed
            active, shape, low, high = (a[goes_on] for a in (active, shape, low, high))
