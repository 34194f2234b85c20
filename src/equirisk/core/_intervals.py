"""Wilson's interval, and the law to which a score is referred."""

import math
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from equirisk.core._limits import check_number
from equirisk.core._types import Floats


def tail_probability(score: Floats, degrees_of_freedom: Floats | float) -> Floats:
    """The chance of a score this low or lower, by the normal law or Student's t."""
    if np.isinf(degrees_of_freedom).all():
        return ndtr(score)
    return stdtr(degrees_of_freedom, score)


def critical_score(alpha: float, degrees_of_freedom: float) -> float:
    """The score that is exceeded with chance alpha."""
    return float(critical_scores(alpha, np.array(degrees_of_freedom)))


def critical_scores(alpha: float, degrees_of_freedom: Floats) -> Floats:
    """The same for several data sets, of which all or none have clusters."""
    if np.isinf(degrees_of_freedom).all():
        return np.full(degrees_of_freedom.shape, -ndtri(alpha))
    return -stdtrit(degrees_of_freedom, alpha)


def wilson_interval(
    rate: Any, count: Any, confidence: float = 0.95, degrees_of_freedom: float = math.inf
) -> tuple[Any, Any]:
    """Wilson's score interval, for numbers or arrays of any kind."""
    z = -critical_score((1 + check_number("confidence", confidence, 0, 1)) / 2, degrees_of_freedom)

    def lower(share: Any) -> Any:  # in this form it is exactly 0 at a share of 0
        spread = z * (z * z + 4 * count * share * (1 - share)) ** 0.5
        return 2 * count * share * share / (2 * count * share + z * z + spread)

    return lower(rate), 1 - lower(1 - rate)
