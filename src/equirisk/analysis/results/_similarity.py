"""The result of one test at one margin."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from equirisk._tables import blocks_as_html
from equirisk.analysis.results._plain import plain
from equirisk.analysis.results._rows import with_plain_text
from equirisk.report.prose._description import describe_test, table_of_test


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class SimilarityResult:
    """One test at one margin.

    Attributes
    ----------
    rejected
        Whether dissimilarity was rejected.
    finding
        "shown", "not shown", or "doubtful" for a rejection that other evidence contradicts.
    critical_value
        None for a method without a single bootstrap distribution.
    constrained_intensities
        The fit within the null hypothesis, of shape (2, causes).
    censoring, seed
        The estimated rates of censoring, and the seed that repeats the test.

    Examples
    --------
    >>> a = equirisk.GroupSummary(n=213, events=[17, 18, 6], exposure=17121)
    >>> b = equirisk.GroupSummary(n=482, events=[29, 60, 31], exposure=36489)
    >>> round(equirisk.similarity_test(a, b, tau=90, margin=0.1).statistic, 3)
    0.043
    """

    method: str
    tau: float
    margin: float | tuple[float, ...]
    alpha: float
    statistic: float
    p_value: float
    p_value_se: float
    critical_value: float | None
    rejected: bool
    cause_p_values: tuple[float, ...] | None
    constrained_intensities: NDArray[np.float64] | None
    censoring: str
    bootstrap: int
    seed: int
    conclusion: str
    finding: str = ""
    numbers: dict[str, float] = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        """Every field as plain Python data, ready for JSON."""
        plain_data: dict[str, Any] = plain(self)
        return plain_data

    def to_frame(self) -> pd.DataFrame:
        """A DataFrame of one row."""
        frame = pd.DataFrame([self.to_dict()]).drop(columns=["constrained_intensities", "numbers"])
        return with_plain_text(frame)

    def __repr__(self) -> str:
        return describe_test(self)

    def _repr_html_(self) -> str:
        return blocks_as_html([self.conclusion, table_of_test(self)])
