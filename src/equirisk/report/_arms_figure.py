"""The figure of more than two arms."""

import textwrap
from typing import TYPE_CHECKING

from matplotlib.artist import Artist
from matplotlib.figure import Figure

from equirisk.report._style import MARGIN, legend_below, literal, new_figure, plain

if TYPE_CHECKING:
    from equirisk.analysis.results._arms import Arms


def draw_arms(arms: "Arms") -> Figure:
    """Each comparison's Aalen-Johansen gap and its bound, against the margin."""
    one, estimand = arms.comparisons[0], arms.comparisons[0]._estimand
    verdict = "\n".join(textwrap.fill(line, 78) for line in arms.verdict.text.splitlines())
    caveats = "\n".join(textwrap.fill(f"Caveat: {text}", 105) for text in arms.verdict.caveats)
    verdict_height = 0.17 * len(verdict.splitlines()) + 0.12
    heights = [
        verdict_height + 0.135 * len(caveats.splitlines()),
        1.2 + 0.35 * len(arms.comparisons),
    ]
    with new_figure(6.5, sum(heights)) as figure:
        grid = figure.add_gridspec(2, height_ratios=heights)
        head, body = figure.add_subfigure(grid[0]), figure.add_subfigure(grid[1])
        head.text(0.015, 1 - 0.08 / heights[0], plain(verdict), va="top", weight="bold")
        head.text(0.015, 1 - verdict_height / heights[0], plain(caveats), va="top", size=7.5)
        axes = body.subplots()
        axes.axvline(estimand.contrast.no_effect, color="#bbbbbb", linewidth=0.8, zorder=0)
        legend: dict[str, Artist] = {}
        for place, pair in enumerate(arms.comparisons):
            gap = pair._own_curves.gap
            if pair.upper_bound is None:
                (legend["Estimate without a bound"],) = axes.plot(gap, place, "kx")
                continue
            (legend["Estimate"],) = axes.plot(gap, place, "ko")
            bound = f"To its upper {100 * (1 - one.alpha):g}% bound"
            legend[bound] = axes.hlines(place, gap, pair.upper_bound, "k")
        for test in one.tests:
            if isinstance(test.margin, float) and one.scale == "probability":
                legend["Margin"] = axes.axvline(test.margin, **MARGIN)
        names = []
        for pair in arms.comparisons:
            first, second = (literal(str(group.label), 18) for group in pair.groups)
            names.append(f"{second} against {first}")
        axes.set_yticks(range(len(names)), names)
        axes.set_ylim(len(names) - 0.5, -0.5)
        axes.set_xlabel(f"{estimand.summary.title} between the Aalen-Johansen curves")
        legend_below(body, list(legend.values()), list(legend))
    return figure
