"""The test of Möllenhoff, Binder and Dette (2024), on transition intensities."""

import numpy as np

from equirisk.core._method import Method
from equirisk.core._options import Options
from equirisk.core._types import Floats, Margin
from equirisk.core.constant._algorithm import ConstantMethod
from equirisk.core.constant._intensity_fit import fit_each_cause
from equirisk.core.parametric._bootstrap import ParametricMethod


class Intensity(ConstantMethod):
    scale = "intensity"
    serves = ConstantMethod.serves | {"model", "time_range"}

    def with_options(self, options: Options) -> Method:
        if options.model:
            return ParametricMethod(options, self.scale)
        return super().with_options(options)

    def gaps(self, rates: Floats, tau: float) -> Floats:
        return np.abs(rates[0] - rates[1])

    def constrained_fit(
        self, events: Floats, exposure: Floats, margin: Margin, tau: float
    ) -> Floats:
        exposure = exposure[:, None]
        rates = events / exposure
        fitted, loss = fit_each_cause(events, exposure, np.reshape(margin, (-1, 1)))
        cheapest = np.arange(len(loss))[:, None] == loss.argmin(axis=0)
        return np.where(cheapest, fitted, rates)


def own_rate(rate: Floats, total: Floats, tau: float) -> Floats:
    return rate


METHOD = Intensity(screen=own_rate)
