"""The score test for a ratio of two proportions, and the confidence limit that inverts it.

Arrays have the two groups on their first axis. The ratio is the first over the second.
Source: Koopman (1984), Biometrics 40, doi:10.2307/2531405.
"""

import numpy as np

from equirisk.core._types import Floats

_LARGEST_LOG_RATIO = 25.0  # a limit beyond it is infinite
_BISECTIONS = 46  # they leave a relative error of 1e-12


def score(proportion: Floats, size: Floats, ratio: Floats | float) -> Floats:
    """The statistic for the hypothesis that the first proportion is `ratio` times the second.

    z = (p1 - ratio p2) / sqrt(q1 (1 - q1) / n1 + ratio^2 q2 (1 - q2) / n2), where q1 and q2 are the
    most likely proportions under the hypothesis. It is negative if the estimated ratio is lower.
    """
    ratio = np.minimum(ratio, np.exp(_LARGEST_LOG_RATIO))
    fitted_second = _constrained_second(proportion, size, ratio)
    fitted_first = ratio * fitted_second
    variance = fitted_first * (1 - fitted_first) / size[0]
    variance += ratio * ratio * fitted_second * (1 - fitted_second) / size[1]
    return (proportion[0] - ratio * proportion[1]) / np.sqrt(np.maximum(variance, 1e-200))


def _constrained_second(proportion: Floats, size: Floats, ratio: Floats | float) -> Floats:
    """The smaller root of a q^2 - b q + c = 0, in the form that does not cancel."""
    events = proportion * size
    a = ratio * (size[0] + size[1])
    b = ratio * (size[0] + events[1]) + events[0] + size[1]
    c = events[0] + events[1]
    return 2 * c / (b + np.sqrt(np.maximum(b * b - 4 * a * c, 0)))


def upper_limit(proportion: Floats, size: Floats, z: Floats | float) -> Floats:
    """The ratio at which the score is -z. Without an event in the second group there is none."""
    log_limit = np.full(proportion.shape[1:], _LARGEST_LOG_RATIO)
    step = _LARGEST_LOG_RATIO
    for _ in range(_BISECTIONS):  # the score falls as the ratio rises
        is_rejected = score(proportion, size, np.exp(log_limit - step)) < -z
        log_limit = np.where(is_rejected, log_limit - step, log_limit)
        step /= 2
    return np.where(log_limit < _LARGEST_LOG_RATIO, np.exp(log_limit), np.inf)
