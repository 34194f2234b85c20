"""The zip plot of Morris, White and Crowther (2019)."""

from itertools import product

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from equirisk._errors import InputError
from equirisk.report._style import GUIDE, legend_below, literal, new_figure, series_style
from equirisk.study.job._dimensions import CELL
from equirisk.study.results._grid import check_label, labels, whole_grid
from equirisk.study.results._performance import estimates, limits

_MOST_PANELS = 12
_MOST_INTERVALS = 1000  # in a panel


def plot_zip(result: xr.Dataset, *, method: str | None = None) -> Figure:
    """Draw each replicate's interval about the truth, those that miss it by most on top.

    Parameters
    ----------
    result
        A study's Dataset, or a selection of it.
    method
        By default the first that gives intervals.

    Returns
    -------
    matplotlib.figure.Figure

    References
    ----------
    Morris, White and Crowther (2019). Using simulation studies to evaluate statistical methods.
    doi:10.1002/sim.8086.

    Examples
    --------
    >>> study = equirisk.Study.load("quick").replace(
    ...     replicates=50, sample_sizes=[300], methods={"nonparametric": {"margin": 0.1}}
    ... )
    >>> result = equirisk.build_graph(study).compute(scheduler="synchronous")
    >>> figure = equirisk.plot_zip(result.sel(scenario="Margin"))
    """
    result = whole_grid(result)
    able = methods_with_intervals(result)
    if not able or (method and check_label(result, "method", method) not in able):
        raise InputError('A zip plot needs a truth, and a method that gives "lower" or "upper".')
    own = result.sel({"method": method or able[0]}).isel(replicate=slice(_MOST_INTERVALS))
    own = own.isel(scenario=np.flatnonzero(np.isfinite(own.true_distance)))
    cells = list(product(*(labels(own, name) for name in CELL[:3])))
    shown = [cells[i] for i in np.unique(np.linspace(0, len(cells) - 1, _MOST_PANELS).astype(int))]
    columns = min(len(shown), 2 if len(shown) == 4 else 3)
    rows = -(-len(shown) // columns)
    with new_figure(max(3.2 * columns, 5.5), 2.5 * rows + 0.9) as figure:
        grid = figure.subplots(rows, columns, squeeze=False, sharey=True).ravel()
        for position, (axes, cell) in enumerate(zip(grid, shown, strict=False)):
            _draw_zip(
                axes, own.sel(dict(zip(CELL, cell, strict=False))).compute(scheduler="synchronous")
            )
            axes.set_title(f"{literal(cell[0])}\n{literal(', '.join(cell[1:]))}")
            axes.set_ylabel("" if position % columns else "Centile of the error")
        for axes in grid[len(shown) :]:
            axes.remove()
        some = f" ({len(shown)} of {len(cells)} cells)" * (len(shown) < len(cells))
        figure.suptitle(f"Intervals of {literal(method or able[0])}{some}")
        handles = [Line2D([], [], color=series_style(i)["color"], linewidth=4) for i in (0, 1)]
        legend_below(figure, handles, ["Covers the truth", "Misses it"])
    return figure


def methods_with_intervals(result: xr.Dataset) -> list[str]:
    first = result.isel(replicate=slice(50))
    able = (limits(first)[0].notnull() & np.isfinite(first.true_distance)).any(
        [*CELL[:3], "replicate"]
    )
    return [
        name
        for name, has in zip(
            labels(result, "method"), able.compute(scheduler="synchronous").values, strict=True
        )
        if has
    ]


def _draw_zip(axes: Axes, cell: xr.Dataset) -> None:
    truth = cell.true_distance.item()
    lower, upper, estimate = (array.values - truth for array in (*limits(cell), estimates(cell)))
    lower, upper, estimate = (array[~np.isnan(lower)] for array in (lower, upper, estimate))
    with np.errstate(divide="ignore", invalid="ignore"):
        # The error as a share of the way to the limit on the truth's side: above 1 is a miss.
        error = np.abs(estimate / (estimate - np.where(estimate > 0, lower, upper)))
    misses = (lower > 0) | (upper < 0)
    order = np.lexsort((-np.minimum(upper, -lower), np.nan_to_num(error), misses))
    ends = np.concatenate([lower, upper, estimate, [0]])
    reach = 1.05 * np.abs(ends[np.isfinite(ends)]).max() or 1
    axes.hlines(
        100 * (np.arange(len(order)) + 0.5) / max(len(order), 1),
        np.maximum(lower[order], -reach),
        np.minimum(upper[order], reach),
        colors=[series_style(int(miss))["color"] for miss in misses[order]],
        linewidth=0.6,
        rasterized=True,
    )
    axes.axvline(0, color="k", linewidth=0.8)
    if len(order):
        axes.axhline(100 * (1 - misses.mean()), **GUIDE)
    axes.set(xlim=(-reach, reach), ylim=(0, 100), xlabel="Interval minus truth")
