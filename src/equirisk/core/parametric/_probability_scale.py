"""The gap between two groups' cumulative incidences.

Cause j's is F_j(t), the integral from 0 to t of h_j(s) exp(-H(s)), where h_j is its hazard and H
the cumulative hazard of all causes (Kalbfleisch and Prentice 2002, section 8.2).
"""

import numpy as np

from equirisk.core._types import Floats, Ints, all_causes
from equirisk.core.parametric._model import Fit, Model
from equirisk.core.parametric._scales import Constraint, Scale
from equirisk.core.parametric._terms import ShapedTerm
from equirisk.core.question._estimand import Estimand

_NEWTON_STEPS = 40
_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(14)


class ProbabilityScale(Scale):
    def __init__(self, model: Model, estimand: Estimand) -> None:
        super().__init__(model, estimand, 0.0, 1.0)
        # The tanh-sinh rule (Takahasi and Mori 1974) integrates a hazard that is infinite at 0.
        is_steep = any(family.may_be_infinite_at_0 for family in model.families)
        y = np.arange(-36 if is_steep else -21, 22) / 7
        nodes = 1 / (1 + np.exp(-np.pi * np.sinh(y)))
        weights = np.pi / 7 * np.cosh(y) * nodes / (1 + np.exp(np.pi * np.sinh(y)))
        self._rule_from_0 = nodes, weights

    def on_grid(self, fit: Fit) -> Floats:
        """Those who leave between two grid times are shared out as the cumulative hazards are."""
        precision = fit.rate.dtype  # single for a quick draw
        cumulative = self.model.cumulative_hazards(fit, self.grid[None].astype(precision))
        total = all_causes(cumulative)
        leaving = -np.diff(np.exp(-total), axis=-1)
        per_unit_of_hazard = leaving / np.maximum(np.diff(total, axis=-1), np.finfo(precision).tiny)
        increments = np.diff(cumulative, axis=-1) * per_unit_of_hazard[:, None]
        incidence = np.zeros(cumulative.shape, precision)
        np.cumsum(increments, axis=-1, out=incidence[..., 1:])
        return incidence

    def values(self, fit: Fit, time: Floats) -> Floats:
        nodes, weights = self._quadrature_rule(time)
        return (self._densities(fit, nodes) * weights).sum(axis=-1)

    def slopes(self, fit: Fit, time: Floats) -> Floats:
        return self._densities(fit, time[:, None])[..., 0]

    def meet_margin(
        self, fit: Fit, cause: Ints, high: Ints, time: Floats, margin: float
    ) -> Constraint:
        """A parameter acts on F through the cause's own hazard, and through exp(-H)."""
        model, each = self.model, np.arange(len(time))
        nodes, weights = self._quadrature_rule(time)
        # One more node, without weight, gives the densities at `time` itself.
        nodes = np.hstack([nodes, time[:, None]])
        weights = np.hstack([weights, np.zeros((len(time), 1))])
        unit_hazards = model.unit_hazards(fit, nodes)
        unit_cumulative = model.unit_cumulative_hazards(fit, nodes)
        is_own_term, sign = self._terms_and_signs(cause, high)
        own_rates, other_rates = (
            (fit.rate * mask)[..., None] for mask in (is_own_term, ~is_own_term)
        )
        own_hazard = all_causes(unit_hazards * own_rates)
        own_cumulative = all_causes(unit_cumulative * own_rates)
        other_cumulative = all_causes(unit_cumulative * other_rates)

        mass = own_hazard * np.exp(-other_cumulative) * weights
        lower_incidence = (mass * np.exp(-own_cumulative))[1 - high, each].sum(axis=-1)
        factor = _factor_for(lower_incidence + margin, mass[high, each], own_cumulative[high, each])

        factors = np.where(sign > 0, factor, 1)[..., None]
        signed_survival = np.exp(-own_cumulative * factors - other_cumulative) * sign[..., None]
        density = own_hazard * factors * signed_survival
        events = density * weights
        through_hazard = (
            unit_hazards * (signed_survival * weights)[:, None] * is_own_term[..., None]
        )
        by_rate = through_hazard.sum(axis=-1) - (unit_cumulative * events[:, None]).sum(axis=-1)
        by_shape = np.zeros(by_rate.shape)
        for run, term in model.runs:
            if isinstance(term, ShapedTerm):
                shape = fit.shape[:, run, :, None]
                through_survival = term.cumulative_by_shape(shape, nodes) * events[:, None]
                through_own_hazard = through_hazard[:, run] * term.clock(nodes)
                by_shape[:, run] = (through_own_hazard - through_survival).sum(axis=-1)
        by_shape *= fit.rate * np.where(is_own_term, factors[:, None, :, 0], 1)
        return Constraint(factor, by_rate, by_shape, density[0, :, -1] + density[1, :, -1])

    def _densities(self, fit: Fit, time: Floats) -> Floats:
        """h_j(t) exp(-H(t))."""
        survival = np.exp(-all_causes(self.model.cumulative_hazards(fit, time)))
        return self.model.hazards(fit, time) * survival[:, None]

    def _quadrature_rule(self, time: Floats) -> tuple[Floats, Floats]:
        """Nodes and weights from 0 to each time, span by span."""
        nodes, weights = [], []
        for start, stop in self.spans:
            if start == 0:
                unit_nodes, unit_weights = self._rule_from_0
            else:
                unit_nodes, unit_weights = (1 + _GAUSS_NODES) / 2, _GAUSS_WEIGHTS / 2
            length = np.clip(time, start, stop)[:, None] - start
            nodes.append(start + length * unit_nodes)
            weights.append(length * unit_weights)
        return np.hstack(nodes), np.hstack(weights)


def _factor_for(target: Floats, mass: Floats, cumulative: Floats) -> Floats:
    """The multiple m of a cause's hazard at which its incidence reaches the target, or NaN.

    The incidence is the sum of m mass exp(-m cumulative). It is concave and rises in m, so Newton's
    method approaches the root from below.
    """
    factor, found = target / mass.sum(axis=-1), np.full(len(target), np.nan)
    active = np.flatnonzero((target < 1) & np.isfinite(factor))
    factor = factor[active]
    for _ in range(_NEWTON_STEPS):
        if not active.size:
            break
        exponent = cumulative[active] * factor[:, None]
        terms = mass[active] * np.exp(-exponent)
        total = terms.sum(axis=-1)
        miss = target[active] - factor * total
        factor = factor + miss / (total - (terms * exponent).sum(axis=-1))
        done = np.abs(miss) < 1e-8 * target[active]  # the step just taken squares that
        found[active[done]] = factor[done]
        goes_on = ~done & (factor > 0)
        active, factor = active[goes_on], factor[goes_on]
    return found
