"""More than two arms: each against a reference, or all pairs."""

from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from equirisk._tables import blocks_as_text
from equirisk.analysis.results._analysis import Analysis
from equirisk.analysis.results._parts import Verdict
from equirisk.analysis.results._plain import plain
from equirisk.analysis.results._rows import Risk, as_frame, with_plain_text
from equirisk.report.prose._arms import describe_arms, details_of_arms
from equirisk.report.prose._risk_tables import risks_of_all_arms


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Arms:
    """The result of `analyze` with `reference` or `all_pairs`.

    Attributes
    ----------
    verdict
        On the similarity of all comparisons together.
    upper_bound, p_values, smallest_margin
        The largest over the comparisons, with a p-value for each margin. The bound is that of the
        Aalen-Johansen curves, whatever the method.
    risks, contrasts
        DataFrames as in an `Analysis`. Each contrast names its `first` and `second` arm.
    comparisons
        An `Analysis` for each pair of arms.

    Examples
    --------
    >>> patients = {"days": [20, 45, 90, 90] * 150, "status": [1, 2, 0, 0] * 150}
    >>> patients = pandas.DataFrame(patients).assign(arm=["a"] * 200 + ["b"] * 200 + ["c"] * 200)
    >>> keys = {"time": "days", "event": "status", "group": "arm", "tau": 90, "margin": 0.1}
    >>> arms = equirisk.analyze(patients, **keys, method="nonparametric", reference="a")
    >>> len(arms.comparisons)
    2
    """

    verdict: Verdict
    upper_bound: float | None
    p_values: tuple[float, ...]
    smallest_margin: float | None = None
    comparisons: tuple[Analysis, ...]

    @property
    def risks(self) -> pd.DataFrame:
        """A row for each cause, time and arm, with a 95% interval."""
        return as_frame(risks_of_all_arms(self.comparisons), Risk)

    @property
    def contrasts(self) -> pd.DataFrame:
        """Each comparison's second arm against its first."""
        frames = (pair.contrasts.assign(**_arms_of(pair)) for pair in self.comparisons)
        return with_plain_text(pd.concat(frames, ignore_index=True))

    def to_frame(self) -> pd.DataFrame:
        """One row for each comparison and margin."""
        frames = (
            pair.to_frame().assign(**_arms_of(pair), upper_bound=pair.upper_bound)
            for pair in self.comparisons
        )
        return with_plain_text(pd.concat(frames, ignore_index=True))

    def to_dict(self) -> dict[str, Any]:
        """Plain Python data, as `equirisk test --json` prints it."""
        return {
            **plain(replace(self, comparisons=())),
            "comparisons": [c.to_dict() for c in self.comparisons],
            "risks": plain(risks_of_all_arms(self.comparisons)),
            "contrasts": [
                plain(row) | _arms_of(pair) for pair in self.comparisons for row in pair._contrasts
            ],
        }

    def __repr__(self) -> str:
        return blocks_as_text(describe_arms(self))

    def _repr_html_(self) -> str:
        from equirisk.report._notebook import analysis_as_html  # only a notebook needs Matplotlib

        return analysis_as_html(self, details_of_arms(self))

    @property
    def _pairs(self) -> tuple[Analysis, ...]:
        return self.comparisons

    @property
    def _is_superior(self) -> bool:
        return all(pair._is_superior for pair in self.comparisons)


def _arms_of(pair: Analysis) -> dict[str, str | None]:
    return {"first": pair.groups[0].label, "second": pair.groups[1].label}
