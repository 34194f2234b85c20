"""The sums over patients' influences that a sandwich variance needs, for some values of a curve."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from equirisk.core._types import Floats, Ints
from equirisk.core.curves._batches import each_value_times, flat_places, flattened, sum_by


class InfluenceSums(ABC):
    """Arguments begin with the axes (data set, patient), and answers with (data set, value)."""

    @abstractmethod
    def times(self, columns: Floats) -> Floats:
        """The sum of the influences times each column."""

    @abstractmethod
    def squares(self, factor: Floats) -> Floats:
        """The sum of the squared influences, each times a factor."""

    @abstractmethod
    def within(self, unit: Ints, n_units: int) -> Floats:
        """The sum of the influences within each unit."""


@dataclass(frozen=True)
class InfluenceTable(InfluenceSums):
    """The plain way, from every patient's influence on every value."""

    influence: Floats  # (value, data set, patient)

    def times(self, columns: Floats) -> Floats:
        return each_value_times(self.influence.swapaxes(0, 1), columns)

    def squares(self, factor: Floats) -> Floats:
        return (self.influence * self.influence * factor).sum(axis=-1).T

    def within(self, unit: Ints, n_units: int) -> Floats:
        place = flat_places(unit, n_units)
        sums = sum_by(place.ravel(), flattened(self.influence), len(unit) * n_units)
        return sums.reshape(-1, len(unit), n_units).swapaxes(0, 1)
