"""Array aliases and the records that pass through the kernel.

Axes always run (group, cause, replicate); an array omits those it does not need.
"""

from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

# The names tell the reader; the kernel mixes precisions too freely for NumPy's stubs to follow.
Floats = NDArray[Any]
Ints = NDArray[Any]
Flags = NDArray[Any]
Keys = NDArray[np.uint64]
Margin = float | tuple[float, ...]


def all_causes(rates: Floats) -> Floats:
    """Sum over causes in a fixed order: `np.sum` picks its order from the batch's shape."""
    return reduce(np.add, rates.swapaxes(0, 1))


@dataclass(frozen=True)
class Sample:
    """A batch of two-group data sets, and the censoring that a bootstrap should imitate."""

    sizes: tuple[int, int]
    events: Floats  # (group, cause, replicate)
    exposure: Floats  # (group, replicate)
    dropouts: Floats | None  # (group, replicate); None without random censoring
    end: tuple[float, float] | None  # None without administrative censoring

    @property
    def rates(self) -> Floats:
        """Maximum likelihood intensities."""
        return self.events / self.exposure[:, None]

    @property
    def dropout_rates(self) -> Floats | None:
        return None if self.dropouts is None else self.dropouts / self.exposure


@dataclass(frozen=True)
class Settings:
    """What every method needs besides its margin."""

    tau: float
    bootstrap: int
    alpha: float
    early_stopping: bool = False
    keep_draws: bool = False  # every bootstrap statistic is then computed, none skipped
    common_numbers: bool = False  # every margin then uses the same numbers for the same purpose


@dataclass(frozen=True)
class Outcome:
    """One method's answer for each replicate of a batch."""

    statistic: Floats
    p_value: Floats
    rejected: Flags
    draws: Ints
    null_rates: Floats | None = None
    bootstrap_statistics: Floats | None = None  # (replicate, draw), with `keep_draws`
    cause_p_values: Floats | None = None  # (cause, replicate), if causes are tested apart
