"""The numbers that the analysis of one data set found."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from equirisk.analysis._comparison import Comparison
from equirisk.analysis._fit_check import FitCheck
from equirisk.analysis._models import ModelFit
from equirisk.analysis._pathway_tables import Balance, Transition
from equirisk.analysis._similarity_result import SimilarityResult
from equirisk.core._types import Floats, Margin
from equirisk.core.constant._incidence import incidence_curves
from equirisk.data._summary import GroupSummary

SHOWN, NOT_SHOWN, DOUBTFUL = "shown", "not shown", "doubtful"


@dataclass(frozen=True, kw_only=True)
class Gap:
    """The largest difference between the groups' estimated probabilities, and where it lies."""

    size: float
    cause: str
    time: float | None


@dataclass(frozen=True, kw_only=True)
class LevelCheck:
    """A simulated type I error with its 95% Wilson interval.

    `on_boundary` is false when the estimate lies inside the null hypothesis and was used as it is.
    """

    margin: Margin
    level: float
    lower: float
    upper: float
    replicates: int
    bootstrap: int
    on_boundary: bool


@dataclass(frozen=True)
class CurvePoint:
    margin: float
    p_value: float
    p_value_se: float
    rejected: bool


@dataclass(frozen=True, kw_only=True)
class Verdict:
    """What may be concluded. With several margins, `finding` is the best of their findings.

    It is "shown", "not shown", or "doubtful" for a rejection that other evidence contradicts.
    """

    finding: str
    text: str
    caveats: tuple[str, ...]


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Findings:
    verdict: Verdict
    method: str
    options: dict[str, Any]
    scale: str
    assumes: str | None
    tau: float
    time_unit: str | None
    alpha: float
    bootstrap: int
    seed: int
    groups: tuple[GroupSummary, GroupSummary]
    causes: tuple[str, ...]
    censored_codes: tuple[str, ...] | None
    censoring: str
    dropped_rows: int
    statistic: float
    upper_bound: float | None
    largest_gap: Gap
    aalen_johansen: Comparison | None
    tests: tuple[SimilarityResult, ...]
    curve: tuple[CurvePoint, ...]
    smallest_margin: float | None
    fit_check: FitCheck | None
    transitions: tuple[Transition, ...]
    effective_sizes: tuple[float, float] | None
    balance: tuple[Balance, ...]
    models: tuple[ModelFit, ...]
    level_checks: tuple[LevelCheck, ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    _file: tuple[str, str] | None = None  # its name and SHA-256

    @property
    def intensities(self) -> Floats:
        """Events over time at risk, of shape (2, causes)."""
        return np.array([np.divide(group.events, group.exposure) for group in self.groups])

    @property
    def probabilities(self) -> Floats:
        """The method's estimates of the probabilities at tau, of shape (2, causes)."""
        if self.assumes or self.aalen_johansen is None:
            return self._fitted(np.array([self.tau]))[..., 0]
        steps = map(self.aalen_johansen.curves.steps, range(len(self.causes)))
        return np.stack([shares.value[:, 0, -1] for shares in steps], axis=1)

    @property
    def _origin(self) -> float:
        return self.options.get("landmark", 0.0)

    @property
    def _noun(self) -> str:
        return "state" if self.options.get("multi_state") else "cause"

    @property
    def _tested(self) -> list[str]:
        others = [cause for cause in self.causes if cause != self.options.get("initial")]
        return self.options.get("cause", others)

    def _fitted(self, times: Floats) -> Floats:
        """The model's curves, of shape (group, cause, time)."""
        if "model" in self.options:
            return self.models[0].curves(times)
        return incidence_curves(self.intensities, times - self._origin)
