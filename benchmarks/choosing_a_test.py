"""The tables and figure of docs/choosing-a-test.md.

equirisk run boundary && equirisk run misspecification
python benchmarks/choosing_a_test.py boundary.nc misspecification.nc figure.png
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import equirisk
from equirisk._tables import Table
from equirisk.report._style import GUIDE, legend_below, new_figure, save_figure, series_style

CELL = ["scenario", "sample_size", "censoring", "method"]


def cells(path: str) -> pd.DataFrame:
    result = equirisk.open_result(path)
    verdicts = equirisk.level_verdicts(result).assign(hypothesis=result.hypothesis)
    return verdicts.to_dataframe(CELL).reset_index()


def print_table(table: pd.DataFrame, caption: str) -> None:
    rows = [[str(label), *row] for label, row in table.iterrows()]
    print(Table(["", *map(str, table.columns)], rows, 1, caption).as_markdown(), end="\n\n")


def spread(rates: pd.Series) -> str:
    return f"{rates.median():.3f} ({rates.min():.3f} to {rates.max():.3f})"


def draw(boundary: pd.DataFrame, misspecified: pd.DataFrame, path: Path) -> None:
    with new_figure(11.5, 4.6) as figure:
        left, right = figure.subplots(1, 2, width_ratios=[1, 1])
        sizes, handles = list(boundary.sample_size.unique()), []
        for index, (_, own) in enumerate(boundary.groupby("method", sort=False)):
            x = own.sample_size.map(sizes.index) + (index - 1.5) * 0.2
            handles += left.plot(x, own.rate, **series_style(index) | {"linestyle": ""}, alpha=0.55)
        left.set_xticks(range(len(sizes)), sizes)
        left.axhline(0.05, **GUIDE)
        left.set(
            title="Constant hazards: each point on the boundary",
            xlabel="Sample size",
            ylabel="Type I error",
        )

        names, schemes = list(misspecified.scenario.unique()), []
        for index, (_, own) in enumerate(misspecified.groupby("censoring", sort=False)):
            y = own.scenario.map(names.index) + (index - 1.5) * 0.16
            style = {
                "marker": "os^x"[index],
                "color": ["k", "#777777", "#E69F00", "#56B4E9"][index],
            }
            schemes += right.plot(own.rate, y, linestyle="", **style)
            right.hlines(y, own.lower, own.upper, color=style["color"], linewidth=0.8)
        right.set_yticks(np.arange(len(names)), names)
        right.invert_yaxis()
        right.axvline(0.05, **GUIDE)
        right.set(
            title="Hazards not constant: the probability test at 500x500", xlabel="Type I error"
        )
        right.legend(
            schemes,
            misspecified.censoring.unique(),
            loc="upper left",
            bbox_to_anchor=(1, 1),
            title="Censoring",
        )
        legend_below(figure, handles, list(boundary.method.unique()))
    save_figure(figure, path)


def main(boundary_file: str, misspecification_file: str, figure_file: str) -> None:
    boundary, misspecified = cells(boundary_file), cells(misspecification_file)
    on_margin = boundary[boundary.hypothesis == "margin"]
    by_size = on_margin.pivot_table("rate", "sample_size", "method", spread, sort=False)
    by_size.loc["liberal cells"] = on_margin.groupby("method").verdict.agg(
        lambda v: f"{(v == 'liberal').sum()} of {len(v)}"
    )
    print_table(by_size, "Level on the boundary: median (range)")
    worst = on_margin[on_margin.method == "probability"].nlargest(8, "rate")
    print(worst[[*CELL, "rate", "lower", "upper"]].to_string(index=False), end="\n\n")

    is_close = misspecified.scenario.str.contains(",")
    large = misspecified[misspecified.sample_size == "500x500"]
    level = large[~is_close[large.index]]
    at_tau = level.censoring.str.contains("adm").map({True: "to tau", False: "beyond"})
    worst_level = (
        level.groupby([level.scenario, level.method + ", " + at_tau], sort=False)
        .rate.max()
        .unstack(sort=False)
    )
    print_table(
        worst_level.map("{:.3f}".format), "Type I error at 500x500, the larger of two censorings"
    )

    power = misspecified[
        is_close & (misspecified.sample_size == "200x200") & (misspecified.censoring == "adm(90)")
    ]
    marked = power.assign(
        text=power.rate.map("{:.3f}".format) + power.hypothesis.map({"null": " (null)"}).fillna("")
    )
    print_table(
        marked.pivot_table("text", "scenario", "method", "first", sort=False),
        "Power at 200x200, adm(90)",
    )
    draw(on_margin, level[level.method == "probability"], Path(figure_file))


if __name__ == "__main__":
    main(*sys.argv[1:])
