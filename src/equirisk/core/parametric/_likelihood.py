"""What patients say about a model's terms, and the unconstrained fit.

A term's log-likelihood is events * log(rate) + shape * clock_sum - rate * exposure(shape).
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import xlogy

from equirisk.core._data import Rows
from equirisk.core._types import Floats, Ints
from equirisk.core.parametric._model import Fit, Model
from equirisk.core.parametric._terms import Piece, Shaped

FEW_EVENTS = 5  # with fewer of a cause, a group's hazard is fitted as constant
_NEWTON_STEPS = 60
_AT_ONCE = 40_000  # patients; keeps temporaries in cache


class Likelihood:
    """Of one or two groups, for a batch. Arrays have shape (group, term, replicate)."""

    def __init__(
        self,
        model: Model,
        groups: Sequence[Rows],
        tolerance: float = 1e-12,
        start: Fit | None = None,
    ) -> None:
        """Times are in units of tau. Fitting stops when it would gain less than `tolerance`."""
        self.model = model
        form = (len(groups), len(model.terms), len(groups[0].exit))
        self.events, self.clock_sum = np.zeros(form), np.zeros(form)
        self.exposure, self.bend, shape = np.zeros(form), np.zeros(form), np.zeros(form)
        self.lowest, self.highest = np.zeros(form), np.zeros(form)
        self._clocks: dict[tuple[int, type], tuple[Floats, Floats | None]] = {}
        for g, rows in enumerate(groups):
            last = rows.exit.max(axis=1)
            for p, term in enumerate(model.terms):
                happened = rows.to == term.cause + 1
                if isinstance(term, Piece):
                    self.events[g, p] = np.count_nonzero(happened & term.holds(rows.exit), axis=1)
                    self.exposure[g, p] = self._piece_exposure(term, rows)
                    continue
                assert isinstance(term, Shaped)
                if (g, type(term)) not in self._clocks:
                    entries = None if rows.entry is None else term.clock(rows.entry)
                    self._clocks[g, type(term)] = term.clock(rows.exit), entries
                self.events[g, p] = np.count_nonzero(happened, axis=1)
                self.clock_sum[g, p] = (self._clocks[g, type(term)][0] * happened).sum(axis=1)
                self.lowest[g, p], self.highest[g, p] = term.limits(last)
                first = np.zeros(form[2]) if start is None else start.shape[g, p]
                shape[g, p] = self._fit_shape(g, p, first, tolerance, rows)
        rate = np.divide(self.events, self.exposure, out=np.zeros(form), where=self.exposure > 0)
        self.estimate = Fit(rate, shape)

    @property
    def is_free(self) -> Floats:
        """Whether a term's shape is fitted."""
        return self.bend > 0

    @property
    def maximum(self) -> Floats:
        """Each term's log-likelihood at the estimate."""
        fit = self.estimate
        return xlogy(self.events, fit.rate) + fit.shape * self.clock_sum - self.events

    def exposure_at(self, group: int, p: int, shape: Floats, replicates: Ints) -> Floats:
        """A shaped term's exposure and its two derivatives, for one shape a listed replicate."""
        term = self.model.shaped[p]
        exits, entries = self._clocks[group, type(term)]
        step, found = max(_AT_ONCE // exits.shape[1], 1), np.empty((3, len(shape)))
        for start in range(0, len(shape), step):
            part = slice(start, start + step)
            rows = replicates[part]
            found[:, part] = term.exposure(
                shape[part], exits[rows], None if entries is None else entries[rows]
            )
        return found

    def _fit_shape(self, g: int, p: int, start: Floats, tolerance: float, rows: Rows) -> Floats:
        """Newton's method on the profile likelihood, inside a bracket that it narrows.

        Where there are few events, or the best shape is out of range, the hazard stays constant.
        """
        shape = np.zeros(len(start))
        self.exposure[g, p] = rows.exposure
        active = np.flatnonzero(self.events[g, p] >= FEW_EVENTS)
        low, high = self.lowest[g, p, active], self.highest[g, p, active]
        trial = np.clip(start[active], low, high)
        for _ in range(_NEWTON_STEPS):
            if not active.size:
                break
            total, slope, bend = self.exposure_at(g, p, trial, active)
            events, mean = self.events[g, p, active], slope / total
            score = self.clock_sum[g, p, active] - events * mean
            spread = np.maximum(bend / total - mean * mean, 1e-300)
            step = score / (events * spread)
            done = (step * score < tolerance) & (low < trial + step) & (trial + step < high)
            last, which = step[done], active[done]
            shape[which], self.bend[g, p, which] = trial[done] + last, (events * spread)[done]
            self.exposure[g, p, which] = total[done] * np.exp(
                last * (mean[done] + last * spread[done] / 2)
            )
            low, high = np.where(score > 0, trial, low), np.where(score > 0, high, trial)
            following = trial + step
            inside = (low < following) & (following < high)
            trial = np.where(inside, following, (trial + np.where(score > 0, high, low)) / 2)
            go = ~done & (high - low > 1e-6)
            active, trial, low, high = active[go], trial[go], low[go], high[go]
        return shape

    @staticmethod
    def _piece_exposure(term: Piece, rows: Rows) -> Floats:
        within = term.cumulative(rows.exit, rows.exit)
        if rows.entry is not None:
            within -= term.cumulative(rows.entry, rows.entry)
        return within.sum(axis=1)


def in_units_of(
    tau: float, groups: tuple[Rows, Rows], replicates: Any = slice(None)
) -> tuple[Rows, Rows]:
    first, second = (
        Rows(rows.exit / tau, rows.to, None if rows.entry is None else rows.entry / tau)
        for rows in (group.take(replicates) for group in groups)
    )
    return first, second
