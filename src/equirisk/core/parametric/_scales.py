"""The distance between two groups' fitted hazards, in probability or in intensity."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from equirisk.core._types import Floats, Ints, all_causes
from equirisk.core.parametric._model import Fit, Model
from equirisk.core.parametric._terms import Weibull

_BISECTIONS = 26
_RESTORING_STEPS = 40
_GAUSS = np.polynomial.legendre.leggauss(14)


@dataclass(frozen=True)
class Restored:
    """A point put on the margin by scaling one cause's hazard in the higher group.

    The slopes are those of that group's value less the other's. A NaN factor means out of reach.
    """

    factor: Floats
    by_rate: Floats  # (group, term, problem)
    by_shape: Floats
    by_time: Floats


class Scale(ABC):
    """`spans` are the stretches of time, between breaks, on which the difference is smooth."""

    spans: list[tuple[float, float]]

    def __init__(self, model: Model, first: float, last: float) -> None:
        self.model = model
        self.spans = list(pairwise([first, *(b for b in model.breaks if first < b < last), last]))
        points = [
            first + (last - first) * np.geomspace(1e-5, 0.04, 14),
            np.linspace(first, last, 41),
        ]
        beside_breaks = np.outer([start for start, _ in self.spans[1:]], [1, 1 + 1e-12]).ravel()
        self.grid = np.unique(np.concatenate([*points, beside_breaks]))

    @abstractmethod
    def on_grid(self, fit: Fit) -> Floats:
        """Each group's values, of shape (group, cause, problem, time), to about five digits."""

    @abstractmethod
    def values(self, fit: Fit, time: Floats) -> Floats:
        """The same in full precision, at one time a problem: (group, cause, problem)."""

    @abstractmethod
    def slopes(self, fit: Fit, time: Floats) -> Floats:
        """Their derivatives in time."""

    @abstractmethod
    def restore(
        self, fit: Fit, cause: Ints, high: Ints, time: Floats, margin: float
    ) -> Restored: ...

    def rough_gaps(self, fit: Fit) -> Floats:
        """On the grid alone. Falling short makes a bootstrap draw a hit, which is the safe side."""
        first, second = self.on_grid(fit)
        return np.abs(first - second).max(axis=-1)

    def gaps(self, fit: Fit) -> tuple[Floats, Floats]:
        """Each cause's largest gap, and its time: the highest and lowest point, each refined."""
        first, second = self.on_grid(fit)
        peaks = np.stack([(first - second).argmax(axis=-1), (first - second).argmin(axis=-1)])
        sign, cause, problem = (index.ravel() for index in np.indices(peaks.shape))
        each, flat, peak = np.arange(peaks.size), fit.take(problem), peaks.ravel()
        left, right = (
            self.grid[np.maximum(peak - 1, 0)],
            self.grid[np.minimum(peak + 1, len(self.grid) - 1)],
        )
        for _ in range(_BISECTIONS):
            middle = (left + right) / 2
            slopes = self.slopes(flat, middle)[:, cause, each]
            rising = (slopes[0] > slopes[1]) == (sign == 0)
            left, right = np.where(rising, middle, left), np.where(rising, right, middle)
        times = np.stack([self.grid[peak], (left + right) / 2])
        sizes = np.array(
            [np.abs(np.subtract(*self.values(flat, t)[:, cause, each])) for t in times]
        )
        sizes, times = (a.reshape(4, *peaks.shape[1:]) for a in (sizes, times))
        return sizes.max(axis=0), np.take_along_axis(times, sizes.argmax(axis=0)[None], axis=0)[0]

    def _masks(self, cause: Ints, high: Ints) -> tuple[Floats, Floats]:
        """Which terms are the cause's, (term, problem); and +1 for the higher group, else -1."""
        return self.model.cause_of[:, None] == cause, np.where(
            np.arange(2)[:, None] == high, 1.0, -1.0
        )


class ProbabilityScale(Scale):
    def __init__(self, model: Model) -> None:
        super().__init__(model, 0.0, 1.0)
        # The tanh-sinh rule integrates a hazard that is infinite at 0.
        steep = any(isinstance(term, Weibull) for term in model.terms)
        y = np.arange(-36 if steep else -21, 22) / 7
        self._nodes = 1 / (1 + np.exp(-np.pi * np.sinh(y)))
        self._weights = np.pi / 7 * np.cosh(y) * self._nodes / (1 + np.exp(np.pi * np.sinh(y)))

    def on_grid(self, fit: Fit) -> Floats:
        """Each step's events are shared out as its cumulative hazards are."""
        cumulative = self.model.by_cause("cumulative", fit, self.grid[None])
        total = all_causes(cumulative)
        leaving = -np.diff(np.exp(-total), axis=-1) / np.maximum(np.diff(total, axis=-1), 1e-300)
        values = np.zeros(cumulative.shape)
        np.cumsum(np.diff(cumulative, axis=-1) * leaving[:, None], axis=-1, out=values[..., 1:])
        return values

    def values(self, fit: Fit, time: Floats) -> Floats:
        nodes, weights = self._rule(time)
        return (self._densities(fit, nodes) * weights).sum(axis=-1)

    def slopes(self, fit: Fit, time: Floats) -> Floats:
        return self._densities(fit, time[:, None])[..., 0]

    def restore(self, fit: Fit, cause: Ints, high: Ints, time: Floats, margin: float) -> Restored:
        model, each = self.model, np.arange(len(time))
        nodes, weights = self._rule(time)
        nodes, weights = np.hstack([nodes, time[:, None]]), np.hstack([weights, 0 * time[:, None]])
        hazards, cumulatives = (
            model.by_term(name, fit, nodes) for name in ("hazard", "cumulative")
        )
        own, sign = self._masks(cause, high)
        hazard, own_total, other_total = (
            all_causes(values * (fit.rate * mask)[..., None])
            for values, mask in ((hazards, own), (cumulatives, own), (cumulatives, ~own))
        )
        mass = hazard * np.exp(-other_total) * weights
        low = (mass * np.exp(-own_total))[1 - high, each].sum(axis=-1)
        factor = _factor_for(low + margin, mass[high, each], own_total[high, each])

        by_group = np.where(sign > 0, factor, 1)[..., None]
        event_free = np.exp(-own_total * by_group - other_total) * sign[..., None]
        density = hazard * by_group * event_free
        direct = hazards * (event_free * weights)[:, None] * own[..., None]
        leaving = density * weights
        by_rate = direct.sum(axis=-1) - (cumulatives * leaving[:, None]).sum(axis=-1)
        by_shape = np.zeros(by_rate.shape)
        for p, term in model.shaped.items():
            through = term.cumulative_slope(fit.shape[:, p, :, None], nodes) * leaving
            by_shape[:, p] = (direct[:, p] * term.clock(nodes) - through).sum(axis=-1)
        by_shape *= fit.rate * np.where(own, by_group[:, None, :, 0], 1)
        return Restored(factor, by_rate, by_shape, density[0, :, -1] + density[1, :, -1])

    def _densities(self, fit: Fit, time: Floats) -> Floats:
        event_free = np.exp(-all_causes(self.model.by_cause("cumulative", fit, time)))
        return self.model.by_cause("hazard", fit, time) * event_free[:, None]

    def _rule(self, time: Floats) -> tuple[Floats, Floats]:
        """Nodes and weights from 0 to each time, span by span."""
        nodes, weights = [], []
        for start, stop in self.spans:
            x, w = (
                (self._nodes, self._weights) if not start else ((1 + _GAUSS[0]) / 2, _GAUSS[1] / 2)
            )
            length = np.clip(time, start, stop)[:, None] - start
            nodes.append(start + length * x)
            weights.append(length * w)
        return np.hstack(nodes), np.hstack(weights)


class IntensityScale(Scale):
    def on_grid(self, fit: Fit) -> Floats:
        return self.model.by_cause("hazard", fit, self.grid[None])

    def values(self, fit: Fit, time: Floats) -> Floats:
        return self.model.by_cause("hazard", fit, time[:, None])[..., 0]

    def slopes(self, fit: Fit, time: Floats) -> Floats:
        slopes = self.values(fit, time)
        growth = np.zeros(slopes.shape)
        for p, term in self.model.shaped.items():
            growth[:, term.cause] = fit.shape[:, p] / (time if isinstance(term, Weibull) else 1)
        return slopes * growth

    def restore(self, fit: Fit, cause: Ints, high: Ints, time: Floats, margin: float) -> Restored:
        each, (own, sign) = np.arange(len(time)), self._masks(cause, high)
        by_rate = self.model.by_term("hazard", fit, time[:, None])[..., 0] * own
        hazard = all_causes(by_rate * fit.rate)
        factor = (hazard[1 - high, each] + margin) / hazard[high, each]
        weight = np.where(sign > 0, factor, -1)
        by_shape = np.zeros(by_rate.shape)
        for p, term in self.model.shaped.items():
            by_shape[:, p] = by_rate[:, p] * fit.rate[:, p] * weight * term.clock(time)
        slopes = self.slopes(fit, time)[:, cause, each] * weight
        return Restored(factor, by_rate * sign[:, None], by_shape, slopes[0] + slopes[1])


def _factor_for(target: Floats, mass: Floats, cumulative: Floats) -> Floats:
    """Solve sum(m mass exp(-m cumulative)) = target. The sum is concave and rises in m."""
    factor, found = target / mass.sum(axis=-1), np.full(len(target), np.nan)
    active = np.flatnonzero((target < 1) & np.isfinite(factor))
    factor = factor[active]
    for _ in range(_RESTORING_STEPS):
        if not active.size:
            break
        exponent = cumulative[active] * factor[:, None]
        terms = mass[active] * np.exp(-exponent)
        total = terms.sum(axis=-1)
        miss = target[active] - factor * total
        factor = factor + miss / (total - (terms * exponent).sum(axis=-1))
        done = np.abs(miss) < 1e-8 * target[active]  # the step just taken squares that
        found[active[done]] = factor[done]
        go = ~done & (factor > 0)
        active, factor = active[go], factor[go]
    return found
