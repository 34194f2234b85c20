"""Everything that the analysis of one data set found."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from equirisk._tables import blocks_as_html, blocks_as_text
from equirisk.analysis._description import describe
from equirisk.analysis._fit_check import FitCheck
from equirisk.analysis._level import LevelCheck
from equirisk.analysis._similarity_result import SimilarityResult
from equirisk.analysis._sweep import CurvePoint
from equirisk.core._incidence import incidence_curves
from equirisk.core._types import Floats
from equirisk.data._summary import GroupSummary

_TEST_COLUMNS = ["margin", "p_value", "p_value_se", "rejected"]


@dataclass(frozen=True, kw_only=True)
class Gap:
    """The largest difference between the groups' fitted probabilities, and where it lies."""

    size: float
    cause: str
    time: float


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Analysis:
    """The result of `analyze` or `analyze_summaries`; docs/testing-data.md lists the fields."""

    method: str
    scale: str
    tau: float
    alpha: float
    bootstrap: int
    seed: int
    groups: tuple[GroupSummary, GroupSummary]
    causes: tuple[str, ...]
    censored_codes: tuple[str, ...] | None
    censoring: str
    dropped_rows: int
    statistic: float
    largest_gap: Gap
    tests: tuple[SimilarityResult, ...]
    curve: tuple[CurvePoint, ...]
    smallest_margin: float | None
    fit_check: FitCheck | None
    level_checks: tuple[LevelCheck, ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def intensities(self) -> Floats:
        """The estimated intensities, of shape (2, causes)."""
        return np.array([np.divide(group.events, group.exposure) for group in self.groups])

    @property
    def probabilities(self) -> Floats:
        """The fitted probabilities at tau, of shape (2, causes)."""
        return incidence_curves(self.intensities, np.array([self.tau]))[..., 0]

    def estimates(self) -> pd.DataFrame:
        """One row for each group and cause."""
        rows = [
            (group.label, cause, group.events[j], group.exposure, rates[j], probabilities[j])
            for group, rates, probabilities in zip(
                self.groups, self.intensities, self.probabilities, strict=True
            )
            for j, cause in enumerate(self.causes)
        ]
        return pd.DataFrame(
            rows, columns=["group", "cause", "events", "exposure", "intensity", "probability"]
        )

    def to_frame(self) -> pd.DataFrame:
        """One row for each margin asked for; if there was none, the p-value curve."""
        if self.tests:
            return pd.concat([test.to_frame() for test in self.tests], ignore_index=True)
        return pd.DataFrame(map(asdict, self.curve), columns=_TEST_COLUMNS)

    def to_dict(self) -> dict[str, Any]:
        """Plain Python data, as `equirisk test --json` prints it."""
        check = self.fit_check and {k: v for k, v in vars(self.fit_check).items() if k != "curves"}
        groups = zip(
            self.groups, self.intensities.tolist(), self.probabilities.tolist(), strict=True
        )
        return {
            **{name: list(v) if isinstance(v, tuple) else v for name, v in vars(self).items()},
            "groups": [
                {**asdict(g), "events": list(g.events), "intensities": a, "probabilities": p}
                for g, a, p in groups
            ],
            "largest_gap": asdict(self.largest_gap),
            "tests": [test.to_dict() for test in self.tests],
            "curve": list(map(asdict, self.curve)),
            "fit_check": check,
            "level_checks": list(map(asdict, self.level_checks)),
        }

    def __repr__(self) -> str:
        return blocks_as_text(describe(self))

    def _repr_html_(self) -> str:
        return blocks_as_html(describe(self))
