"""The result of analysing one data set."""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from equirisk._errors import InputError
from equirisk._tables import blocks_as_text
from equirisk.analysis.results._comparison import Comparison
from equirisk.analysis.results._fits import FitCheck, ModelFit
from equirisk.analysis.results._parts import (
    Balance,
    Clusters,
    CurvePoint,
    Gap,
    LevelCheck,
    Transition,
    Verdict,
)
from equirisk.analysis.results._plain import plain
from equirisk.analysis.results._rows import (
    FollowUp,
    GroupContrast,
    Risk,
    TippingPoint,
    as_frame,
    with_plain_text,
)
from equirisk.analysis.results._similarity import SimilarityResult
from equirisk.core._options import Options
from equirisk.core._types import Floats
from equirisk.core.constant._incidence import incidence_curves
from equirisk.core.question._estimand import Estimand
from equirisk.data._summary import GroupSummary
from equirisk.report.prose._description import bound_blocks, describe, details
from equirisk.report.prose._verdict import NOT_SHOWN, SHOWN

_FROM_THE_TESTS = Verdict(finding="", text="", caveats=())
_OF_THE_ESTIMAND = ("landmark", "contrast", "distance", "one_sided", "multi_state")
_TEST_COLUMNS = ["margin", "p_value", "p_value_se", "rejected"]


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Analysis:
    """The result of `analyze` or `analyze_summaries`; docs/reference/output.md lists all fields.

    Attributes
    ----------
    verdict
        What may be concluded: its `finding`, `text` and `caveats`.
    tests
        A `SimilarityResult` for each margin.
    risks, contrasts
        DataFrames of each group's probabilities and of their differences and ratios, at `times`.
    tipping_points
        What would have to be true of the lost patients to overturn non-inferiority.
    statistic
        The estimated distance, on the method's scale.
    aalen_johansen
        The gap between the patients' own curves, with its bound.
    upper_bound
        That bound, whatever the method. It agrees with the decision of "nonparametric" alone.

    Examples
    --------
    >>> a = equirisk.GroupSummary(n=213, events=[17, 18, 6], exposure=17121)
    >>> b = equirisk.GroupSummary(n=482, events=[29, 60, 31], exposure=36489)
    >>> equirisk.analyze_summaries(a, b, tau=90, margin=0.12, seed=1).verdict.finding
    'shown'
    """

    # A field that is added here needs a default, since programs may build this class themselves.
    verdict: Verdict = _FROM_THE_TESTS
    method: str
    options: dict[str, Any] = field(default_factory=dict)
    scale: str
    assumes: str | None = "constant hazards"
    tau: float
    time_unit: str | None = None
    alpha: float
    bootstrap: int
    seed: int
    groups: tuple[GroupSummary, GroupSummary]
    causes: tuple[str, ...]
    censored_codes: tuple[str, ...] | None
    censoring: str
    dropped_rows: int
    statistic: float
    upper_bound: float | None = None
    largest_gap: Gap
    aalen_johansen: Comparison | None = None
    tests: tuple[SimilarityResult, ...]
    curve: tuple[CurvePoint, ...]
    smallest_margin: float | None
    fit_check: FitCheck | None
    transitions: tuple[Transition, ...] = ()
    effective_sizes: tuple[float, float] | None = None
    balance: tuple[Balance, ...] = ()
    clusters: Clusters | None = None
    follow_up: tuple[FollowUp, ...] = ()
    tipping_points: tuple[TippingPoint, ...] = ()
    models: tuple[ModelFit, ...] = ()
    level_checks: tuple[LevelCheck, ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    _file: tuple[str, str] | None = None  # its name and SHA-256
    _risks: tuple[Risk, ...] = ()
    _risks_at_tau: tuple[Risk, ...] = ()
    _conditions: tuple[str, ...] = ()  # of `where`
    _end_of_follow_up: float | None = None
    _contrasts: tuple[GroupContrast, ...] = ()
    _contrasts_at_tau: tuple[GroupContrast, ...] = ()
    _of_population: tuple[str, ...] = ()  # as in `Patients`
    _is_built_in: bool = True  # the method
    _is_superior: bool = False

    def __post_init__(self) -> None:
        if self.verdict is _FROM_THE_TESTS:
            is_shown = any(t.rejected and t.finding in ("", SHOWN) for t in self.tests)
            verdict = Verdict(
                finding=SHOWN if is_shown else NOT_SHOWN,
                text="\n".join(test.conclusion for test in self.tests),
                caveats=self.warnings,
            )
            object.__setattr__(self, "verdict", verdict)

    @property
    def risks(self) -> pd.DataFrame:
        """A row for each cause, time and group, with a 95% interval. Counts alone give none."""
        return as_frame(self._risks, Risk)

    @property
    def contrasts(self) -> pd.DataFrame:
        """The second group against the first, with intervals of level 1 - 2 alpha."""
        return as_frame(self._contrasts, GroupContrast)

    @property
    def intensities(self) -> Floats:
        """Events over time at risk, of shape (2, causes)."""
        return np.array([np.divide(group.events, group.exposure) for group in self.groups])

    @property
    def probabilities(self) -> Floats:
        """The method's estimates of the probabilities at tau, of shape (2, causes)."""
        if self.assumes or self.aalen_johansen is None:
            return self._fitted(np.array([self.tau]))[..., 0]
        at_tau = np.empty((2, len(self.causes)))
        for cause in range(len(self.causes)):
            at_tau[:, cause] = self.aalen_johansen.curves.heights(cause)[:, 0, -1]
        return at_tau

    def estimates(self) -> pd.DataFrame:
        """One row for each group and cause."""
        rows = [
            (group.label, cause, group.events[j], group.exposure, rates[j], probabilities[j])
            for group, rates, probabilities in zip(
                self.groups, self.intensities, self.probabilities, strict=True
            )
            for j, cause in enumerate(self.causes)
        ]
        columns = ["group", "cause", "events", "exposure", "intensity", "probability"]
        return with_plain_text(pd.DataFrame(rows, columns=columns))

    def to_frame(self) -> pd.DataFrame:
        """One row for each margin asked for; if there was none, the p-value curve."""
        if self.tests:
            return pd.concat([test.to_frame() for test in self.tests], ignore_index=True)
        return pd.DataFrame(map(asdict, self.curve), columns=_TEST_COLUMNS)

    def curves(self) -> pd.DataFrame:
        """The Aalen-Johansen curves up to tau, with their standard errors."""
        frames = []
        for position, cause in enumerate(self.causes):
            time, steps = self._own_curves.steps(position)
            at_risk = self._own_curves.at_risk(time)
            for g, group in enumerate(self.groups):
                labels = {"group": group.label, "cause": cause, "time": time, "at_risk": at_risk[g]}
                estimates = {"probability": steps.probability[g], "se": np.sqrt(steps.variance[g])}
                frames.append(pd.DataFrame(labels | estimates))
        return with_plain_text(pd.concat(frames, ignore_index=True))

    def to_dict(self) -> dict[str, Any]:
        """Plain Python data, as `equirisk test --json` prints it."""
        data: dict[str, Any] = plain(self)
        for group, rates, probabilities in zip(
            data["groups"], self.intensities.tolist(), self.probabilities.tolist(), strict=True
        ):
            group |= {"intensities": rates, "probabilities": probabilities}
        return data | {"risks": plain(self._risks), "contrasts": plain(self._contrasts)}

    def __repr__(self) -> str:
        return blocks_as_text(describe(self))

    def _repr_html_(self) -> str:
        from equirisk.report._notebook import analysis_as_html  # only a notebook needs Matplotlib

        return analysis_as_html(self, [*bound_blocks(self), *details(self)])

    @property
    def _pairs(self) -> tuple["Analysis", ...]:
        """What serves several arms thus serves two."""
        return (self,)

    @property
    def _own_curves(self) -> Comparison:
        if self.aalen_johansen is None:
            raise InputError("Curves need the patients' times; counts do not hold them.")
        return self.aalen_johansen

    @property
    def _estimand(self) -> Estimand:
        """The question that `options` spell, in which causes have their labels."""
        asked = {name: self.options.get(name) for name in _OF_THE_ESTIMAND}
        for option in ("cause", "benefit"):
            asked[option] = [self.causes.index(name) + 1 for name in self.options.get(option, ())]
        if "initial" in self.options:
            asked["initial"] = self.causes.index(self.options["initial"]) + 1
        return Options.parse(**asked).estimand(self.tau)

    @property
    def _tested(self) -> list[int]:
        return self._estimand.tested(len(self.causes))

    def _fitted(self, times: Floats) -> Floats:
        """The model's curves, of shape (group, cause, time)."""
        if "model" in self.options:
            return self.models[0].curves(times)
        return incidence_curves(self.intensities, times - self._estimand.window.origin)
