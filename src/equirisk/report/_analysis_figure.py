"""The figure of one data set."""

import re
import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from scipy.special import ndtri

from equirisk.analysis.results._arms import Arms
from equirisk.core._intervals import wilson_interval
from equirisk.core._types import Floats
from equirisk.core.curves._estimates import Estimates
from equirisk.core.question._contrast import Contrast
from equirisk.report._arms_figure import draw_arms
from equirisk.report._model_figure import ROW_INCHES, draw_models
from equirisk.report._style import (
    GUIDE,
    MARGIN,
    legend_below,
    literal,
    new_figure,
    plain,
    series_style,
)

if TYPE_CHECKING:
    from equirisk.analysis.results._analysis import Analysis

_MOST_STEPS = 2000  # more cannot be seen, and would bloat a PDF
_MOST_CAUSES = 12
_FITTED: dict[str, Any] = {"linestyle": (0, (1, 1.2)), "linewidth": 1.3}
_BAND: dict[str, Any] = {"alpha": 0.16, "linewidth": 0, "step": "post"}


def plot_analysis(analysis: "Analysis | Arms") -> Figure:
    """Draw each cause's curves, the numbers at risk, and the difference against the margin.

    The verdict stands above them. The p-value curve is added if the analysis had no margins, or
    `sweep=True`.

    Parameters
    ----------
    analysis
        The result of `analyze` or `analyze_summaries`.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> a = equirisk.GroupSummary(n=213, events=[17, 18, 6], exposure=17121)
    >>> b = equirisk.GroupSummary(n=482, events=[29, 60, 31], exposure=36489)
    >>> analysis = equirisk.analyze_summaries(a, b, tau=90, margins=0.1, rng=1)
    >>> figure = equirisk.plot_analysis(analysis)
    """
    if isinstance(analysis, Arms):
        return draw_arms(analysis)
    return draw_analysis(analysis, p_values=bool(analysis.curve))


def draw_analysis(analysis: "Analysis", p_values: bool, models: bool = True) -> Figure:
    causes = analysis._tested[:_MOST_CAUSES]
    columns = 2 if len(causes) == 4 else min(len(causes), 3)
    rows, width = -(-len(causes) // columns), (5.6, 7.2, 9.5)[columns - 1]
    verdict = textwrap.fill(analysis.verdict.text, int(width * 12.2))
    notes = [f"Caveat: {caveat}" for caveat in analysis.verdict.caveats]
    if len(analysis._tested) > _MOST_CAUSES:
        notes.append(f"Only the first {_MOST_CAUSES} causes are drawn.")
    caveats = "\n".join(textwrap.fill(note, int(width * 16.5)) for note in notes)
    verdict_height = 0.17 * (verdict.count("\n") + 1) + 0.12
    heights = [verdict_height + 0.135 * len(caveats.splitlines()), 4.7 * rows + 0.6]
    compares = len(analysis.models) > 1 and models
    if compares:
        heights.append(2 * rows * ROW_INCHES + 0.6)
    if p_values:
        heights.append(2.1)
    with new_figure(width, sum(heights)) as figure:
        grid = figure.add_gridspec(len(heights), height_ratios=heights)
        head, body, *foot = (figure.add_subfigure(grid[part]) for part in range(len(heights)))
        left = 0.1 / width
        head.text(left, 1 - 0.08 / heights[0], plain(verdict), va="top", weight="bold")
        head.text(left, 1 - verdict_height / heights[0], plain(caveats), va="top", size=7.5)
        _draw_causes(body, analysis, causes, rows, columns)
        if compares:
            draw_models(foot[0], analysis, causes, columns)
        if p_values:
            _draw_p_values(foot[-1].subplots(), analysis)
    return figure


def _draw_causes(
    body: SubFigure, analysis: "Analysis", causes: list[int], rows: int, columns: int
) -> None:
    grid = body.subplots(
        3 * rows, columns, squeeze=False, height_ratios=[2.1, 0.42, 1.5] * rows, sharex=True
    )
    origin, tau = analysis._estimand.window.origin, analysis.tau
    ticks = _ticks(origin, tau)
    unit = f" ({literal(analysis.time_unit)})" if analysis.time_unit else ""
    for position in range(rows * columns):
        row, column = divmod(position, columns)
        curves, at_risk, difference = grid[3 * row : 3 * row + 3, column]
        if position >= len(causes):
            for axes in (curves, at_risk, difference):
                axes.set_axis_off()
            continue
        _draw_curves(curves, analysis, causes[position])
        _draw_at_risk(at_risk, analysis, ticks, named=column == 0)
        _draw_difference(difference, analysis, causes[position], position)
        difference.set(
            xlim=(origin, tau + 0.012 * (tau - origin)), xticks=ticks, xlabel=f"Time{unit}"
        )
        for axes in (curves, difference):
            axes.tick_params(labelbottom=True)
        if column == 0:
            first, second = (literal(str(group.label), 16) for group in analysis.groups)
            curves.set_ylabel("Probability")
            if first.isdigit():  # "2 - 1" would read as arithmetic
                first, second = f"group {first}", f"group {second}"
            contrast = analysis._estimand.contrast
            difference.set_ylabel(
                f"{contrast.name.capitalize()},\n{second} {contrast.operator} {first}"
            )
    legend = _legend(analysis)
    legend_below(body, list(legend.values()), list(legend))


def _ticks(origin: float, tau: float) -> Floats:
    """Round times, which reach tau if any do; the numbers at risk stand under them."""
    for count in (5, 4, 3):
        ticks = np.linspace(origin, tau, count + 1)
        if re.fullmatch(
            r"(1|2|3|4|5|6|12|15|25)0*", f"{ticks[1] - origin:g}".replace(".", "").lstrip("0")
        ):
            return ticks
    ticks = np.array(MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(origin, tau))
    return np.append(origin, ticks[(ticks > origin + 0.12 * (tau - origin)) & (ticks <= tau)])


def _draw_curves(axes: Axes, analysis: "Analysis", cause: int) -> None:
    colours = [series_style(group)["color"] for group in (0, 1)]
    if analysis.aalen_johansen:
        start, estimates = analysis.aalen_johansen.steps(cause, _MOST_STEPS)
        band = wilson_interval(estimates.probability, estimates.effective_size)
        for g, (curve, lower, upper) in enumerate(zip(estimates.probability, *band, strict=True)):
            time, curve, lower, upper = _until_the_end(analysis, [g], start, curve, lower, upper)
            axes.step(time, curve, where="post", color=colours[g], linewidth=(1.5, 1.0)[g])
            axes.fill_between(time, lower, upper, color=colours[g], **_BAND)
    if analysis.assumes:
        time = np.linspace(analysis._estimand.window.origin, analysis.tau, 301)
        for colour, curve in zip(colours, analysis._fitted(time)[:, cause], strict=True):
            axes.plot(time, curve, color=colour, **_FITTED)
    axes.set_title(
        literal(f"{analysis._estimand.noun.capitalize()} {analysis.causes[cause]}"), weight="bold"
    )
    axes.set_ylim(0, min(axes.get_ylim()[1], 1))


def _draw_at_risk(axes: Axes, analysis: "Analysis", ticks: Floats, named: bool) -> None:
    axes.set_axis_off()
    if analysis.aalen_johansen is None:
        return
    axes.set_ylim(1.7, -1.5)
    style: dict[str, Any] = {"size": 7.5, "va": "center"}
    axes.text(analysis._estimand.window.origin, -1, "Number at risk", **style)
    for g, counts in enumerate(analysis.aalen_johansen.at_risk(ticks)):
        colour = series_style(g)["color"]
        for time, count in zip(ticks, counts, strict=True):
            axes.text(time, g, f"{count:,}", ha="center", color=colour, **style)
        if named:
            label, shift = literal(str(analysis.groups[g].label), 12), 8 + 3 * len(f"{counts[0]:,}")
            place: dict[str, Any] = {
                "xytext": (-shift, 0),
                "textcoords": "offset points",
                "ha": "right",
            }
            axes.annotate(
                label, (analysis._estimand.window.origin, g), color=colour, **place, **style
            )


def _draw_difference(axes: Axes, analysis: "Analysis", cause: int, position: int) -> None:
    estimand, curves = analysis._estimand, analysis.aalen_johansen
    contrast, tau = estimand.contrast, analysis.tau
    axes.axhline(contrast.no_effect, color="#bbbbbb", linewidth=0.8, zorder=0)
    if curves:
        start, estimates = curves.steps(cause, _MOST_STEPS)
        lines = _with_limits(estimates, contrast, analysis.alpha)
        time, difference, lower, upper = _until_the_end(analysis, [0, 1], start, *lines)
        axes.step(time, difference, where="post", color="k", linewidth=1.1)
        axes.fill_between(time, lower, upper, color="k", **_BAND)
    if analysis.assumes:
        time = np.linspace(estimand.window.origin, tau, 301)
        axes.plot(time, contrast.value(analysis._fitted(time)[::-1, cause]), color="k", **_FITTED)
    for margin in _margins(analysis):
        size = np.array(margin[position] if isinstance(margin, tuple) else margin)
        for higher_group in estimand.side.higher_groups:
            height = float(size if higher_group == 1 else contrast.reversed(size))
            if estimand.summary.at_every_time:
                axes.axhline(height, **MARGIN)
            else:  # the margin does not bind the whole curve
                axes.plot(tau, height, "<", color=MARGIN["color"], clip_on=False)
    if curves and not estimand.summary.has_time:
        mean, lower, upper = _with_limits(curves.curves.mean(cause), contrast, analysis.alpha)
        axes.vlines(tau, lower, upper, "k", clip_on=False)
        axes.plot(tau, mean, "ko", clip_on=False)
    reach = 1.05 * np.abs(np.subtract(axes.get_ylim(), contrast.no_effect)).max()
    axes.set_ylim(contrast.no_effect - reach, contrast.no_effect + reach)


def _with_limits(estimates: Estimates, contrast: Contrast, alpha: float) -> list[Floats]:
    """The second group against the first, with pointwise limits that are each one-sided."""
    probability, size, z = estimates.probability, estimates.effective_size, abs(ndtri(alpha))
    lower = contrast.reversed(contrast.upper_limit(probability, size, z))
    upper = contrast.upper_limit(probability[::-1], size[::-1], z)
    return [contrast.value(probability[::-1]), lower, upper]


def _margins(analysis: "Analysis") -> list[float | tuple[float, ...]]:
    """An intensity margin has no place on an axis of probability."""
    if analysis.scale != "probability":
        return []
    return [test.margin for test in analysis.tests] or list(
        filter(None, [analysis.smallest_margin])
    )


def _legend(analysis: "Analysis") -> dict[str, Artist]:
    entries: dict[str, Artist] = {
        f"Group {group.label}": Line2D([], [], color=series_style(g)["color"], lw=(2, 1.2)[g])
        for g, group in enumerate(analysis.groups)
    }
    if analysis.aalen_johansen:
        level = f"{100 * abs(1 - 2 * analysis.alpha):g}%"
        entries[f"Pointwise 95%; differences {level}"] = Patch(color="k", alpha=0.16, linewidth=0)
    if analysis.assumes:
        entries[f"Fitted, {analysis.assumes}"] = Line2D([], [], color="k", **_FITTED)
    summary = analysis._estimand.summary
    if not summary.has_time:
        entries["Mean difference"] = Line2D([], [], color="k", marker="o", linestyle="")
    if _margins(analysis):
        marker = {"color": MARGIN["color"], "marker": "<", "linestyle": ""}
        name = "Margin" if analysis.tests else "Smallest margin"
        entries[name] = Line2D([], [], **(MARGIN if summary.at_every_time else marker))
    return entries


def _until_the_end(
    analysis: "Analysis", groups: list[int], start: Floats, *lines: Floats
) -> list[Floats]:
    """Close the last step at tau, or where a group's follow-up ends."""
    assert analysis.aalen_johansen is not None
    followed = [analysis.aalen_johansen.groups[g].time.max() for g in groups]
    end = min(analysis.tau, *followed) if analysis.aalen_johansen.problem else analysis.tau
    shown = start <= end
    closed = (np.append(line[shown], line[shown][-1]) for line in lines)
    return [np.append(start[shown], end), *closed]


def _draw_p_values(axes: Axes, analysis: "Analysis") -> None:
    colour = series_style(0)["color"]
    if analysis.curve:
        margin, p, error = np.array([(c.margin, c.p_value, c.p_value_se) for c in analysis.curve]).T
        axes.plot(margin, p, color=colour, label="p-value")
        axes.fill_between(
            margin,
            np.maximum(p - 1.96 * error, 0),
            p + 1.96 * error,
            color=colour,
            alpha=0.25,
            linewidth=0,
        )
    if single := [(t.margin, t.p_value) for t in analysis.tests if isinstance(t.margin, float)]:
        axes.plot(*zip(*single, strict=True), "o", color="k", label="Margins tested", clip_on=False)
    axes.axhline(analysis.alpha, **GUIDE, label=f"alpha = {analysis.alpha:g}")
    if smallest := analysis.smallest_margin:
        axes.axvline(
            smallest,
            color=series_style(1)["color"],
            linewidth=1,
            label=f"Smallest margin: {smallest:.4g}",
        )
    axes.legend(loc="upper right", fontsize=8, frameon=True, edgecolor="none")
    axes.locator_params(axis="x", nbins=5)
    axes.set(title="Evidence for similarity", xlabel="Margin", ylabel="p-value", ylim=(0, None))
