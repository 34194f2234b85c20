"""Numbers that count from an epoch or in a unit, as dates and durations."""

from typing import Any

import numpy as np

from equirisk.core._types import Floats

DAY_SECONDS = 86_400
UNIT_SECONDS = {
    **dict.fromkeys(["s", "sec", "second"], 1.0),
    **dict.fromkeys(["min", "minute"], 60.0),
    **dict.fromkeys(["h", "hour"], 3600.0),
    **dict.fromkeys(["d", "day"], DAY_SECONDS),
    "week": 7 * DAY_SECONDS,
    "month": 30.4375 * DAY_SECONDS,
    "year": 365.25 * DAY_SECONDS,
}
_LAST = np.datetime64("9999-12-31", "us")


def as_durations(seconds: Floats) -> Any:
    """An infinite duration becomes one of 30,000 years, which is then refused by name."""
    return np.rint(np.clip(seconds, -1e12, 1e12) * 1e6).astype("timedelta64[us]")


def as_dates(numbers: Floats, unit: float, epoch: str) -> Any:
    dates = np.datetime64(epoch, "us") + as_durations(numbers * unit)
    return np.clip(dates, np.datetime64("0001-01-01", "us"), _LAST)
