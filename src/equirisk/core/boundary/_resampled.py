"""A law of patients that keeps one data set's sizes, entry times and censoring."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np

from equirisk.core._data import Rows, Sample
from equirisk.core._types import Keys
from equirisk.core.parametric._bootstrap import NullFit
from equirisk.core.parametric._resampling import GroupSampler
from equirisk.core.question._ties import DOUBLE_PRECISION
from equirisk.core.truth._censoring import Censoring
from equirisk.core.truth._scenario import Generated, Generator


class LikeTheData(Generator):
    stops_at_failure = True

    def __init__(self, n_causes: int) -> None:
        self.n_causes = n_causes

    @abstractmethod
    def draw(self, group: int, keys: Keys) -> Rows:
        """One group of a data set for each key."""

    @property
    def content(self) -> Any:
        return "like the data"

    def identity(self, former: bool) -> list[Any]:
        return []

    def generate(self, sizes: tuple[int, int], censoring: Censoring, keys: Keys) -> Generated:
        sample = Sample.of_rows((self.draw(0, keys), self.draw(1, keys)), self.n_causes)
        batch = np.arange(len(keys)), replace(sample, rounding=DOUBLE_PRECISION)
        return Generated([batch], {}, {})


class FittedHazards(LikeTheData):
    """The law from which a model's own bootstrap draws."""

    def __init__(self, null: NullFit) -> None:
        self._model, self._fit = null.likelihood.model, null.fit
        super().__init__(self._model.n_causes)
        self._samplers = [GroupSampler(self._model, g, rows) for g, rows in enumerate(null.groups)]

    def draw(self, group: int, keys: Keys) -> Rows:
        only_data_set, tau = np.zeros(len(keys), int), self._model.tau
        rows = self._samplers[group].draw(self._fit.take(only_data_set), only_data_set, keys)
        return Rows(rows.exit * tau, rows.to, None if rows.entry is None else rows.entry * tau)
