"""The result of one test at one margin."""

from dataclasses import dataclass, field, fields, is_dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from equirisk._tables import blocks_as_html

if TYPE_CHECKING:
    import pandas as pd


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
        The estimated rates; passing `seed` as `rng` repeats the test.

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

    def to_frame(self) -> "pd.DataFrame":
        """A DataFrame of one row."""
        import pandas as pd

        return pd.DataFrame([self.to_dict()]).drop(columns=["constrained_intensities", "numbers"])

    def __repr__(self) -> str:
        critical = (
            "" if self.critical_value is None else f", critical value {self.critical_value:.6g}"
        )
        error = f" (Monte Carlo error {self.p_value_se:.2g})" if self.bootstrap else ""
        return (
            f"Similarity test ({self.method}), {self.bootstrap:,} draws, seed {self.seed}, "
            f"censoring {self.censoring}\n"
            f"statistic {self.statistic:.6g}{critical}, p = "
            f"{p_text(self)}{error}\n{self.conclusion}"
        )

    def _repr_html_(self) -> str:
        return blocks_as_html([repr(self)])


def p_text(result: SimilarityResult) -> str:
    if result.bootstrap and not result.p_value:
        return f"0 of {result.bootstrap:,}"
    return f"{result.p_value:.4g}"


def margin_text(margin: float | tuple[float, ...]) -> str:
    return ", ".join(f"{value:.6g}" for value in np.atleast_1d(margin))


def rounded_up(bound: float) -> str:
    """Print a bound to four digits, and never as less than it is."""
    text = f"{bound:.4g}"
    if float(text) >= bound:
        return text
    return f"{float(text) + 10.0 ** (np.floor(np.log10(abs(bound))) - 3):.4g}"


def plain(value: Any) -> Any:
    """Fields that are private, or too bulky for a repr, are left out; JSON has no NaN."""
    if is_dataclass(value):
        shown = (f.name for f in fields(value) if f.repr and not f.name.startswith("_"))
        return {name: plain(getattr(value, name)) for name in shown}
    if isinstance(value, tuple | list):
        return list(map(plain, value))
    if isinstance(value, dict):
        return {name: plain(item) for name, item in value.items()}
    if isinstance(value, float) and not np.isfinite(value):
        return None
    return value.tolist() if isinstance(value, np.ndarray) else value
