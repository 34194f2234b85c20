"""Interval estimates for simulated rates."""

from typing import Any

from scipy.special import ndtri

from equirisk.core._limits import check_number


def wilson_interval(rate: Any, count: Any, confidence: float = 0.95) -> tuple[Any, Any]:
    """Wilson's score interval, for numbers or arrays of any kind."""
    z = ndtri((1 + check_number("confidence", confidence, 0, 1)) / 2)

    def lower(share: Any) -> Any:  # in this form it is exactly 0 at a share of 0
        spread = z * (z * z + 4 * count * share * (1 - share)) ** 0.5
        return 2 * count * share * share / (2 * count * share + z * z + spread)

    return lower(rate), 1 - lower(1 - rate)
