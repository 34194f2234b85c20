"""More than two arms: each against a reference, or all pairs."""

from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from equirisk._tables import blocks_as_html, blocks_as_text
from equirisk.analysis.results._analysis import Analysis
from equirisk.analysis.results._parts import Verdict
from equirisk.analysis.results._plain import plain
from equirisk.report.prose._arms import describe_arms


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
    comparisons
        An `Analysis` for each pair of arms.

    Examples
    --------
    >>> patients = {"days": [20, 45, 90, 90] * 150, "status": [1, 2, 0, 0] * 150}
    >>> patients = pandas.DataFrame(patients).assign(arm=["a"] * 200 + ["b"] * 200 + ["c"] * 200)
    >>> keys = {"time": "days", "event": "status", "group": "arm", "tau": 90, "margins": 0.1}
    >>> arms = equirisk.analyze(patients, **keys, method="nonparametric", reference="a")
    >>> len(arms.comparisons)
    2
    """

    verdict: Verdict
    upper_bound: float | None
    p_values: tuple[float, ...]
    smallest_margin: float | None = None
    comparisons: tuple[Analysis, ...]

    def to_frame(self) -> pd.DataFrame:
        """One row for each comparison and margin."""
        frames = (
            pair.to_frame().assign(
                first=pair.groups[0].label,
                second=pair.groups[1].label,
                upper_bound=pair.upper_bound,
            )
            for pair in self.comparisons
        )
        return pd.concat(frames, ignore_index=True)

    def to_dict(self) -> dict[str, Any]:
        """Plain Python data, as `equirisk test --json` prints it."""
        return {
            **plain(replace(self, comparisons=())),
            "comparisons": [c.to_dict() for c in self.comparisons],
        }

    def __repr__(self) -> str:
        return blocks_as_text(describe_arms(self))

    def _repr_html_(self) -> str:
        return blocks_as_html(describe_arms(self))
