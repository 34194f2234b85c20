"""The figure of more than two arms."""

import textwrap
from typing import TYPE_CHECKING

from matplotlib.figure import Figure

from equirisk.report._style import MARGIN, legend_below, literal, new_figure, plain

if TYPE_CHECKING:
    from equirisk.analysis.results._arms import Arms


def draw_arms(arms: "Arms") -> Figure:
    """Each comparison's Aalen-Johansen gap and its bound, against the margin."""
    one = arms.comparisons[0]
    lines = [arms.verdict.text, *(f"Caveat: {caveat}" for caveat in arms.verdict.caveats)]
    title = "\n".join(textwrap.fill(line, 80) for line in lines)
    with new_figure(
        6.5, 1.4 + 0.2 * len(title.splitlines()) + 0.35 * len(arms.comparisons)
    ) as figure:
        axes = figure.subplots()
        places = range(len(arms.comparisons))
        gaps = [pair._own_curves.gap for pair in arms.comparisons]
        bounds = [pair.upper_bound or pair._own_curves.gap for pair in arms.comparisons]
        handles = [*axes.plot(gaps, places, "ko"), axes.hlines(places, gaps, bounds, "k")]
        margins = [test.margin for test in one.tests if isinstance(test.margin, float)]
        if one.scale != "probability":  # such a margin has no place on this axis
            margins = []
        handles += [axes.axvline(margin, **MARGIN) for margin in margins][:1]
        names = [
            " and ".join(literal(str(g.label), 18) for g in pair.groups)
            for pair in arms.comparisons
        ]
        axes.set_yticks(places, names)
        axes.set(
            ylim=(len(names) - 0.5, -0.5),
            xlim=(min(0, *gaps) * 1.1, None),
            xlabel="Gap in probability, between the Aalen-Johansen curves",
        )
        figure.suptitle(plain(title), size=9, weight="bold", x=0.02, ha="left")
        meanings = ["Estimate", f"To its upper {100 * (1 - one.alpha):g}% bound", "Margin"]
        legend_below(figure, handles, meanings[: len(handles)])
    return figure
