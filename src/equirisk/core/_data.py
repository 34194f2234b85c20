"""A batch of data sets: always their summaries, and where a method needs them, their rows."""

from dataclasses import dataclass, replace
from typing import Any

from equirisk.core._types import Floats, Ints


@dataclass(frozen=True)
class Rows:
    """One group's patients, in arrays of shape (replicate, row).

    A row is at risk after `entry` and up to `exit`; an entry of 0 includes time 0 itself.
    """

    exit: Floats
    to: Ints  # the cause, from 1; 0 is censored
    entry: Floats | None = None

    def take(self, index: Any) -> "Rows":
        return replace(self, **{name: a[index] for name, a in vars(self).items() if a is not None})


@dataclass(frozen=True)
class Sample:
    """Two-group data sets, and the censoring that a bootstrap of summaries should imitate."""

    sizes: tuple[int, int]
    events: Floats  # (group, cause, replicate)
    exposure: Floats  # (group, replicate)
    dropouts: Floats | None  # (group, replicate); None without random censoring
    end: tuple[float, float] | None  # None without administrative censoring
    rows: tuple[Rows, Rows] | None = None

    @property
    def causes(self) -> int:
        return self.events.shape[1]

    @property
    def rates(self) -> Floats:
        """Maximum likelihood intensities."""
        return self.events / self.exposure[:, None]

    @property
    def dropout_rates(self) -> Floats | None:
        return None if self.dropouts is None else self.dropouts / self.exposure

    @property
    def patients(self) -> tuple[Rows, Rows]:
        if self.rows is None:
            raise TypeError("a method that reads rows must declare `needs_patients`")
        return self.rows
