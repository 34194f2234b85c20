"""The figure of a factorial design: one swept option against another."""

from itertools import combinations, product

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from equirisk._errors import InputError, suggestion
from equirisk.report._study_figures import plot_methods
from equirisk.report._style import GUIDE, legend_below, literal, new_figure, series_style
from equirisk.study.job._dimensions import CELL
from equirisk.study.results._factors import Factor, factors, labels_without
from equirisk.study.results._grid import whole_grid
from equirisk.study.results._rates import rejection_rates

_MOST_PANELS = 30
_MOST_PAIRS = 3  # in a report
_Point = tuple[str, tuple[int, ...]]  # the value of x, and the cell
_Panel = dict[str, list[_Point]]  # by the value of the other option


def plot_sweep(result: xr.Dataset, *, x: str | None = None, by: str | None = None) -> Figure:
    """Rejection rate against one swept option, with a line for each value of another.

    Each combination of the other options, sample sizes, censorings and methods has a panel.

    Parameters
    ----------
    result
        A study's Dataset, or a selection of it.
    x, by
        Options that the job sweeps, in scenarios or methods. By default `x` is the first numeric
        one and `by` the next. `by="method"` compares the methods, and is the default where
        only one option is swept.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> sweep = {"margin": [0.1, 0.15, 0.2], "distance": ["max", "end"]}
    >>> study = equirisk.Study.load("quick").replace(
    ...     replicates=20, sample_sizes=[300], methods={"nonparametric": {"sweep": sweep}}
    ... )
    >>> result = equirisk.build_graph(study).compute(scheduler="synchronous")
    >>> figure = equirisk.plot_sweep(result.sel(scenario="Margin"), x="margin", by="distance")
    """
    result = whole_grid(result)
    along, lines = _choose(result, x, by)
    rates, panels = rejection_rates(result).transpose(*CELL), _panels(result, along, lines)
    if not panels:
        raise InputError(f"No scenario or method sweeps both {along.key} and {lines.key}.")
    title = f"Rejection rate against {literal(along.key)}, by {literal(lines.key)}"
    if len(panels) > _MOST_PANELS:
        title += f"\n(first {_MOST_PANELS} of {len(panels)} panels; select to see others)"
    if failed := int(rates.failed.sum()):
        title += f"\n{failed:,} failed tests are left out"
    shown = list(panels.items())[:_MOST_PANELS]
    columns = min(len(shown), 2 if len(shown) == 4 else 3)
    rows = -(-len(shown) // columns)
    with new_figure(6.5 if columns == 1 else 9.5, 2.5 * rows + 1.1) as figure:
        grid = figure.subplots(rows, columns, sharey=True, squeeze=False).ravel()
        for position, (axes, (name, panel)) in enumerate(zip(grid, shown, strict=False)):
            _draw(axes, rates, panel, along, lines)
            axes.set_title("\n".join(literal(part, 48) for part in name))
            axes.set_ylabel("" if position % columns else "Rejection rate")
        for axes in grid[len(shown) :]:
            axes.remove()
        grid[0].set_ylim(0, 1.02)
        figure.suptitle(title)
        handles = [Line2D([], [], **series_style(i)) for i in range(len(lines.levels))]
        names = lines.levels
        if lines.name != "method":
            names = [f"{lines.key} = {level}" for level in names]
        legend_below(
            figure, [*handles, Line2D([], [], **GUIDE)], [*names, f"alpha = {rates.alpha:g}"]
        )
    return figure


def methods_compared(result: xr.Dataset) -> Figure:
    """A factorial design gets panels, if all its scenarios have an option for their axis."""
    swept = factors(result, "scenario")
    shared = [option for option in swept if all(option.texts)]
    if len(swept) < 2 or not shared:
        return plot_methods(result)
    along = next((option for option in shared if option.is_numeric), shared[0])
    return plot_sweep(result, x=along.name, by="method")


def pairs_of_options(result: xr.Dataset) -> list[tuple[str, str]]:
    """The first few that vary together, with a numeric one on the axis where there is one."""
    varying = [factor for factor in _numeric_first(result) if len(factor.levels) > 1]
    pairs = (pair for pair in combinations(varying, 2) if _panels(result, *pair))
    return [(x.name, by.name) for x, by in pairs][:_MOST_PAIRS]


def _numeric_first(result: xr.Dataset) -> list[Factor]:
    return sorted(factors(result), key=lambda factor: not factor.is_numeric)


def _choose(result: xr.Dataset, x: str | None, by: str | None) -> tuple[Factor, Factor]:
    swept = _numeric_first(result)
    if not swept:
        raise InputError("This result sweeps no option. Use plot_power or plot_methods.")
    known = {factor.key: factor for factor in swept[::-1]} | {f.name: f for f in swept}
    for name in (x, None if by == "method" else by):
        if name is not None and name not in known:
            raise InputError(f"The result sweeps no option {name!r}. {suggestion(name, known)}")
    along = known.get(x or "")
    lines = None if by == "method" else known.get(by or "")
    unnamed = (factor for factor in swept if factor not in (along, lines))
    if along is None:
        along = next(unnamed, None)
    if by is None:
        lines = next(unnamed, None)
    if along is None or along == lines:
        raise InputError("x and by must be two different options.")
    methods = labels_without(result, "method", [along])
    return along, lines or Factor("method", "method", "method", methods, False)


def _panels(result: xr.Dataset, along: Factor, lines: Factor) -> dict[tuple[str, ...], _Panel]:
    """A panel is named by what varies in the result besides the two options."""
    names = {dimension: labels_without(result, dimension, [along, lines]) for dimension in CELL}
    for dimension, own in names.items():
        if len(set(own)) == 1 or dimension == lines.name:
            names[dimension] = [""] * len(own)
    panels: dict[tuple[str, ...], _Panel] = {}
    for cell in product(*(range(len(own)) for own in names.values())):
        x, line = (factor.texts[cell[CELL.index(factor.dimension)]] for factor in (along, lines))
        if x and line:
            scenario, *design, method = (names[d][at] for d, at in zip(CELL, cell, strict=True))
            title = tuple(filter(None, [scenario, ", ".join(filter(None, design)), method]))
            panels.setdefault(title, {}).setdefault(line, []).append((x, cell))
    return panels


def _draw(axes: Axes, rates: xr.Dataset, panel: _Panel, along: Factor, lines: Factor) -> None:
    for line, points in panel.items():
        places = [float(x) if along.is_numeric else along.levels.index(x) for x, _ in points]
        order = np.argsort(places)
        cells = tuple(np.array([cell for _, cell in points])[order].T)
        rate, lower, upper = (rates[name].values[cells] for name in ("rate", "lower", "upper"))
        style = series_style(lines.levels.index(line))
        axes.plot(np.take(places, order), rate, **style)
        axes.vlines(np.take(places, order), lower, upper, color=style["color"], linewidth=0.8)
    if not along.is_numeric:
        axes.set_xticks(range(len(along.levels)), [literal(text, 14) for text in along.levels])
        axes.set_xlim(-0.4, len(along.levels) - 0.6)
    axes.axhline(rates.alpha, **GUIDE)
    axes.grid(axis="y", color="#eeeeee")
    axes.set(axisbelow=True, xlabel=literal(along.key))
