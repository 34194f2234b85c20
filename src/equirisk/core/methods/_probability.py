"""The test of Lange, Farhadizadeh, Dette and Binder, on transition probabilities up to tau."""

from equirisk.core._method import boundary
from equirisk.core._types import Floats, Margin
from equirisk.core.constant._algorithm import ConstantMethod
from equirisk.core.constant._incidence import incidence, largest_gaps
from equirisk.core.constant._probability_fit import fit_probability_margin


class Probability(ConstantMethod):
    def gaps(self, rates: Floats, tau: float) -> Floats:
        return largest_gaps(rates, tau)

    def constrained_fit(
        self, events: Floats, exposure: Floats, margin: Margin, tau: float
    ) -> Floats:
        return fit_probability_margin(events, exposure, boundary(margin), tau)


METHOD = Probability(screen=incidence)
