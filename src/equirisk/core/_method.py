"""What a method is, and Algorithm 1 in terms of it."""

import math
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import ClassVar

import numpy as np

from equirisk._errors import InputError
from equirisk.core._bootstrap import Distance, bootstrap_test
from equirisk.core._design import Groups
from equirisk.core._incidence import incidence
from equirisk.core._limits import check_number
from equirisk.core._types import Floats, Keys, Margin, Outcome, Sample, Settings, all_causes


class Method(ABC):
    """A distance between two groups, and the fit that puts that distance on the margin."""

    scale: ClassVar[str]  # what the distance compares
    margin_below: ClassVar[float] = math.inf
    uses_bootstrap: ClassVar[bool] = True

    @abstractmethod
    def gaps(self, rates: Floats, tau: float) -> Floats:
        """Return each cause's distance between the groups."""

    @abstractmethod
    def varying_gaps(self, groups: Groups, tau: float) -> Floats:
        """Return the same for true hazards that change over time."""

    @abstractmethod
    def level(self, rate: Floats, total: Floats, tau: float) -> Floats:
        """Return a number for each group, whose difference is at most that cause's gap."""

    @abstractmethod
    def constrained_fit(
        self, events: Floats, exposure: Floats, margin: Margin, tau: float
    ) -> Floats:
        """Maximise the likelihood subject to distance = margin, for data inside the margin."""

    def check_margin(self, margin: object, causes: int) -> Margin:
        if isinstance(margin, list | tuple | np.ndarray):
            raise InputError(
                "margin must be one number, with a decimal point. Only per_cause takes several."
            )
        return check_number(f"margin (a difference in {self.scale})", margin, 0, self.margin_below)

    def distance(self, gaps: Floats, margin: Margin) -> Floats:
        """Reduce the causes' gaps to the one number that is compared with `boundary`."""
        return gaps.max(axis=0)

    def boundary(self, margin: Margin) -> float:
        return float(np.max(margin))

    def in_probability(self, sample: Sample, margin: Margin, tau: float) -> float:
        """Translate a margin into a difference in probability, for one data set."""
        if self.scale == "probability":
            return self.boundary(margin)
        total = all_causes(sample.rates).mean(axis=0)
        return float(incidence(np.min(margin), total, tau).item())

    def null_fit(self, sample: Sample, margin: Margin, tau: float) -> Floats:
        """Step 2: the estimate where it lies in the null hypothesis, else the constrained fit."""
        rates = sample.rates
        inside = self.distance(self.gaps(rates, tau), margin) < self.boundary(margin)
        if inside.any():
            rates[..., inside] = self.constrained_fit(
                sample.events[..., inside], sample.exposure[..., inside], margin, tau
            )
        return rates

    def test(self, sample: Sample, margin: Margin, settings: Settings, keys: Keys) -> Outcome:
        """Run Algorithm 1 on every replicate of the batch."""
        statistic = self.distance(self.gaps(sample.rates, settings.tau), margin)
        null_rates = self.null_fit(sample, margin, settings.tau)
        guide = sample.rates if settings.common_numbers else null_rates
        widest_first = np.argsort(-self.gaps(guide, settings.tau), axis=0, kind="stable")
        outcome = bootstrap_test(
            sample,
            statistic,
            np.take_along_axis(null_rates, widest_first[None], axis=1),
            Distance(lambda rates, tau: self.distance(self.gaps(rates, tau), margin), self.level),
            settings,
            keys,
        )
        return replace(outcome, null_rates=null_rates)
