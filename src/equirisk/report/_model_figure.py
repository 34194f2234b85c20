"""Each model's fitted curves over the Aalen-Johansen estimates."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import SubFigure

from equirisk.report._style import legend_below, literal, series_style

if TYPE_CHECKING:
    from equirisk.analysis.results._analysis import Analysis

_MOST_STEPS = 2000
ROW_INCHES = 2.1


def draw_models(figure: SubFigure, analysis: "Analysis", causes: list[int], columns: int) -> None:
    """One row of panels a group, for each `columns` causes."""
    assert analysis.aalen_johansen is not None
    grid = figure.subplots(2 * -(-len(causes) // columns), columns, squeeze=False)
    window = analysis._estimand.window
    times = window.origin + np.linspace(0, 1, 200) ** 2 * window.length
    fitted = [model.curves(times) for model in analysis.models]
    for row, column in np.ndindex(len(grid), columns):
        axes, g, position = grid[row][column], row % 2, row // 2 * columns + column
        if position >= len(causes):
            axes.set_axis_off()
            continue
        cause = causes[position]
        starts, estimates = analysis.aalen_johansen.steps(cause, _MOST_STEPS)
        end = min(analysis.tau, analysis.aalen_johansen.groups[g].time.max())
        edges, heights = np.minimum(np.append(starts, end), end), estimates.probability[g]
        handles = axes.step(edges, np.append(heights, heights[-1]), "k", where="post", linewidth=1)
        for index, curves in enumerate(fitted):
            handles += axes.plot(
                times, curves[g, cause], **series_style(index + 2) | {"marker": ""}
            )
        group = literal(str(analysis.groups[g].label), 16)
        title = f"Cause {literal(analysis.causes[cause], 20)}, group {group}"
        axes.set(title=title, xlim=(times[0], times[-1]), ylim=(0, None))
        axes.set(xlabel="Time" if g else "", ylabel="" if column else "Probability")
    names = [f"{model.model} (AIC {model.aic:.1f})" for model in analysis.models]
    legend_below(figure, handles, ["Aalen-Johansen", *names])
