"""The answer to a planning question."""

from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

from equirisk._tables import Block, Table, blocks_as_html, blocks_as_text
from equirisk.core._options import option_text

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, kw_only=True)
class PowerPoint:
    """Simulated power at one sample size, with its 95% Wilson interval."""

    n1: int
    n2: int
    power: float
    lower: float
    upper: float
    replicates: int


@dataclass(frozen=True, repr=False, kw_only=True)
class Plan:
    """A sample size with its simulated power.

    Attributes
    ----------
    sample_size, power, power_interval
        The answer, with a 95% interval.
    target_power
        None if the size was given.
    intensities, expected_events
        For each group, a value for each cause.
    curve
        Every sample size that was simulated near the answer.

    Examples
    --------
    >>> expected = [[0.15, 0.10], [0.13, 0.11]]
    >>> found = equirisk.plan(
    ...     probabilities=expected, tau=90, margin=0.08, sample_size=600, replicates=500
    ... )
    >>> found.sample_size
    (600, 600)
    """

    sample_size: tuple[int, int]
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

    def to_dict(self) -> dict[str, Any]:
        """Plain Python data, as `equirisk plan --json` prints it."""
        return {k: list(v) if isinstance(v, tuple) else v for k, v in asdict(self).items()}

    def to_frame(self) -> "pd.DataFrame":
        """The power curve."""
        import pandas as pd

        return pd.DataFrame(map(asdict, self.curve))

    def __repr__(self) -> str:
        return blocks_as_text(self._blocks())

    def _repr_html_(self) -> str:
        return blocks_as_html(self._blocks())

    def _blocks(self) -> list[Block]:
        (n1, n2), (lower, upper) = self.sample_size, self.power_interval
        goal = (
            f"Smallest sample size for power {self.target_power:g}"
            if self.target_power
            else "Sample size"
        )
        rates, options = (
            self.intensities,
            "".join(f"{k} = {option_text(v)}, " for k, v in self.options.items()),
        )
        groups = [
            [str(g + 1), cause, f"{rates[g][j]:.4g}" if rates else "-", f"{events[j]:.1f}"]
            for g, events in enumerate(self.expected_events)
            for j, cause in enumerate(self.causes or map(str, range(1, len(events) + 1)))
        ]
        curve = [
            [f"{p.n1:,}", f"{p.n2:,}", f"{p.power:.3f}", f"{p.lower:.3f} to {p.upper:.3f}"]
            for p in self.curve
        ]
        return [
            f"Plan for the {self.method} test: margin {self.margin}, true distance "
            f"{self.true_distance:.4g}, tau = {self.tau:g}, censoring {self.censoring}, "
            f"{options}alpha = {self.alpha:g}, seed {self.seed}",
            *filter(None, ["\n".join(self.notes)]),
            f"{goal}: {n1:,} and {n2:,} patients ({n1 + n2:,} in all).\n"
            f"Simulated power: {self.power:.3f} (95% interval {lower:.3f} to {upper:.3f}, "
            f"{self.replicates:,} replicates).",
            Table(["Group", "Cause", "Intensity", "Expected events"], groups, 2),
            Table(["Group 1", "Group 2", "Power", "95% interval"], curve, 0, "Power curve"),
        ]
