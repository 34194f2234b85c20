"""The answer to a planning question."""

import json
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

from equirisk._tables import blocks_as_text
from equirisk.report.prose._plan_text import describe

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, kw_only=True)
class PowerPoint:
    """The share of simulated trials that succeed at one size, with its 95% Wilson interval.

    `n1` and `n2` are the sizes of the first two groups. `untestable` is the share of the trials in
    which the test has no answer; they count as failures.
    """

    n1: int
    n2: int
    power: float
    lower: float
    upper: float
    replicates: int
    untestable: float = 0.0


@dataclass(frozen=True, kw_only=True)
class TypeOneError:
    """The share of simulated trials that succeed although the distance is on the margin.

    To put it there, the risk of `cause` in `group` was moved away from that in the group
    `against`. `risks` has the probabilities at tau that resulted, by group and cause.
    """

    rate: float
    lower: float
    upper: float
    replicates: int
    untestable: float
    group: str
    against: str
    cause: str
    risks: list[list[float]]


@dataclass(frozen=True, kw_only=True)
class Variant:
    """The plan under other assumptions. If no size would do, `problem` says why."""

    assumptions: dict[str, Any]  # the values of what was varied
    true_distance: float | None = None
    sample_size: tuple[int, ...] | None = None
    power: float | None = None
    untestable: float | None = None
    curve: tuple[PowerPoint, ...] = ()
    problem: str | None = None


@dataclass(frozen=True, repr=False, kw_only=True)
class Plan:
    """A sample size with its simulated power.

    Attributes
    ----------
    sample_size, power, power_interval
        The answer: the patients of each of the `groups`, and the power with a 95% interval.
    target_power
        None if the size was given.
    caveats, notes
        What may make the answer wrong, and what else there is to know of it.
    protocol
        A paragraph that states the assumptions, the test and the answer.
    untestable
        The share of the simulated trials in which the test has no answer. They count as failures.
    type_one_error
        At this size, with the distance on the margin. None if no such truth could be built.
    risks, intensities
        For each group, each cause's probability at tau, and its intensity if that is constant.
    expected_events, events_by_tau
        For each group and cause: in the whole follow-up, and after any landmark up to tau.
    at_risk_at_tau, clusters
        For each group: the patients who are expected to be still at risk, and its clusters.
    nonparametric
        The power of that test at this size, if the paper's test was taken by default.
    ending_at_tau
        The answer if follow-up ended at tau, where a model learns from an unlimited later one.
    curve
        The power at sizes around the answer.
    variants
        One for each combination of the values that were varied; the first is this plan.
    method, options, margin, tau, alpha, censoring, bootstrap, replicates, seed, time_unit
        The settings.

    Examples
    --------
    >>> expected = [[0.15, 0.10], [0.13, 0.11]]
    >>> found = equirisk.plan(
    ...     probabilities=expected, tau=90, margin=0.08, sample_size=600, replicates=500
    ... )
    >>> found.sample_size
    (600, 600)
    """

    sample_size: tuple[int, ...]
    power: float
    power_interval: tuple[float, float]
    target_power: float | None
    expected_events: list[list[float]]
    curve: tuple[PowerPoint, ...]
    intensities: list[list[float]] | None
    true_distance: float
    method: str
    margin: float | list[float]
    tau: float
    censoring: str
    alpha: float
    bootstrap: int
    replicates: int
    seed: int
    decision_risk: float | None = None
    options: dict[str, Any] = field(default_factory=dict)
    causes: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    groups: list[str] = field(default_factory=list)
    caveats: list[str] = field(default_factory=list)
    protocol: str = ""
    untestable: float | None = None
    type_one_error: TypeOneError | None = None
    risks: list[list[float]] | None = None
    events_by_tau: list[list[float]] | None = None
    at_risk_at_tau: list[float] | None = None
    clusters: list[int] | None = None
    nonparametric: PowerPoint | None = None
    ending_at_tau: PowerPoint | None = None
    variants: tuple[Variant, ...] = ()
    time_unit: str | None = None

    def to_dict(self) -> dict[str, Any]:
        """Plain Python data, as `equirisk plan --json` prints it."""
        return json.loads(json.dumps(asdict(self)))

    def to_frame(self) -> "pd.DataFrame":
        """The power curve."""
        import pandas as pd

        return pd.DataFrame(map(asdict, self.curve))

    def __repr__(self) -> str:
        return blocks_as_text(describe(self))

    def _repr_html_(self) -> str:
        from equirisk.report._notebook import plan_as_html  # only a notebook needs Matplotlib

        return plan_as_html(self)
