"""The score test for a difference of two proportions, and the confidence limit that inverts it.

Arrays have the two groups on their first axis. The difference is the first minus the second.
Source: Farrington and Manning (1990), Statistics in Medicine 9, doi:10.1002/sim.4780091208.
"""

import numpy as np

from equirisk.core._types import Flags, Floats

_NEWTON_STEPS = 60
_SLACK = 1e-6  # in a difference, for the rounding of a score


def score(proportion: Floats, size: Floats, difference: Floats | float) -> Floats:
    """The statistic for the hypothesis that the proportions differ by `difference`.

    z = (p1 - p2 - difference) / sqrt(q1 (1 - q1) / n1 + q2 (1 - q2) / n2), where q1 and q2 are the
    most likely proportions under the hypothesis. It is negative if the estimates are closer.
    """
    first, second = proportion
    fitted_first = _constrained_proportion(proportion, size, difference)
    fitted_second = fitted_first - difference
    variance = (
        fitted_first * (1 - fitted_first) / size[0] + fitted_second * (1 - fitted_second) / size[1]
    )
    return (first - second - difference) / np.sqrt(np.maximum(variance, 1e-200))


def may_score_above(proportion: Floats, size: Floats, difference: Floats, level: Floats) -> Flags:
    """False only where the score is certain to lie below a level. It needs no constrained fit.

    Under a wider difference the fit moves the two proportions apart, by the excess in all. The
    variance is concave in each, so it grows by at most the excess times the steeper tangent.
    """
    first, second = proportion
    excess = difference - first + second
    variance = first * (1 - first) / size[0] + second * (1 - second) / size[1]
    variance += excess * np.maximum((1 - 2 * first) / size[0], (2 * second - 1) / size[1])
    return ~(excess > _SLACK - np.minimum(level, 0) * np.sqrt(np.abs(variance)))


def _constrained_proportion(proportion: Floats, size: Floats, difference: Floats | float) -> Floats:
    """The most likely first proportion, given the difference.

    It is the middle root of x^3 + 3 b x^2 + c x + d = 0, in the cubic's trigonometric form.
    """
    first, second = proportion
    size_ratio = size[1] / size[0]
    first_share = 1 / (1 + size_ratio)
    pooled = (first + size_ratio * second) * first_share
    b = (1 + pooled + difference * (1 + first_share)) / -3
    c = (difference + 2 * first) * first_share * difference + difference + pooled
    d = first * first_share * (-difference * (1 + difference))
    b_squared = b * b
    radius = np.sqrt(np.maximum(b_squared - c / 3, 1e-200))
    cosine = np.clip((b * (b_squared - c / 2) + d / 2) / (radius * radius * radius), -1, 1)
    return 2 * radius * np.cos((np.pi + np.arccos(cosine)) / 3) - b


def upper_limit(proportion: Floats, size: Floats, z: Floats | float) -> Floats:
    """The difference at which the score is -z.

    A wider difference raises the first group's proportion and the second group's complement. With
    m the Lagrange multiplier of the constrained fit, each of the two rises by the x that solves
    n x = m q (1 - q) at its fitted value q. The squared score is m times the sum of both rises.
    That is convex in m, so Newton's method cannot fail.
    """
    rising = np.stack([proportion[0], 1 - proportion[1]])
    unit_variance, skew = rising * (1 - rising), 1 - 2 * rising
    largest_multiplier = ((z * z + size) / np.maximum(1 - rising, 1e-12)).min(axis=0)
    wald_variance = np.maximum(unit_variance[0] / size[0] + unit_variance[1] / size[1], 1e-200)
    multiplier = np.minimum(z / np.sqrt(wald_variance), largest_multiplier)
    unsolved = np.ones(multiplier.shape, bool)
    for _ in range(_NEWTON_STEPS):
        # y = m x solves y^2 + linear y - m^2 unit_variance = 0. Of the two forms of its root,
        # the one that does not cancel is taken.
        linear = size - multiplier * skew
        pull = 4 * multiplier * unit_variance
        root = np.sqrt(linear * linear + pull * multiplier) + 1e-200
        y = np.where(linear > 0, pull * multiplier / (root + np.abs(linear)), root - linear) / 2
        slope = ((pull - linear * skew) / root + skew) / 2
        miss = y[0] + y[1] - z * z
        unsolved &= (np.abs(miss) > 1e-11) & ((miss > 0) | (multiplier < largest_multiplier))
        if not unsolved.any():
            break
        step = miss / np.maximum(slope[0] + slope[1], 1e-200)
        following = np.minimum(multiplier - step, largest_multiplier)
        multiplier = np.where(unsolved, following, multiplier)
    return np.minimum(proportion[0] - proportion[1] + z * z / multiplier, 1)
