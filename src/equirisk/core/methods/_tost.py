"""Two one-sided tests on the probability scale, for every cause and every time up to tau.

Similarity is shown if each pointwise delta-method interval of level 1 - 2 alpha lies inside the
margin. The p-value is the largest of all the one-sided ones. A count of zero would have no Wald
variance, and two groups without events would pass at any margin; so in the variance, and there
alone, it counts as half an event.
"""

import numpy as np
from scipy.special import ndtr

from equirisk.core._data import Sample
from equirisk.core._method import boundary, distance
from equirisk.core._outcome import Outcome, Settings, require_finite
from equirisk.core._types import Floats, Keys, Margin, all_causes
from equirisk.core.constant._algorithm import ConstantMethod
from equirisk.core.constant._incidence import incidence
from equirisk.core.methods._probability import Probability

_GRID = 24
_GOLDEN_STEPS = 22
_SHRINK = (5**0.5 - 1) / 2
_AT_ONCE = 1024  # replicates


class Tost(Probability):
    uses_bootstrap = False
    serves = ConstantMethod.serves

    def test_from_origin(
        self, sample: Sample, margin: Margin, settings: Settings, keys: Keys
    ) -> Outcome:
        score = np.concatenate(
            [
                _weakest_score(
                    sample.events[part], sample.exposure[part], boundary(margin), settings.tau
                )
                for part in (np.s_[..., i : i + _AT_ONCE] for i in range(0, len(keys), _AT_ONCE))
            ]
        )
        p_value = require_finite("the p-value", ndtr(score))
        statistic = distance(self.gaps(sample.rates, settings.tau), margin)
        return Outcome(statistic, p_value, p_value < settings.alpha, np.zeros(len(keys), int))


def _weakest_score(events: Floats, exposure: Floats, margin: float, tau: float) -> Floats:
    """Maximise (|difference| - margin) / standard error over causes and times."""
    exposure = exposure[:, None] / tau
    rates, padded = events / exposure, np.maximum(events, 0.5) / exposure
    total, padded_total = all_causes(rates)[:, None], all_causes(padded)[:, None]

    def score(log_time: Floats) -> Floats:
        time = np.exp(log_time)
        probability = incidence(rates, total, time)
        # P = rate * g(total). Each intensity has variance rate / exposure, and moves the total.
        g = -np.expm1(-total * time) / np.maximum(total, 1e-300) + (total == 0) * time
        through_total = rates / np.maximum(total, 1e-300) * (time * np.exp(-total * time) - g)
        variance = (
            (g + through_total) ** 2 * padded + through_total**2 * (padded_total - padded)
        ) / exposure
        return (np.abs(probability[0] - probability[1]) - margin) / np.sqrt(
            variance[0] + variance[1] + 1e-300
        )

    # Nothing peaks long before the first mean event time, so the grid starts there.
    earliest = np.log(0.02 / np.maximum(np.maximum(total[0], total[1]), 1))
    grid = earliest * np.linspace(1, 0, _GRID)[:, None]
    scores = np.array(
        [score(np.broadcast_to(log_time, rates.shape[1:]).copy()) for log_time in grid]
    )
    peak, spacing = np.take_along_axis(grid, scores.argmax(axis=0), axis=0), -earliest / (_GRID - 1)
    low, high = peak - spacing, np.minimum(peak + spacing, 0)
    best = scores.max(axis=0)
    for _ in range(_GOLDEN_STEPS):
        left, right = high - _SHRINK * (high - low), low + _SHRINK * (high - low)
        at_left, at_right = score(left), score(right)
        low, high = (
            np.where(at_left < at_right, left, low),
            np.where(at_left < at_right, high, right),
        )
        best = np.maximum(best, np.maximum(at_left, at_right))
    return best.max(axis=0)


METHOD = Tost()
