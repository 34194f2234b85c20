"""The test of Möllenhoff, Binder and Dette (2024), on transition intensities."""

import numpy as np

from equirisk.core._types import Floats, Margin
from equirisk.core.constant._algorithm import ConstantMethod
from equirisk.core.constant._intensity_fit import fit_each_cause


class Intensity(ConstantMethod):
    scale = "intensity"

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
