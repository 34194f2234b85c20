"""The small records that an `Analysis` is made of."""

from dataclasses import dataclass

from equirisk.core._types import Margin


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
    """The test at one of the margins that were tried in search of the smallest."""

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


@dataclass(frozen=True, kw_only=True)
class Transition:
    """How many stays in `origin` ended by entering `target`, in each group."""

    origin: str
    target: str
    counts: tuple[int, int]


@dataclass(frozen=True, kw_only=True)
class Balance:
    """The second group's mean less the first's, in standard deviations."""

    term: str
    before: float
    after: float


@dataclass(frozen=True, kw_only=True)
class Clusters:
    """How many clusters have patients in each group, and the degrees of freedom of Student's t."""

    counts: tuple[int, int]
    degrees_of_freedom: float
