"""The test of Lange, Farhadizadeh, Dette and Binder, on transition probabilities up to tau."""

from equirisk.core._method import Method, boundary
from equirisk.core._options import Options
from equirisk.core._types import Floats, Margin
from equirisk.core.constant._algorithm import ConstantMethod
from equirisk.core.constant._incidence import probability_gaps, rough_incidence
from equirisk.core.constant._probability_fit import fit_probability_margin
from equirisk.core.parametric._bootstrap import ParametricMethod


class Probability(ConstantMethod):
    serves = ConstantMethod.serves | {"model", "one_sided", "cause", "distance end"}

    def with_options(self, options: Options) -> Method:
        if options.model:
            return ParametricMethod(options, self.scale)
        return super().with_options(options)

    def gaps(self, rates: Floats, tau: float) -> Floats:
        return probability_gaps(rates, self.options.estimand(tau))

    def constrained_fit(
        self, events: Floats, exposure: Floats, margin: Margin, tau: float
    ) -> Floats:
        return fit_probability_margin(
            events, exposure, boundary(margin), self.options.estimand(tau)
        )


METHOD = Probability(screen=rough_incidence)
