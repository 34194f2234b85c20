"""The figure of one data set."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from equirisk.report._curve_panels import LEGEND_INCHES, draw_causes, row_inches
from equirisk.report._figure_frame import FigureOptions, headed_figure
from equirisk.report._model_figure import ROW_INCHES, draw_models
from equirisk.report._style import GUIDE, new_figure, series_style

if TYPE_CHECKING:
    from equirisk.analysis.results._analysis import Analysis
    from equirisk.analysis.results._arms import Arms

_MOST_CAUSES = 12


def plot_analysis(
    analysis: "Analysis | Arms",
    *,
    title: str | None = None,
    size: tuple[float, float] | None = None,
    ticks: Sequence[float] | None = None,
) -> Figure:
    """Draw each cause's curves, the numbers at risk, and the contrast against the margin.

    All arms stand in one figure. For two, the p-value curve is added if the analysis had no
    margins, or `sweep=True`.

    Parameters
    ----------
    analysis
        The result of `analyze` or `analyze_summaries`.
    title
        It takes the place of the verdict and its caveats; "" leaves no heading.
    size
        The width and the height, in inches.
    ticks
        The times that are marked, with the numbers at risk under them.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> a = equirisk.GroupSummary(n=213, events=[17, 18, 6], exposure=17121)
    >>> b = equirisk.GroupSummary(n=482, events=[29, 60, 31], exposure=36489)
    >>> analysis = equirisk.analyze_summaries(a, b, tau=90, margin=0.1, seed=1)
    >>> figure = equirisk.plot_analysis(analysis)
    """
    options = FigureOptions.of(title, size, ticks)
    return draw_analysis(analysis, options, p_values=bool(analysis._pairs[0].curve))


def draw_analysis(
    result: "Analysis | Arms", options: FigureOptions, p_values: bool, models: bool = True
) -> Figure:
    pairs, one = result._pairs, result._pairs[0]
    options.check_ticks(one._estimand.window.origin, one.tau)
    causes, remarks = one._tested[:_MOST_CAUSES], []
    if len(one._tested) > _MOST_CAUSES:
        remarks.append(f"Only the first {_MOST_CAUSES} causes are drawn.")
    columns = 2 if len(causes) == 4 else min(len(causes), 3)
    rows, width = -(-len(causes) // columns), (5.6, 7.2, 9.5)[columns - 1]
    heights = [row_inches(pairs) * rows + LEGEND_INCHES]
    has_models = models and len(pairs) == 1 and len(one.models) > 1
    if has_models:
        heights.append(2 * rows * ROW_INCHES + 0.6)
    has_p_values = p_values and len(pairs) == 1
    if has_p_values:
        heights.append(2.1)
    with headed_figure(result, options, width, heights, remarks) as (figure, parts):
        inches = parts[0].bbox.height / figure.dpi
        draw_causes(parts[0], inches, pairs, causes, columns, options.ticks)
        if has_models:
            draw_models(parts[1], one, causes, columns)
        if has_p_values:
            _draw_p_values(parts[-1].subplots(), one)
    return figure


def draw_p_value_curve(analysis: "Analysis") -> Figure:
    with new_figure(5.6, 2.4) as figure:
        _draw_p_values(figure.subplots(), analysis)
    return figure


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
    title = f"Evidence for {analysis._estimand.side.claim.lower()}"
    axes.set(title=title, xlabel="Margin", ylabel="p-value", ylim=(0, None))
