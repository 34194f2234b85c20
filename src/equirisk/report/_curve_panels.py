"""For each cause: all arms' curves, their numbers at risk, and the contrasts against the margin."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, NullLocator

from equirisk.core._intervals import wilson_interval
from equirisk.core._method import own_margin
from equirisk.core._types import Floats
from equirisk.core.question._contrast import Contrast
from equirisk.core.question._ties import SINGLE_PRECISION
from equirisk.report._style import MARGIN, legend_below, literal, series_style
from equirisk.report.prose._numbers import confidence_text
from equirisk.report.prose._risk_tables import is_weighted

if TYPE_CHECKING:
    from equirisk.analysis.results._analysis import Analysis

_MOST_STEPS = 2000  # more cannot be seen, and would bloat a PDF
_MOST_BANDS = 4
_CURVES_INCHES, _CONTRAST_INCHES, _LINE_INCHES, _LABELS_INCHES = 1.8, 1.3, 0.16, 1.3
LEGEND_INCHES = 0.6
_FITTED: dict[str, Any] = {"linestyle": (0, (1, 1.2)), "linewidth": 1.3}
_BAND: dict[str, Any] = {"alpha": 0.16, "linewidth": 0, "step": "post"}
_DASHES = ["-", (0, (5, 1.5)), (0, (5, 1.5, 1, 1.5))]  # so that arms differ in grey print too


@dataclass(frozen=True)
class _Arm:
    """An arm, as one of the comparisons holds it."""

    label: str
    pair: "Analysis"
    side: int
    style: dict[str, Any]


def row_inches(pairs: Sequence["Analysis"]) -> float:
    """The usual height of one row of causes, with its labels."""
    return (
        _CURVES_INCHES + _CONTRAST_INCHES + _LINE_INCHES * (len(_arms(pairs)) + 1) + _LABELS_INCHES
    )


def draw_causes(
    body: SubFigure,
    inches: float,
    pairs: Sequence["Analysis"],
    causes: list[int],
    columns: int,
    ticks: Sequence[float] | None,
) -> None:
    one, arms, rows = pairs[0], _arms(pairs), -(-len(causes) // columns)
    # Whatever the figure's size, the numbers at risk need their lines.
    lines, usual = _LINE_INCHES * (len(arms) + 1), _CURVES_INCHES + _CONTRAST_INCHES
    spare = (inches - LEGEND_INCHES) / rows - lines - _LABELS_INCHES
    scale = max(spare, 0.3) / usual
    heights = [scale * _CURVES_INCHES, lines, scale * _CONTRAST_INCHES] * rows
    grid = body.subplots(3 * rows, columns, squeeze=False, height_ratios=heights, sharex=True)
    origin, tau = one._estimand.window.origin, one.tau
    times = _round_times(origin, tau) if ticks is None else np.array(ticks)
    unit = f" ({literal(one.time_unit)})" if one.time_unit else ""
    for position in range(rows * columns):
        row, column = divmod(position, columns)
        curves, at_risk, contrasts = grid[3 * row : 3 * row + 3, column]
        if position >= len(causes):
            for axes in (curves, at_risk, contrasts):
                axes.set_axis_off()
            continue
        _draw_curves(curves, arms, causes[position])
        _draw_at_risk(at_risk, arms, times, named=column == 0)
        _draw_contrasts(contrasts, pairs, causes[position], position)
        contrasts.set_title(_contrast_label(pairs), loc="left", size=7.5, pad=3)
        contrasts.set(xlim=(origin, tau + 0.012 * (tau - origin)), xlabel=f"Time{unit}")
        contrasts.set_xticks(times, [f"{time:g}" for time in times])
        for axes in (curves, contrasts):
            axes.tick_params(labelbottom=True)
        if column == 0:
            curves.set_ylabel("Probability" if one.transitions else "Cumulative incidence")
            contrasts.set_ylabel(one._estimand.contrast.name.capitalize())
    keys = _keys_of_legend(pairs)
    handles = [*(Line2D([], [], **arm.style) for arm in arms), *keys.values()]
    legend_below(body, handles, [*(with_noun("group", arm.label) for arm in arms), *keys])


def margin_heights(analysis: "Analysis", position: int) -> list[float]:
    """Where a tested cause's margins lie on the axis of its contrast; an intensity has no place."""
    if analysis.scale != "probability":
        return []
    estimand, heights = analysis._estimand, []
    is_benefit = analysis._tested[position] in estimand.benefits
    margins = [test.margin for test in analysis.tests] or filter(None, [analysis.smallest_margin])
    for margin in margins:
        size = np.array(own_margin(margin, position))
        for higher_group in estimand.side.higher_groups:
            is_above = (higher_group == 1) != is_benefit
            heights.append(float(size if is_above else estimand.contrast.reversed(size)))
    return heights


def set_scale(
    axes: Axes,
    axis: Literal["x", "y"],
    contrast: Contrast,
    values: Sequence[float],
    is_centred: bool,
) -> tuple[float, float]:
    """Make room on an axis for no effect and the finite values; a ratio's is logarithmic."""
    is_ratio = contrast.is_relative
    with np.errstate(divide="ignore"):
        places = np.log(values) if is_ratio else np.array(values)
    places = np.append(places[np.isfinite(places)], 0)
    if is_centred:
        places = np.append(places, -places)
    padding = max(0.06 * np.ptp(places), 1e-4)
    limits = np.array([places.min() - padding, places.max() + padding])
    if is_ratio:
        limits = np.exp(limits)
        axes.set(**{f"{axis}scale": "log"})
        own = getattr(axes, f"{axis}axis")
        ticks = _ratio_ticks(*limits)
        own.set_ticks(ticks, [f"{tick:g}" for tick in ticks])
        own.set_minor_locator(NullLocator())
    else:
        axes.locator_params(axis=axis, nbins=5, steps=[1, 2, 5, 10])
    axes.set(**{f"{axis}lim": limits})
    return limits[0], limits[1]


def _ratio_ticks(low: float, high: float) -> Floats:
    """The finest of a few round sets that is not crowded."""
    decades = 10.0 ** np.arange(-12, 13)
    for candidates in (
        np.array([0.7, 0.8, 0.9, 1, 1.1, 1.25, 1.5]) if low > 0.6 and high < 1.7 else None,
        np.outer(decades, [1, 1.5, 2, 3, 5, 7]),
        np.outer(decades, [1, 2, 5]),
    ):
        if candidates is not None:
            inside = candidates[(low <= candidates) & (candidates <= high)]
            if len(inside) <= 7:
                return inside
    return decades[(low <= decades) & (decades <= high)]


def _arms(pairs: Sequence["Analysis"]) -> list[_Arm]:
    arms: dict[str, _Arm] = {}
    for pair in pairs:
        for side, group in enumerate(pair.groups):
            number = len(arms)
            style = {"color": series_style(number)["color"], "linestyle": _DASHES[number % 3]}
            arms.setdefault(str(group.label), _Arm(str(group.label), pair, side, style))
    return list(arms.values())


def _round_times(origin: float, tau: float) -> Floats:
    """They reach tau if any do; the numbers at risk stand under them."""
    for count in (5, 4, 3):
        ticks = np.linspace(origin, tau, count + 1)
        digits = f"{ticks[1] - origin:g}".replace(".", "").lstrip("0")
        if re.fullmatch(r"(1|2|3|4|5|6|12|15|25)0*", digits):
            return ticks
    ticks = np.array(MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(origin, tau))
    return np.append(origin, ticks[(ticks > origin + 0.12 * (tau - origin)) & (ticks <= tau)])


def _draw_curves(axes: Axes, arms: Sequence[_Arm], cause: int) -> None:
    one = arms[0].pair
    for arm in arms:
        own, colour = arm.pair.aalen_johansen, arm.style["color"]
        if own:
            start, estimates = own.steps(cause, _MOST_STEPS)
            probability, size = estimates.probability[arm.side], estimates.effective_size[arm.side]
            band = wilson_interval(probability, size, 0.95, own.curves.degrees_of_freedom)
            time, curve, lower, upper = _until_the_end(
                arm.pair, [arm.side], start, probability, *band
            )
            axes.step(time, curve, where="post", linewidth=1.3, **arm.style)
            if len(arms) <= _MOST_BANDS:
                axes.fill_between(time, lower, upper, color=colour, **_BAND)
        if one.assumes:
            time = np.linspace(one._estimand.window.origin, one.tau, 301)
            axes.plot(time, arm.pair._fitted(time)[arm.side, cause], color=colour, **_FITTED)
    axes.set_title(literal(with_noun(one._estimand.noun, one.causes[cause])), weight="bold")
    axes.set_ylim(0, min(axes.get_ylim()[1], 1))


def with_noun(noun: str, label: str) -> str:
    """A bare code needs a word before it."""
    return label if re.search(r"[^\W\d_]", label) else f"{noun.capitalize()} {label}"


def _draw_at_risk(axes: Axes, arms: Sequence[_Arm], ticks: Floats, named: bool) -> None:
    axes.set_axis_off()
    one = arms[0].pair
    if one.aalen_johansen is None:
        return
    axes.set_ylim(len(arms) - 0.3, -1.5)
    origin, style = one._estimand.window.origin, dict[str, Any](size=7.5, va="center")
    axes.text(origin, -1, "Number at risk" + (" (unweighted)" if is_weighted(one) else ""), **style)
    shift = 8 + 3 * max(len(f"{arm.pair.groups[arm.side].n:,}") for arm in arms)
    for line, arm in enumerate(arms):
        colour = arm.style["color"]
        counts = arm.pair._own_curves.at_risk(ticks * (1 - SINGLE_PRECISION))[arm.side]
        for time, count in zip(ticks, counts, strict=True):
            axes.text(time, line, f"{count:,}", ha="center", color=colour, **style)
        if named:
            place = dict[str, Any](xytext=(-shift, 0), textcoords="offset points", ha="right")
            axes.annotate(literal(arm.label, 32), (origin, line), color=colour, **place, **style)


def _draw_contrasts(axes: Axes, pairs: Sequence["Analysis"], cause: int, position: int) -> None:
    estimand, tau = pairs[0]._estimand, pairs[0].tau
    axes.axhline(estimand.contrast.no_effect, color="#bbbbbb", linewidth=0.8, zorder=0)
    shown = []
    for pair, style in zip(pairs, _styles_of_pairs(pairs), strict=True):
        shown += _draw_contrast(axes, pair, cause, style, has_band=len(pairs) < _MOST_BANDS)
    heights = _margins_of_all(pairs, position)
    for height in heights:
        if estimand.summary.at_every_time:
            axes.axhline(height, **MARGIN)
        else:  # the margin does not bind the whole curve
            axes.plot(tau, height, "<", color=MARGIN["color"], clip_on=False, zorder=4)
    set_scale(axes, "y", estimand.contrast, [*shown, *heights], True)


def _margins_of_all(pairs: Sequence["Analysis"], position: int) -> list[float]:
    """Without a margin of the user's, the claim for all arms needs the largest of their own."""
    widest = max(pairs, key=lambda pair: pair.smallest_margin or np.inf)
    return margin_heights(widest, position)


def _draw_contrast(
    axes: Axes, pair: "Analysis", cause: int, style: dict[str, Any], has_band: bool
) -> list[float]:
    """Return the values that the axis must have room for."""
    estimand, own, colour = pair._estimand, pair.aalen_johansen, style["color"]
    contrast, shown = estimand.contrast, []
    if pair.assumes:
        time = np.linspace(estimand.window.origin, pair.tau, 301)
        fitted = contrast.value(pair._fitted(time)[::-1, cause])
        axes.plot(time, fitted, color=colour, **_FITTED)
        shown += fitted.tolist()
    if own is None:
        return shown
    limits_at = (min(pair.alpha, 1 - pair.alpha, 0.499), own.curves.degrees_of_freedom)
    start, estimates = own.steps(cause, _MOST_STEPS)
    lines = estimates.contrast_with_limits(contrast, *limits_at)
    time, value, lower, upper = _until_the_end(pair, [0, 1], start, *lines)
    if contrast.is_relative:  # it runs off any axis while events are few
        shown += [lower[-1], upper[-1], *value[time >= (time[0] + time[-1]) / 2]]
        value, lower, upper = np.clip([value, lower, upper], 1e-12, 1e12)
    else:
        shown += [*lower, *upper]
    axes.step(time, value, where="post", linewidth=1.1, **style)
    if has_band:
        axes.fill_between(time, lower, upper, color=colour, **_BAND)

    # The band has no width for events at tau itself, so what is tested there gets a bar.
    if own.problem is None and (not estimand.summary.at_every_time or start[-1] == pair.tau):
        tested = estimand.summary.in_one_value.of_estimates(own.curves, cause)[0]
        value, lower, upper = tested.contrast_with_limits(contrast, *limits_at)
        shown += [lower.item(), upper.item()]
        least = 1e-12 if contrast.is_relative else -1
        axes.vlines(pair.tau, max(lower.item(), least), min(upper.item(), 1e12), colour)
        axes.plot(pair.tau, value, "o", color=colour, markersize=3)
    return shown


def _styles_of_pairs(pairs: Sequence["Analysis"]) -> list[dict[str, Any]]:
    """Against a reference, each contrast looks like its arm."""
    if len(pairs) == 1:
        return [{"color": "k"}]
    arms = _arms(pairs)
    if _have_one_reference(pairs):
        return [arm.style for arm in arms[1:]]
    colours = (series_style(len(arms) + number)["color"] for number in range(len(pairs)))
    return [{"color": colour, "linestyle": "-"} for colour in colours]


def _have_one_reference(pairs: Sequence["Analysis"]) -> bool:
    return len({pair.groups[0].label for pair in pairs}) == 1


def _contrast_label(pairs: Sequence["Analysis"]) -> str:
    if not _have_one_reference(pairs):
        return "Each pair"
    first, second = (literal(with_noun("group", str(g.label)), 32) for g in pairs[0].groups)
    operator = pairs[0]._estimand.contrast.operator
    return f"{second if len(pairs) == 1 else 'Each arm'} {operator} {first}"


def _keys_of_legend(pairs: Sequence["Analysis"]) -> dict[str, Artist]:
    """All its entries but the arms' own."""
    one, arms = pairs[0], _arms(pairs)
    estimand = one._estimand
    entries: dict[str, Artist] = {}
    if not _have_one_reference(pairs):
        for pair, style in zip(pairs, _styles_of_pairs(pairs), strict=True):
            first, second = (group.label for group in pair.groups)
            entries[f"{second} {estimand.contrast.operator} {first}"] = Line2D([], [], **style)
    if one.aalen_johansen and len(arms) <= _MOST_BANDS:
        level = confidence_text(one.alpha)
        levels = "Pointwise 95% CI" if level == "95%" else f"95% CI; below, {level}"
        entries[levels] = Patch(color="k", alpha=0.16, linewidth=0)
    if one.assumes:
        entries[f"Fitted, {one.assumes}"] = Line2D([], [], color="k", **_FITTED)
    if not estimand.summary.has_time:
        name = f"{estimand.contrast.name.capitalize()} of the means"
        entries[name] = Line2D([], [], color="k", marker="o", linestyle="")
    if _margins_of_all(pairs, 0):
        marker = {"color": MARGIN["color"], "marker": "<", "linestyle": ""}
        name = "Margin" if one.tests else "Smallest margin"
        entries[name] = Line2D([], [], **(MARGIN if estimand.summary.at_every_time else marker))
    return entries


def _until_the_end(
    analysis: "Analysis", groups: list[int], start: Floats, *lines: Floats
) -> list[Floats]:
    """Close the last step at tau, or where a group's follow-up ends."""
    own = analysis._own_curves
    followed = [own.groups[g].time.max() for g in groups]
    end = min(analysis.tau, *followed) if own.problem else analysis.tau
    shown = start <= end
    closed = (np.append(line[shown], line[shown][-1]) for line in lines)
    return [np.append(start[shown], end), *closed]
