"""The figures of a study. Each draws a result or any selection of it, with 95% Wilson bands."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from equirisk.core._limits import MAX_PATIENTS, check_count
from equirisk.core._types import Floats
from equirisk.report._grid_layout import TITLES
from equirisk.report._style import GUIDE, legend_below, literal, new_figure, series_style
from equirisk.study.job._dimensions import CELL, SWEPT
from equirisk.study.results._factors import factors, labels_without
from equirisk.study.results._grid import check_label, labels, whole_grid
from equirisk.study.results._rates import rejection_rates

_MOST_PANELS = 30
_MOST_TICKS = 30
_MOST_IN_LEGEND = 24
_LONGEST_KEY = 115  # characters across the nested-loop plot


def plot_power(result: xr.Dataset, *, method: str | None = None) -> Figure:
    """Rejection rate across scenarios by censoring, with a panel for each sample size.

    Parameters
    ----------
    result
        A study's Dataset, or a selection of it.
    method
        By default the first.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> result = equirisk.open_result("quick.nc")  # from `equirisk run quick`
    >>> figure = equirisk.plot_power(result)
    """
    rates = _rates(result)
    method = check_label(rates, "method", method or labels(rates, "method")[0])
    title = f"Rejection rate of {literal(method)} across scenarios"
    return _panels(rates.sel({"method": method}), "scenario", "censoring", "sample_size", title)


def plot_methods(result: xr.Dataset, *, sample_size: str | int | None = None) -> Figure:
    """The methods compared across scenarios, with a panel for each censoring.

    Parameters
    ----------
    result
        A study's Dataset, or a selection of it.
    sample_size
        A label such as "300x300", or 300 for equal groups; by default the middle one.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> result = equirisk.open_result("quick.nc")  # from `equirisk run quick`
    >>> figure = equirisk.plot_methods(result)
    """
    rates = _rates(result)
    sizes = labels(rates, "sample_size")
    if sample_size is not None and not isinstance(sample_size, str):
        each = check_count("sample_size", sample_size, 1, MAX_PATIENTS)
        sample_size = f"{each}x{each}"
    size = check_label(rates, "sample_size", sample_size or sizes[(len(sizes) - 1) // 2])
    title = f"The methods at sample size {size}"
    x, series = "scenario", "method"
    if _swept(rates, "method") and not _swept(rates, "scenario"):
        x, series = series, x
    return _panels(rates.sel({"sample_size": size}), x, series, "censoring", title)


def plot_sample_size(result: xr.Dataset, *, method: str | None = None) -> Figure:
    """Power against sample size by censoring, with a panel for each alternative.

    A study without alternatives shows all its scenarios.

    Parameters
    ----------
    result
        A study's Dataset, or a selection of it.
    method
        By default the first.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> result = equirisk.open_result("quick.nc")  # from `equirisk run quick`
    >>> figure = equirisk.plot_sample_size(result)
    """
    rates = _rates(result)
    method = check_label(rates, "method", method or labels(rates, "method")[0])
    rates = rates.sel({"method": method})
    alternatives = np.flatnonzero(rates.hypothesis == "alternative")
    rates = rates.isel(scenario=alternatives) if alternatives.size else rates
    quantity = "Power" if alternatives.size else "Rejection rate"
    title = f"{quantity} of {literal(method)} against sample size"
    return _panels(rates, "sample_size", "censoring", "scenario", title)


def plot_level(result: xr.Dataset) -> Figure:
    """Type I error of each method on the boundary; failing any such scenario, inside the null.

    Parameters
    ----------
    result
        A study's Dataset, or a selection of it.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> result = equirisk.open_result("quick.nc")  # from `equirisk run quick`
    >>> figure = equirisk.plot_level(result)
    """
    rates = _rates(result)
    for region, title in (("margin", "on the boundary"), ("null", "inside the null hypothesis")):
        inside = rates.hypothesis == region
        if inside.any():
            rates = rates.where(inside).isel(scenario=np.flatnonzero(inside.any("method")))
            x, other = "sample_size", "scenario"
            if rates.sizes["scenario"] > rates.sizes["sample_size"]:
                x, other = other, x
            stacked = rates.stack(panel=[other, "censoring"], create_index=False)
            names = [
                f"{a}, {b}"
                for a, b in zip(labels(stacked, other), labels(stacked, "censoring"), strict=True)
            ]
            return _panels(
                stacked.assign_coords(panel=names),
                x,
                "method",
                "panel",
                f"Type I error {title}",
                top=None,
            )
    with new_figure(6, 1) as figure:
        figure.text(
            0.5,
            0.5,
            "No scenario is known to lie in the null hypothesis, so there is no level to show.\n"
            "A generator's scenario needs a `truth` at or beyond the margin.",
            ha="center",
        )
    return figure


def plot_nested_loop(result: xr.Dataset) -> Figure:
    """Every cell in one line for each method: scenario outermost, censoring innermost.

    Parameters
    ----------
    result
        A study's Dataset, or a selection of it.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> result = equirisk.open_result("quick.nc")  # from `equirisk run quick`
    >>> figure = equirisk.plot_nested_loop(result)
    """
    rates = _rates(result)
    loops = _loops(rates)
    edges = np.arange(rates.rate[..., 0].size + 1)
    with new_figure(9.5, 4.2 + 0.6 * len(loops)) as figure:
        heights = [9] + [1] * len(loops)
        axes, *strips = figure.subplots(len(heights), 1, sharex=True, height_ratios=heights)
        handles = []
        for index in range(rates.sizes["method"]):
            rate, lower, upper = (
                rates[name].values[..., index].ravel() for name in ("rate", "lower", "upper")
            )
            colour = series_style(index)["color"]
            handles.append(axes.stairs(rate, edges, baseline=None, color=colour, linewidth=1.1))
            axes.stairs(
                upper, edges, baseline=lower, fill=True, color=colour, alpha=0.25, linewidth=0
            )
        handles.append(axes.axhline(rates.alpha, **GUIDE))
        axes.set(ylabel="Rejection rate", ylim=(-0.02, 1.02), xlim=(0, edges[-1]), xticks=[])
        positions = dict(zip(CELL[:3], np.indices(rates.rate.shape[:3]), strict=True))
        for strip, (title, dimension, texts) in zip(strips, loops, strict=True):
            _draw_loop(strip, title, [texts[place] for place in positions[dimension].flat])
        failed = int(rates.failed.sum())
        left_out = f" ({failed:,} failed tests are left out)" if failed else ""
        figure.suptitle(f"The whole grid{left_out}")
        legend_below(figure, handles, [*labels(rates, "method"), f"alpha = {rates.alpha:g}"])
    return figure


def _loops(rates: xr.Dataset) -> list[tuple[str, str, list[str]]]:
    """Each loop's title, dimension and texts along that. A swept option is a loop of its own."""
    swept = factors(rates, "scenario")
    return [
        (TITLES["scenario"], "scenario", labels_without(rates, "scenario", swept)),
        *((option.key, "scenario", [text or "-" for text in option.texts]) for option in swept),
        *((TITLES[name], name, labels(rates, name)) for name in ("sample_size", "censoring")),
    ]


def _draw_loop(strip: Axes, title: str, of_cells: list[str]) -> None:
    steps = {text: step for step, text in enumerate(dict.fromkeys(of_cells))}
    strip.stairs([steps[text] for text in of_cells], baseline=None, color="#555555", linewidth=0.9)
    key = f"{literal(title)}, from the bottom step up: {', '.join(map(literal, steps))}"
    if len(key) > _LONGEST_KEY:
        key = f"{key[:_LONGEST_KEY].rpartition(', ')[0]}, …"
    strip.set_title(key, loc="left", fontsize=8)
    strip.set_ylim(-0.5, len(steps) - 0.5)
    strip.set_axis_off()


def _rates(result: xr.Dataset) -> xr.Dataset:
    """Rates with scenarios from far to close, and sample sizes from small to large."""
    result = whole_grid(result)
    rates = rejection_rates(result).assign(
        hypothesis=result.hypothesis, true_distance=result.true_distance
    )
    distance = result.true_distance.isel(method=0).broadcast_like(result.rejection_rate[..., 0])
    far = np.round(distance.values[:, 0, 0] / (result.margin.values.flat[0] or 1), 6)
    total = result.n1.values + result.n2.values
    return rates.isel(
        scenario=np.argsort(-far, kind="stable"), sample_size=np.argsort(total, kind="stable")
    )


def _panels(
    rates: xr.Dataset, x: str, series: str, panel: str, title: str, top: float | None = 1.02
) -> Figure:
    if rates.sizes[panel] > _MOST_PANELS:
        title += f" (first {_MOST_PANELS} of {rates.sizes[panel]} panels; select to see others)"
        rates = rates.isel({panel: slice(_MOST_PANELS)})
    if failed := int(rates.failed.sum()):
        title += f"\n{failed:,} failed tests are left out"
    axis = _swept(rates, x)
    if axis and (unplaced := int(_positions(rates, axis).isnull().sum())):
        title += f"\n{unplaced} {x}(s) outside the sweep are not drawn"
    count, ticks = rates.sizes[panel], [""] if axis else labels(rates, x)
    columns = min(count, 2 if count == 4 or len(ticks) > 10 else 3)
    rows = -(-count // columns)
    label_height = min(max(map(len, ticks)), 40) * 0.055
    with new_figure(
        6.5 if count == 1 and len(ticks) <= 10 else 9.5, (2.3 + label_height) * rows + 1.1
    ) as figure:
        grid = figure.subplots(rows, columns, sharey=True, squeeze=False).ravel()
        for index, name in enumerate(labels(rates, panel)):
            if axis:
                _draw_sweep(grid[index], rates.isel({panel: index}), x, series, axis)
            else:
                _draw_panel(grid[index], rates.isel({panel: index}), x, series, ticks)
            grid[index].set_title(literal(name))
            grid[index].set_ylabel("" if index % columns else "Rejection rate")
        for axes in grid[count:]:
            axes.remove()
        grid[0].set_ylim(0, top)
        figure.suptitle(title)
        names = labels(rates, series)[:_MOST_IN_LEGEND]
        handles = [Line2D([], [], **series_style(index)) for index in range(len(names))]
        legend_below(
            figure, [*handles, Line2D([], [], **GUIDE)], [*names, f"alpha = {rates.alpha:g}"]
        )
    return figure


def _swept(rates: xr.Dataset, dimension: str) -> str | None:
    """The first numeric coordinate of a sweep along this dimension, unless it has one value."""
    for name, values in rates.coords.items():
        is_swept = values.attrs.get("long_name", "").startswith(SWEPT)
        is_numeric = values.dtype.kind == "f" and values.notnull().any()
        if is_swept and values.dims == (dimension,) and is_numeric:
            return str(name) if values.min() < values.max() else None
    return None


def _positions(rates: xr.Dataset, axis: str) -> xr.DataArray:
    """A scenario outside a sweep of the distance still has one."""
    if axis != "distance" or rates[axis].dims != ("scenario",):
        return rates[axis]
    others = dict.fromkeys(set(rates.true_distance.dims) - {"scenario"}, 0)
    return rates[axis].fillna(rates.true_distance.isel(others, drop=True))


def _draw_sweep(axes: Axes, rates: xr.Dataset, x: str, series: str, axis: str) -> None:
    positions, families = _positions(rates, axis).values, rates[f"{x}_series"].values
    for family in dict.fromkeys(families[~np.isnan(positions)]):
        own = np.flatnonzero((families == family) & ~np.isnan(positions))
        own = own[np.argsort(positions[own])]
        _draw_lines(axes, rates.isel({x: own}), x, series, positions[own])
        if len(set(families)) > 1:
            middle = own[len(own) // 2]
            height = rates.rate.isel({x: middle, series: 0}).item()
            axes.annotate(
                literal(family),
                (positions[middle], height),
                (4, 4),
                textcoords="offset points",
                size=7,
            )
    key = rates[axis].attrs["long_name"].removeprefix(SWEPT)
    axes.set_xlabel(literal("True distance" if (x, key) == ("scenario", "distance") else key))


def _draw_lines(axes: Axes, rates: xr.Dataset, x: str, series: str, positions: Floats) -> None:
    values = (rates[name].transpose(series, x).values for name in ("rate", "lower", "upper"))
    for index, (rate, lower, upper) in enumerate(zip(*values, strict=True)):
        style = series_style(index)
        axes.plot(positions, rate, **style)
        axes.fill_between(positions, lower, upper, color=style["color"], alpha=0.18, linewidth=0)
        axes.vlines(
            positions, lower, upper, color=style["color"], linewidth=0.8
        )  # a lone point has no band
    axes.axhline(rates.alpha, **GUIDE)
    axes.grid(axis="y", color="#eeeeee")
    axes.set_axisbelow(True)


def _draw_panel(axes: Axes, rates: xr.Dataset, x: str, series: str, ticks: Sequence[str]) -> None:
    positions = np.arange(len(ticks))
    _draw_lines(axes, rates, x, series, positions)
    step = -(-len(ticks) // _MOST_TICKS)
    axes.set_xticks(
        positions[::step],
        list(map(literal, ticks[::step])),
        rotation=40,
        ha="right",
        rotation_mode="anchor",
        fontsize=8,
    )
    axes.set(xlim=(-0.4, len(ticks) - 0.6), xlabel=TITLES[x])
