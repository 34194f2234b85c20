"""The score test for a difference of two proportions, and the confidence limit that inverts it.

Arrays have the two proportions on their first axis. The difference is the first minus the second.
"""

import numpy as np

from equirisk.core._types import Floats

_NEWTON_STEPS = 60


def score(share: Floats, size: Floats, difference: Floats | float) -> Floats:
    """The statistic of Farrington and Manning (1990); it is negative below `difference`."""
    first, second = share
    ratio = size[1] / size[0]
    scale = 1 / (1 + ratio)
    # The most likely first proportion, given the difference, solves x^3 + 3 b x^2 + c x + d = 0.
    pooled = (first + ratio * second) * scale
    b = (1 + pooled + difference * (1 + scale)) / -3
    c = (difference + 2 * first) * scale * difference + difference + pooled
    d = first * scale * (-difference * (1 + difference))
    square = b * b
    radius = np.sqrt(np.maximum(square - c / 3, 1e-200))
    cosine = np.clip((b * (square - c / 2) + d / 2) / (radius * radius * radius), -1, 1)
    fitted = 2 * radius * np.cos((np.pi + np.arccos(cosine)) / 3) - b
    other = fitted - difference
    variance = fitted * (1 - fitted) / size[0] + other * (1 - other) / size[1]
    return (first - second - difference) / np.sqrt(np.maximum(variance, 1e-200))


def upper_limit(share: Floats, size: Floats, z: float) -> Floats:
    """The difference at which the score is -z.

    With m the Lagrange multiplier of the constrained fit, each proportion moves by x, where
    n x = m p (1 - p) at its fitted value p. The squared score is m times both moves, which is
    convex in m, so Newton's method cannot fail.
    """
    rising = np.stack([share[0], 1 - share[1]])
    spread, tilt = rising * (1 - rising), 1 - 2 * rising
    most = ((z * z + size) / np.maximum(1 - rising, 1e-12)).min(axis=0)
    wald = np.maximum(spread[0] / size[0] + spread[1] / size[1], 1e-200)
    multiplier = np.minimum(z / np.sqrt(wald), most)
    moving = np.ones(multiplier.shape, bool)
    for _ in range(_NEWTON_STEPS):
        linear = size - multiplier * tilt
        pull = 4 * multiplier * spread
        root = np.sqrt(linear * linear + pull * multiplier) + 1e-200
        value = np.where(linear > 0, pull * multiplier / (root + np.abs(linear)), root - linear) / 2
        slope = ((pull - linear * tilt) / root + tilt) / 2
        miss = value[0] + value[1] - z * z
        moving &= (np.abs(miss) > 1e-11) & ((miss > 0) | (multiplier < most))
        if not moving.any():
            break
        step = miss / np.maximum(slope[0] + slope[1], 1e-200)
        multiplier = np.where(moving, np.minimum(multiplier - step, most), multiplier)
    return np.minimum(share[0] - share[1] + z * z / multiplier, 1)
