"""Warnings that an analysis should carry."""

from collections.abc import Iterator, Sequence

from equirisk._errors import listing
from equirisk.analysis._fit_check import FitCheck
from equirisk.analysis._level import LevelCheck
from equirisk.analysis._similarity_result import margin_text
from equirisk.analysis._sweep import CurvePoint
from equirisk.data._summary import GroupSummary

_FEW_EVENTS = 5
# docs/choosing-a-test.md has the measurements behind these two.
MISFIT_P_VALUE = 0.05
MISFIT_SHARE_OF_MARGIN = 0.25


def few_events(groups: Sequence[GroupSummary], causes: Sequence[str]) -> Iterator[str]:
    for group in groups:
        rare = [c for c, count in zip(causes, group.events, strict=True) if count < _FEW_EVENTS]
        if rare:
            yield (
                f"Group {group.label!r} has fewer than {_FEW_EVENTS} events of cause "
                f"{listing(rare)}. "
                "The level is only approximate with so few; --check-level simulates it."
            )


def beyond_follow_up(
    groups: Sequence[GroupSummary], ends: Sequence[float], tau: float
) -> Iterator[str]:
    for group, end in zip(groups, ends, strict=True):
        if tau > end * (1 + 1e-6):
            yield (
                f"tau = {tau:g} lies beyond the follow-up of group {group.label!r}, which ends at "
                f"{end:g}. The curves after that are extrapolation."
            )


def misfit(fit: FitCheck | None, probability_margin: float) -> Iterator[str]:
    if (
        fit is not None
        and fit.p_value is not None
        and fit.p_value < MISFIT_P_VALUE
        and fit.largest_gap > MISFIT_SHARE_OF_MARGIN * probability_margin
    ):
        yield (
            f"The hazards are not constant (p = {fit.p_value:.2g}), and it matters: the fitted "
            f"curves miss the Aalen-Johansen estimates by up to {fit.largest_gap:.3g}, beside a "
            f"margin of {probability_margin:.3g} in probability. Do not rely on this test. Look at "
            "--plot; if follow-up goes past tau, cutting it there with --follow-up often helps."
        )


def liberal_level(checks: Sequence[LevelCheck], alpha: float) -> Iterator[str]:
    for check in checks:
        if check.lower > alpha:
            yield (
                f"At margin {margin_text(check.margin)} the simulated type I error, "
                f"{check.level:.3f}, is above alpha = {alpha:g}. Treat a p-value near alpha with "
                "care."
            )


def rejects_everywhere(curve: Sequence[CurvePoint]) -> Iterator[str]:
    if curve and all(point.rejected for point in curve):
        yield (
            "The groups are closer than sampling noise would lead one to expect, so the test "
            "rejects at every margin above the estimate. The smallest margin then says little; "
            "report a margin chosen in advance, or use --method tost."
        )
