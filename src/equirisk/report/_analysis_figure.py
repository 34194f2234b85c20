"""The figure of one data set."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from equirisk.core._incidence import incidence_curves
from equirisk.core._types import Floats
from equirisk.report._style import GUIDE, legend_below, literal, new_figure, series_style

if TYPE_CHECKING:
    from equirisk.analysis._analysis_result import Analysis

_MOST_STEPS = 2000  # more cannot be seen, and would bloat a PDF


def plot_analysis(analysis: "Analysis") -> Figure:
    """Draw fitted over Aalen-Johansen curves, the gaps against the margin, and the p-values.

    The whole p-value curve is there if the analysis had no margins, or `sweep=True`.
    """
    causes = len(analysis.causes)
    columns = min(causes, 3)
    rows = -(-causes // columns)
    times = np.linspace(0, analysis.tau, 301)
    fitted = incidence_curves(analysis.intensities, times)
    with new_figure(9.5, 2.9 * rows + 3.6) as figure:
        halves = figure.add_gridspec(2, 1, height_ratios=[2.9 * rows + 0.3, 3.3])
        top, bottom = figure.add_subfigure(halves[0]), figure.add_subfigure(halves[1])
        panels = top.subplots(rows, columns, squeeze=False).ravel()
        for cause, axes in enumerate(panels[:causes]):
            _draw_cause(axes, analysis, cause, times, fitted[:, cause])
        for axes in panels[causes:]:
            axes.remove()
        handles = [Line2D([], [], color=series_style(g)["color"], linewidth=5) for g in (0, 1)]
        names = [f"Group {group.label}" for group in analysis.groups]
        if analysis.fit_check:
            handles += [
                Line2D([], [], color="k", linestyle="--"),
                Line2D([], [], color="k", linewidth=0.9),
            ]
            names += ["Fitted, constant hazards", "Aalen-Johansen"]
        legend_below(top, handles, names)
        left, right = bottom.subplots(1, 2)
        _draw_differences(left, analysis, times, fitted)
        _draw_p_values(right, analysis)
    return figure


def _draw_cause(
    axes: Axes, analysis: "Analysis", cause: int, times: Floats, fitted: Floats
) -> None:
    for group in (0, 1):
        colour = series_style(group)["color"]
        axes.plot(times, fitted[group], color=colour, linestyle="--")
        if analysis.fit_check:
            curves = analysis.fit_check.curves[group]
            shown = np.flatnonzero(curves.time <= analysis.tau)
            shown = shown[::-1][:: len(shown) // _MOST_STEPS + 1][::-1]
            heights = np.append(0, curves.incidence[cause, shown])
            edges = np.r_[0, curves.time[shown], min(analysis.tau, curves.time[-1])]
            axes.step(
                edges, np.append(heights, heights[-1]), where="post", color=colour, linewidth=0.9
            )
    axes.set(title=literal(f"Cause {analysis.causes[cause]}"), xlabel="Time", ylabel="Probability")
    axes.set(xlim=(0, analysis.tau), ylim=(0, None))


def _draw_differences(axes: Axes, analysis: "Analysis", times: Floats, fitted: Floats) -> None:
    in_probability = analysis.scale == "probability"
    values = fitted if in_probability else analysis.intensities[:, :, None] + 0 * times
    handles, names = [], []
    for cause, difference in enumerate(values[0] - values[1]):
        handles += axes.plot(times, difference, **series_style(cause + 2), markevery=60)
        names.append(literal(analysis.causes[cause]))
    margins = np.unique([m for test in analysis.tests for m in np.ravel(test.margin)]).tolist()
    label = "Margin" if margins else "Smallest margin"
    margins = margins or ([analysis.smallest_margin] if analysis.smallest_margin else [])
    lines = [axes.axhline(sign * margin, **GUIDE) for margin in margins for sign in (1, -1)]
    axes.axhline(0, color="#bbbbbb", linewidth=0.8, zorder=0)
    if len(handles) > 10:  # the legend would crowd out the plot
        handles, names = [], []
    axes.legend(
        [*handles, *lines[:1]],
        [*names, label][: len(handles) + bool(lines)],
        loc="center left",
        bbox_to_anchor=(1, 0.5),
        fontsize=8,
    )
    axes.set(
        title="Fitted difference, first group minus second", xlabel="Time", xlim=(0, analysis.tau)
    )
    axes.set_ylabel(f"Difference in {analysis.scale}")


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
            label=f"Smallest margin: {smallest:g}",
        )
    axes.legend(loc="upper right", fontsize=8, frameon=True, edgecolor="none")
    axes.locator_params(axis="x", nbins=5)
    axes.set(title="Evidence for similarity", xlabel="Margin", ylabel="p-value", ylim=(0, None))
