"""The result of analysing one data set."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from equirisk._errors import InputError
from equirisk._tables import blocks_as_html, blocks_as_text
from equirisk.analysis._description import describe
from equirisk.analysis._findings import Findings
from equirisk.analysis._similarity_result import plain

_TEST_COLUMNS = ["margin", "p_value", "p_value_se", "rejected"]


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Analysis(Findings):
    """The result of `analyze` or `analyze_summaries`; docs/testing-data.md lists all its fields.

    Attributes
    ----------
    verdict
        What may be concluded: its `finding`, `text` and `caveats`.
    tests
        A `SimilarityResult` for each margin.
    aalen_johansen
        The gap between the patients' own curves, with its bound.

    Examples
    --------
    >>> a = equirisk.GroupSummary(n=213, events=[17, 18, 6], exposure=17121)
    >>> b = equirisk.GroupSummary(n=482, events=[29, 60, 31], exposure=36489)
    >>> equirisk.analyze_summaries(a, b, tau=90, margins=0.12, rng=1).verdict.finding
    'shown'
    """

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

    def curves(self) -> pd.DataFrame:
        """The Aalen-Johansen curves up to tau, with their standard errors."""
        if self.aalen_johansen is None:
            raise InputError("Curves need the patients' times; counts do not hold them.")
        frames = []
        for position, cause in enumerate(self.causes):
            time, shares = self.aalen_johansen.steps(position)
            at_risk = self.aalen_johansen.at_risk(time)
            for g, group in enumerate(self.groups):
                labels = {"group": group.label, "cause": cause, "time": time, "at_risk": at_risk[g]}
                estimates = {"probability": shares.value[g], "se": np.sqrt(shares.variance[g])}
                frames.append(pd.DataFrame(labels | estimates))
        return pd.concat(frames, ignore_index=True)

    def to_dict(self) -> dict[str, Any]:
        """Plain Python data, as `equirisk test --json` prints it."""
        data: dict[str, Any] = plain(self)
        for group, rates, probabilities in zip(
            data["groups"], self.intensities.tolist(), self.probabilities.tolist(), strict=True
        ):
            group |= {"intensities": rates, "probabilities": probabilities}
        return data

    def __repr__(self) -> str:
        return blocks_as_text(describe(self))

    def _repr_html_(self) -> str:
        return blocks_as_html(describe(self))
