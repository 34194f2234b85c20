"""The gap between two groups' hazards themselves (Möllenhoff, Binder and Dette 2024)."""

import numpy as np

from equirisk.core._types import Floats, Ints, all_causes
from equirisk.core.parametric._model import Fit
from equirisk.core.parametric._scales import Constraint, Scale


class IntensityScale(Scale):
    def on_grid(self, fit: Fit) -> Floats:
        return self.model.hazards(fit, self.grid[None])

    def values(self, fit: Fit, time: Floats) -> Floats:
        return self.model.hazards(fit, time[:, None])[..., 0]

    def slopes(self, fit: Fit, time: Floats) -> Floats:
        """The logarithm of a shaped hazard has the slope shape * clock'(t); a piece is flat."""
        hazards = self.values(fit, time)
        log_slopes = np.zeros(hazards.shape)
        for position, term in self.model.shaped.items():
            log_slopes[:, term.cause] = fit.shape[:, position] * term.clock_speed(time)
        return hazards * log_slopes

    def meet_margin(
        self, fit: Fit, cause: Ints, high: Ints, time: Floats, margin: float
    ) -> Constraint:
        each = np.arange(len(time))
        is_own_term, sign = self._terms_and_signs(cause, high)
        unit_hazards = self.model.unit_hazards(fit, time[:, None])[..., 0] * is_own_term
        hazard = all_causes(unit_hazards * fit.rate)
        factor = (hazard[1 - high, each] + margin) / hazard[high, each]
        signed_factor = np.where(sign > 0, factor, -1)
        by_shape = np.zeros(unit_hazards.shape)
        for position, term in self.model.shaped.items():
            term_hazard = unit_hazards[:, position] * fit.rate[:, position]
            by_shape[:, position] = term_hazard * signed_factor * term.clock(time)
        slopes = self.slopes(fit, time)[:, cause, each] * signed_factor
        return Constraint(factor, unit_hazards * sign[:, None], by_shape, slopes[0] + slopes[1])
