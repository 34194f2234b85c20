"""The test of Lange, Farhadizadeh, Dette and Binder, on transition probabilities up to tau."""

from equirisk.core._design import Groups
from equirisk.core._incidence import incidence, largest_gaps
from equirisk.core._method import Method
from equirisk.core._probability_fit import fit_probability_margin
from equirisk.core._quadrature import probability_gaps
from equirisk.core._types import Floats, Margin


class Probability(Method):
    scale = "probability"
    margin_below = 1.0

    def gaps(self, rates: Floats, tau: float) -> Floats:
        return largest_gaps(rates, tau)

    def varying_gaps(self, groups: Groups, tau: float) -> Floats:
        return probability_gaps(groups, tau)

    def level(self, rate: Floats, total: Floats, tau: float) -> Floats:
        return incidence(rate, total, tau)

    def constrained_fit(
        self, events: Floats, exposure: Floats, margin: Margin, tau: float
    ) -> Floats:
        return fit_probability_margin(events, exposure, self.boundary(margin), tau)


METHOD = Probability()
