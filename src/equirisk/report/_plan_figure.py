"""The figure of a plan: power against sample size, for each of its variants."""

import math
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import StrMethodFormatter

from equirisk._errors import InputError
from equirisk.report._style import legend_below, new_figure, plain, series_style
from equirisk.report.prose._plan_text import answer, variant_text

if TYPE_CHECKING:
    from equirisk.planning._plan import Plan, PowerPoint, Variant

_MOST_COLUMNS = 3


def plot_plan(plan: "Plan") -> Figure:
    """Draw a plan's power against the number of patients.

    The first assumption that was varied has a line for each value, and the others a panel for each
    combination. Bands are 95% intervals, and large markers show the answers.

    Parameters
    ----------
    plan
        The result of `plan`.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> found = equirisk.plan(
    ...     probabilities=[[0.2], [0.2]], tau=24, margin=0.1, one_sided=True, replicates=500
    ... )
    >>> equirisk.plot_plan(found).savefig("power.png")
    """
    return draw_plan(plan, with_heading=True)


def draw_plan(plan: "Plan", with_heading: bool) -> Figure:
    if not hasattr(plan, "variants"):
        raise InputError("plot_plan draws the result of equirisk.plan. Give it one.")
    names = _varied(plan)
    panels: dict[str, list[Variant]] = {}
    for variant in plan.variants:
        panels.setdefault(variant_text(variant, names[1:]), []).append(variant)
    n_columns = min(max(len(panels), 1), 2 if len(panels) == 4 else _MOST_COLUMNS)
    n_rows = math.ceil(max(len(panels), 1) / n_columns)
    width = max(3.4 * n_columns, 6.5)
    heading = _heading(plan, width) if with_heading else []
    with new_figure(width, 2.6 * n_rows + 1.2 + 0.16 * len(heading)) as figure:
        grid = figure.subplots(n_rows, n_columns, sharex=True, sharey=True, squeeze=False)
        handles = {}
        if not panels:
            _draw_curve(grid[0, 0], plan, plan.curve, plan.sample_size, 0)
        for axes, (title, variants) in zip(grid.flat, panels.items(), strict=False):
            axes.set_title(plain("\n".join(textwrap.wrap(title.capitalize(), 48))))
            for number, variant in enumerate(variants):
                label = variant_text(variant, names[:1]).capitalize()
                handles[label] = _draw_curve(axes, plan, variant.curve, variant.sample_size, number)
            if missing := [variant_text(v, names[:1]) for v in variants if v.sample_size is None]:
                note = plain("\n".join(["No size for", *missing]))
                axes.text(0.98, 0.03, note, ha="right", size=7.5, transform=axes.transAxes)
        for position, axes in enumerate(grid.flat):
            _finish(axes, plan, position, max(len(panels), 1), n_columns)
        if handles:
            legend_below(figure, list(handles.values()), list(handles))
        if heading:
            figure.suptitle(plain("\n".join(heading)), x=0.01, ha="left", size=9)
    return figure


def _varied(plan: "Plan") -> list[str]:
    """The assumptions that have several values."""
    if not plan.variants:
        return []
    first = plan.variants[0].assumptions
    return [
        name for name in first if any(v.assumptions[name] != first[name] for v in plan.variants)
    ]


def _heading(plan: "Plan", width: float) -> list[str]:
    lines = [*answer(plan).splitlines()[:2], *(f"Caveat: {caveat}" for caveat in plan.caveats)]
    if plan.variants:
        lines[0] = f"{variant_text(plan.variants[0]).capitalize()}. {lines[0]}"
    return [part for line in lines for part in textwrap.wrap(line, int(width * 14.5))]


def _draw_curve(
    axes: Axes,
    plan: "Plan",
    curve: Sequence["PowerPoint"],
    answer_at: Sequence[int] | None,
    number: int,
) -> Line2D:
    style, n_others = series_style(number), len(plan.sample_size) - 1
    patients = [point.n1 + n_others * point.n2 for point in curve]
    (line,) = axes.plot(patients, [point.power for point in curve], **style, markersize=3)
    lower, upper = [point.lower for point in curve], [point.upper for point in curve]
    axes.fill_between(patients, lower, upper, color=style["color"], alpha=0.15, linewidth=0)
    for total, point in zip(patients, curve, strict=True):
        if answer_at is not None and point.n1 == answer_at[0]:
            axes.plot(total, point.power, **style, markersize=8, markeredgecolor="white")
    return line


def _finish(axes: Axes, plan: "Plan", position: int, n_panels: int, n_columns: int) -> None:
    if position >= n_panels:
        axes.set_visible(False)
        return
    if plan.target_power:
        axes.axhline(plan.target_power, color="0.4", linewidth=0.8, linestyle=":", zorder=0)
    axes.set_ylim(0, 1.02)
    axes.set_xlim(left=0)
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axes.locator_params(axis="x", nbins=6)
    if position % n_columns == 0:
        axes.set_ylabel("Power")
    if position + n_columns >= n_panels:  # no panel lies below it
        axes.set_xlabel("Patients in all")
        axes.tick_params(labelbottom=True)
