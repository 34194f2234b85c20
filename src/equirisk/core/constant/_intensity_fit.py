"""The constrained fit on the intensity scale, which has a closed form."""

import numpy as np
from scipy.special import xlogy

from equirisk.core._types import Floats


def fit_each_cause(events: Floats, exposure: Floats, margin: Floats) -> tuple[Floats, Floats]:
    """Put each cause's gap on the margin. Return the intensities and the log-likelihood lost."""
    pooled = exposure[0] + exposure[1]
    slope = pooled * margin - events[0] - events[1]
    # With group g the lower one, its intensity solves pooled a^2 + slope a = events[g] margin.
    wide = np.sqrt(slope * slope + 4 * pooled * events * margin) + np.abs(slope)
    lower = np.where(slope > 0, 2 * events * margin / np.maximum(wide, 1e-300), wide / (2 * pooled))
    fits = np.array([[lower[0], lower[0] + margin], [lower[1] + margin, lower[1]]])
    expected = fits * exposure
    losses = xlogy(events, events) - xlogy(events, expected) + expected - events
    first, second = losses[:, 0] + losses[:, 1]
    return np.where(first <= second, fits[0], fits[1]), np.minimum(first, second)
