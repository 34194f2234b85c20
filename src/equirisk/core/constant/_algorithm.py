"""Algorithm 1 of Lange, Farhadizadeh, Dette and Binder: the constrained parametric bootstrap."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from equirisk.core._data import Sample
from equirisk.core._hits import Resample, count_hits
from equirisk.core._method import Method, boundary, distance
from equirisk.core._outcome import Outcome, Settings, require_finite
from equirisk.core._types import Floats, Ints, Keys, Margin
from equirisk.core.constant._sampler import SummarySampler

_SCREEN_SLACK = 1e-5  # the screen works in single precision and must never discard a hit

Screen = Callable[[Floats, Floats, float], Floats]
"""(a cause's intensity, the all-cause intensity, tau) to a non-negative number for each group.

The statistic must be at least the difference of the two, on the side that is tested.
"""


class ConstantMethod(Method):
    """A distance between constant intensities, and the fit that puts it on the margin.

    A screen lets the bootstrap skip draws that cannot be hits. It is given to an instance, so
    that a subclass with another distance never inherits one that does not bound it.
    """

    assumes = "constant hazards"
    serves = Method.serves | {"counts", "check_level"}

    def __init__(self, screen: Screen | None = None) -> None:
        self._screen = screen

    @abstractmethod
    def gaps(self, rates: Floats, tau: float) -> Floats:
        """Return each cause's distance between the groups, whether it is tested or not."""

    @abstractmethod
    def constrained_fit(
        self, events: Floats, exposure: Floats, margin: Margin, tau: float
    ) -> Floats:
        """Maximise the likelihood subject to distance = margin, for data inside the margin."""

    def estimated_gaps(self, sample: Sample, tau: float) -> Floats:
        return self._tested_gaps(sample.rates, tau)

    def test_from_origin(
        self, sample: Sample, margin: Margin, settings: Settings, keys: Keys
    ) -> Outcome:
        tau = settings.tau
        observed = distance(self.estimated_gaps(sample, tau), margin)  # step 1
        null_rates = self.null_intensities(sample, margin, tau)  # step 2

        # The tested causes are drawn first, and of them the widest, since the screen looks at it.
        tested = self.options.estimand(tau).tested(sample.causes)
        guide = sample.rates if settings.common_numbers else null_rates
        width = np.full(null_rates.shape[1:], -np.inf)
        width[tested] = self._tested_gaps(guide, tau)
        widest_first = np.argsort(-width, axis=0, kind="stable")
        in_order = np.take_along_axis(null_rates, widest_first[None], axis=1)

        def statistic(rates: Floats) -> Floats:
            return distance(self.gaps(rates, tau)[: len(tested)], margin)

        resample = self.resampler(sample, in_order, statistic, tau)  # step 3
        outcome = count_hits(observed, resample, settings, keys)  # steps 4 and 5
        return replace(outcome, null_rates=null_rates)

    def null_intensities(self, sample: Sample, margin: Margin, tau: float) -> Floats:
        """The estimate where it lies in the null hypothesis, else the constrained fit."""
        rates = sample.rates
        inside = distance(self._tested_gaps(rates, tau), margin) < boundary(margin)
        if inside.any():
            rates[..., inside] = self.constrained_fit(
                sample.events[..., inside], sample.exposure[..., inside], margin, tau
            )
        return rates

    def resampler(
        self, sample: Sample, rates: Floats, statistic: Callable[[Floats], Floats], tau: float
    ) -> Resample:
        """Draw data like the sample's from `rates`. The screen looks at the first cause only."""
        require_finite("the constrained fit", rates)
        sampler = SummarySampler(
            sample.sizes, rates, sample.dropout_rates, sample.end, sample.sizes_at_landmark
        )
        estimand = self.options.estimand(tau)

        def resample(rows: Ints, at: Keys, needed_below: Floats) -> Floats:
            _, events, exposure = sampler.totals(rows[None], at)
            first = sampler.cause(0, events, rows[None], at)
            if self._screen is None:
                close = np.arange(at.size)
            else:
                pair = self._screen(first / exposure, events / exposure, tau)
                least = estimand.gap(pair) - _SCREEN_SLACK * (pair[0] + pair[1])
                close = np.flatnonzero(~(least > needed_below.astype(least.dtype)))
            first, events, exposure = (
                a.reshape(2, -1).take(close, 1) for a in (first, events, exposure)
            )
            counts = sampler.all_counts(first, events, rows[close % len(rows)], at.take(close))
            statistics = np.full(at.shape, np.inf)
            statistics.put(close, statistic(counts / exposure[:, None]))
            return statistics

        return resample

    def _tested_gaps(self, rates: Floats, tau: float) -> Floats:
        return self.gaps(rates, tau)[self.options.estimand(tau).tested(rates.shape[1])]
