"""The intervals of an analysis against its margin."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from equirisk._errors import InputError
from equirisk.report._curve_panels import margin_heights, set_scale, with_noun
from equirisk.report._figure_frame import FigureOptions, headed_figure
from equirisk.report._style import MARGIN, legend_below, literal
from equirisk.report.prose._numbers import confidence_text, contrast_text

if TYPE_CHECKING:
    from equirisk.analysis.results._analysis import Analysis
    from equirisk.analysis.results._arms import Arms

_MOST_ROWS = 120
_NARROW_INCHES = 6  # in less, the numbers stand under the rows' labels


@dataclass(frozen=True)
class _Row:
    label: str
    estimate: float | None
    lower: float | None
    upper: float | None
    margins: Sequence[float]  # those that bind this row
    is_largest_gap: bool = False  # which has a limit on one side only


def plot_forest(
    analysis: "Analysis | Arms",
    *,
    title: str | None = None,
    size: tuple[float, float] | None = None,
) -> Figure:
    """Draw each tested cause's contrast and its interval, at each of `times`, against the margin.

    Parameters
    ----------
    analysis
        The result of `analyze`.
    title, size
        As in `plot_analysis`.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> patients = {"days": [20, 45, 90, 90] * 100, "status": [1, 2, 0, 0] * 100}
    >>> patients = pandas.DataFrame(patients).assign(arm=["a"] * 200 + ["b"] * 200)
    >>> keys = {"time": "days", "event": "status", "group": "arm", "tau": 90, "margin": 0.1}
    >>> figure = equirisk.plot_forest(equirisk.analyze(patients, **keys, distance="end"))
    """
    return draw_forest(analysis, FigureOptions.of(title, size))


def draw_forest(result: "Analysis | Arms", options: FigureOptions) -> Figure:
    pairs = result._pairs
    if pairs[0].aalen_johansen is None:
        raise InputError("A forest plot needs the patients' times; counts give no intervals.")
    rows, remarks = [row for pair in pairs for row in _rows(pair, len(pairs) > 1)], []
    if len(rows) > _MOST_ROWS:
        rows, remarks = rows[:_MOST_ROWS], [f"Only the first {_MOST_ROWS} rows are drawn."]
    heights = [1.2 + (0.3 if len(pairs) == 1 else 0.42) * len(rows)]
    with headed_figure(result, options, 7.2, heights, remarks) as (figure, (body,)):
        axes = body.subplots()
        legend = _draw_rows(axes, rows, pairs[0])
        _label_axes(axes, rows, pairs, is_narrow=figure.get_figwidth() < _NARROW_INCHES)
        if legend:
            legend_below(body, list(legend.values()), list(legend))
    return figure


def _rows(pair: "Analysis", names_arms: bool) -> Iterator[_Row]:
    estimand, (first, second) = pair._estimand, (str(group.label) for group in pair.groups)
    summary, unit = estimand.summary, f" {pair.time_unit}" if pair.time_unit else ""
    for position, gap in enumerate(pair._own_curves.by_cause):
        name = literal(with_noun(estimand.noun, gap.cause), 32)
        if names_arms:
            name = f"{literal(second, 32)} against {literal(first, 32)}:\n{name}"
        margins = margin_heights(pair, position)
        at_times = {
            row.time: row
            for row in pair._contrasts
            if row.cause == gap.cause and row.contrast == estimand.contrast.name
        }
        tested = {pair.tau: gap} if summary.has_time else {}
        for time, row in sorted((at_times | tested).items()):
            is_bound = summary.at_every_time or time in tested
            label = f"{name} at {time:g}{literal(unit)}"
            yield _Row(label, row.estimate, row.lower, row.upper, margins if is_bound else ())
        if not summary.has_time:
            yield _Row(f"{name}, mean", gap.estimate, gap.lower, gap.upper, margins)
        elif summary.at_every_time:
            label, bound = f"{name}, largest gap", gap.upper_bound
            if pair._tested[position] in estimand.benefits:
                yield _Row(label, -gap.gap, None if bound is None else -bound, None, margins, True)
            else:
                yield _Row(label, gap.gap, None, bound, margins, True)


def _draw_rows(axes: Axes, rows: Sequence[_Row], one: "Analysis") -> dict[str, Artist]:
    contrast, legend = one._estimand.contrast, dict[str, Artist]()
    values = [x for row in rows for x in (row.estimate, row.lower, row.upper, *row.margins)]
    left, right = set_scale(axes, "x", contrast, [x for x in values if x is not None], False)
    axes.axvline(contrast.no_effect, color="#999999", linewidth=0.8, zorder=0)
    for place, row in enumerate(rows):
        for margin in row.margins:
            name = "Margin" if one.tests else "Smallest margin"
            (legend[name],) = axes.plot([margin] * 2, [place - 0.5, place + 0.5], **MARGIN)
        if row.estimate is None:
            continue
        ends = [row.estimate if limit is None else limit for limit in (row.lower, row.upper)]
        axes.plot(np.clip(ends, left, right), [place] * 2, "k", linewidth=1.2)
        name, marker = f"Estimate, {confidence_text(one.alpha)} CI", "ks"
        if row.is_largest_gap:
            name, marker = f"Largest gap, to its {100 * (1 - one.alpha):g}% bound", "kD"
        (legend[name],) = axes.plot(np.clip(row.estimate, left, right), place, marker)
    return legend


def _label_axes(
    axes: Axes, rows: Sequence[_Row], pairs: Sequence["Analysis"], is_narrow: bool
) -> None:
    contrast, texts = pairs[0]._estimand.contrast, []
    for row in rows:
        estimate, lower, upper = (
            contrast_text(value, contrast) for value in (row.estimate, row.lower, row.upper)
        )
        if row.lower is None and row.upper is None:
            texts.append(f"{estimate} (no interval)")
        elif row.is_largest_gap:
            texts.append(f"{estimate} (bound {lower if row.upper is None else upper})")
        else:
            texts.append(f"{estimate} ({lower} to {upper})")
    axes.set_ylim(len(rows) - 0.5, -0.5)
    labels = [row.label for row in rows]
    if is_narrow:
        labels = [f"{label}\n{text}" for label, text in zip(labels, texts, strict=True)]
        axes.tick_params(labelsize=7)
    else:
        numbers = axes.secondary_yaxis("right")
        numbers.set_yticks(range(len(rows)), texts)
        numbers.tick_params(length=0)
        numbers.spines["right"].set_visible(False)
    axes.set_yticks(range(len(rows)), labels)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    label = f"{contrast.name.capitalize()} of the probabilities"
    if len(pairs) == 1:
        first, second = (literal(str(group.label), 32) for group in pairs[0].groups)
        label += f",\n{second} {contrast.between_names} {first}"
    axes.set_xlabel(label, loc="right" if is_narrow else "center")
