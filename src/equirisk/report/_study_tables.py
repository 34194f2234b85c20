"""The tables of a study: its design, and its rejection rates."""

from collections.abc import Callable
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from equirisk._errors import InputError, suggestion
from equirisk._tables import Block, Table, csv_text, hazard_text
from equirisk.study.job._dimensions import CELL
from equirisk.study.results._grid import labels, stored_job, totals, whole_grid
from equirisk.study.results._performance import MEASURES, performance
from equirisk.study.results._rates import level_verdicts, paired_difference

_VERDICTS = ("conservative", "consistent", "liberal")
_MOST_LATEX_RATES = 6  # in a row that fits a page
_MOST_LATEX_ROWS = 36
_MOST_MESSAGES = 10
_REPLICATES_AT_ONCE = 20_000
_CSV_COLUMNS = [
    "scenario",
    "n1",
    "n2",
    "censoring",
    "method",
    "rejection_rate",
    "rejection_rate_se",
    "completed",
    "true_distance",
    "margin",
    "hypothesis",
]


def summary_table(result: xr.Dataset, format: str = "table") -> str:
    """Return a study's rejection rates as text, and its measures if it has intervals or estimates.

    Parameters
    ----------
    result
        A study's Dataset, or a selection of it.
    format
        "table", "markdown" or "latex", with a row for each method; or "csv", with one for each
        cell.

    Returns
    -------
    str

    Examples
    --------
    >>> result = equirisk.open_result("quick.nc")  # from `equirisk run quick`
    >>> equirisk.summary_table(result, "csv").startswith("scenario,")
    True
    """
    formats = ["table", "csv", "markdown", "latex"]
    if format not in formats:
        raise InputError(f"There is no format {format!r}. {suggestion(format, formats)}")
    result = whole_grid(result)
    if format == "csv":
        cells = result.rejection_rate
        names = _CSV_COLUMNS + [n for n in ("failed", "untestable") if result[n].any()]
        if {"estimate", "lower", "upper"} & set(result):
            measures = performance(result).drop_vars(["estimates", "failed"])
            result, names = result.assign(measures), [*names, *map(str, measures)]
        columns = [result[n].broadcast_like(cells).transpose(*CELL).values for n in names]
        return csv_text([names, *zip(*(c.ravel().tolist() for c in columns), strict=True)])
    extras = [*failure_tables(result), *performance_tables(result)]
    if format == "latex":
        pages = [page for table in extras for page in _pages(table)]
        return "\n\n".join(table.as_latex() for table in (*_page_sized_tables(result), *pages))
    tables = (rate_table(result), *extras)
    return "\n\n".join(t.as_text() if format == "table" else t.as_markdown() for t in tables)


def rate_table(result: xr.Dataset) -> Table:
    """Rows are sample size, censoring and method; columns are scenarios."""
    planned = result.sizes["replicate"]
    columns = [result[n].values for n in ("rejection_rate", "completed", "failed", "untestable")]

    def entry(rate: float, completed: int, failed: int, untestable: int) -> str:
        notes = []
        if 0 < completed < planned - failed:
            notes.append(str(completed))
        if failed:
            notes.append(f"{failed} failed")
        if untestable:
            notes.append(f"{untestable} untestable")
        return (f"{rate:.4f}" if completed else "-") + (f" [{', '.join(notes)}]" if notes else "")

    scenarios = labels(result, "scenario")
    names = product(*(labels(result, dimension) for dimension in CELL[1:]))
    rows = [
        [*name, *map(entry, *(column[:, *cell] for column in columns))]
        for name, cell in zip(names, np.ndindex(columns[0].shape[1:]), strict=True)
    ]
    return Table(["Sample size", "Censoring", "Method", *scenarios], rows, 3, _caption(result))


def failure_tables(result: xr.Dataset) -> list[Table]:
    if not result.failed.any():
        return []
    counts = np.zeros(result.sizes["message"] + 1, int)
    for scenario in np.flatnonzero(result.failed.any(CELL[1:])):
        for start in range(0, result.sizes["replicate"], _REPLICATES_AT_ONCE):
            part = result.error.isel(
                scenario=scenario, replicate=slice(start, start + _REPLICATES_AT_ONCE)
            )
            counts += np.bincount(
                part.compute(scheduler="synchronous").values.ravel(), minlength=len(counts)
            )
    commonest = [i for i in np.argsort(-counts[1:], kind="stable") if counts[i + 1]]
    rows = [
        [str(result.error_message.values[i]), f"{counts[i + 1]:,}"]
        for i in commonest[:_MOST_MESSAGES]
    ]
    return [
        Table(["Message", "Tests"], rows, 1, f"Failures ({len(commonest):,} different messages):")
    ]


def performance_tables(result: xr.Dataset) -> list[Table]:
    """For the methods that give an estimate or an interval of their own."""
    own = [result[name] for name in ("estimate", "lower", "upper") if name in result]
    if not own:
        return []
    gives = sum(totals(*(array.notnull() for array in own)), 0 * result.completed).sum(CELL[:3]) > 0
    cells = performance(result.isel(method=np.flatnonzero(gives))).to_dataframe(CELL)

    def entry(value: float, error: float) -> str:
        if np.isnan(value):
            return "-"
        return f"{value:.4g}" if np.isnan(error) else f"{value:.4g} ({error:.2g})"

    rows = [
        [*map(str, cell), *(entry(row[m], row[f"{m}_mcse"]) for m in MEASURES), f"{row.failed:,}"]
        for cell, row in cells.iterrows()
    ]
    header = [
        "Scenario",
        "Sample size",
        "Censoring",
        "Method",
        "Bias",
        "Empirical SE",
        "MSE",
        "Coverage",
        "Failed",
    ]
    if not result.failed.any():
        header, *rows = (row[:-1] for row in (header, *rows))
    return [
        Table(header, rows, 4, "Performance of the estimates (in brackets: Monte Carlo error).")
    ]


def difference_tables(result: xr.Dataset) -> list[Table]:
    """The first method against each of the others."""
    first, *others = labels(result, "method")

    def table(other: str) -> Table:
        paired = paired_difference(result, first, other)
        difference, se = paired.difference.values, paired.se.values
        left_out = " Pairs with a failed test are left out." if result.failed.any() else ""
        return _paper_layout(
            result,
            lambda cell: "-" if np.isnan(se[cell]) else f"{difference[cell]:+.4f} ({se[cell]:.4f})",
            f"Rejection rate of {first} minus that of {other} (in brackets: paired standard "
            f"error).{left_out}",
        )

    return list(map(table, others))


def level_blocks(result: xr.Dataset) -> list[Block]:
    cells = level_verdicts(result).to_dataframe(CELL)
    cells = cells[cells.verdict != ""]
    if cells.empty:
        return []
    counts = [
        [str(method), *(str((group.verdict == verdict).sum()) for verdict in _VERDICTS)]
        for method, group in cells.groupby("method", sort=False)
    ]
    rows = [
        [
            *map(str, cell),
            row.verdict,
            f"{row.rate:.4f} [{row.failed} failed]" if row.failed else f"{row.rate:.4f}",
            f"{row.lower:.4f} to {row.upper:.4f}",
        ]
        for cell, row in cells[cells.verdict != "consistent"].iterrows()
    ]
    caption = (
        "Cells on the boundary, by whether their 95% interval lies below, around or above alpha. "
        "Even an exact test has about one cell in twenty outside the middle column."
    )
    header = ["Scenario", "Sample size", "Censoring", "Method", "Verdict", "Rate", "95% interval"]
    tables = [
        Table(["Method", *map(str.capitalize, _VERDICTS)], counts, 1, caption),
        Table(header, rows, 5, "Cells that are not consistent with alpha:"),
    ]
    return [table for table in tables if table.rows]


def design_text(result: xr.Dataset) -> str:
    job = stored_job(result)
    lines = [
        f"{result.sizes['replicate']:,} replicates in each cell, {job['bootstrap']:,} bootstrap "
        f"draws, alpha = {job['alpha']:g}, tau = {job['tau']:g}, seed {job['seed']}.",
        f"Sample sizes: {', '.join(labels(result, 'sample_size'))}.",
        f"Censoring: {', '.join(labels(result, 'censoring'))}.",
    ]
    return "\n".join([*lines, _unfinished(result)])


def scenario_table(design: xr.Dataset) -> Table:
    facts = design[["hypothesis", "true_distance", "margin"]]
    for name in {"sample_size", "censoring"} & set(facts.dims):
        facts = facts.isel({name: 0}, drop=True)
    rows = [
        [*map(str, cell), row.hypothesis, f"{row.true_distance:.6g}", f"{row.margin:.6g}"]
        for cell, row in facts.to_dataframe(["scenario", "method"]).iterrows()
    ]
    return Table(["Scenario", "Method", "Lies in", "True distance", "Margin"], rows, 3, "Scenarios")


def hazard_table(job: dict[str, Any]) -> Table:
    rows = [
        [name, group[-1], "; ".join(map(hazard_text, causes))]
        for name, scenario in job["scenarios"].items()
        for group, causes in scenario.items()
        if group in ("group1", "group2")
    ]
    rows += [
        [name, "1, 2", f"{scenario['generator']} {scenario.get('options', '')}".strip()]
        for name, scenario in job["scenarios"].items()
        if "generator" in scenario
    ]
    return Table(["Scenario", "Group", "Hazard of each cause"], rows, 3, "Hazards")


def cell_table(design: xr.Dataset) -> Table:
    expected = design.expected_events
    if "method" in expected.dims:  # restored after a selection; events do not depend on it
        design = design.isel(method=0)
        expected = design.expected_events
    events = expected.transpose(*CELL[:3], "group", "cause").values
    censored = design.censored_share.broadcast_like(expected.isel(cause=0, drop=True))
    shares = censored.transpose(*CELL[:3], "group").values
    names = product(*(labels(design, name) for name in CELL[:3]))
    rows = [
        [
            *name,
            *(", ".join(f"{e:.1f}" for e in group if not np.isnan(e)) for group in events[cell]),
            ", ".join(f"{share:.0%}" for share in shares[cell] if share == share),
        ]
        for name, cell in zip(names, np.ndindex(events.shape[:3]), strict=True)
    ]
    header = ["Scenario", "Sample size", "Censoring", "Group 1", "Group 2", "Censored"]
    return Table(header, rows, 3, "Cells, with the expected events of each cause")


def _paper_layout(
    result: xr.Dataset, entry: Callable[[tuple[int, int, int]], str], caption: str
) -> Table:
    """Rows are sample size and censoring, columns scenarios."""
    scenarios = labels(result, "scenario")
    rows = [
        [size, censoring, *(entry((s, n, c)) for s in range(len(scenarios)))]
        for n, size in enumerate(labels(result, "sample_size"))
        for c, censoring in enumerate(labels(result, "censoring"))
    ]
    return Table(["Sample size", "Censoring", *scenarios], rows, 2, caption)


def _caption(result: xr.Dataset) -> str:
    alpha, replicates = stored_job(result)["alpha"], result.sizes["replicate"]
    caption = f"Rejection rates at alpha = {alpha:g}, {replicates:,} replicates. "
    if risk := stored_job(result).get("decision_risk"):
        caption += f"Bootstraps stopped at a decision risk of {risk:g}. "
    if result.untestable.any():
        caption += "An untestable data set has too few at risk, and counts as not rejected. "
    if result.failed.any():
        caption += "Failed replicates are left out of the rates. "
    if unfinished := _unfinished(result):
        return f"{caption}{unfinished} [n] counts a cell's replicates so far, and - means none."
    return f"{caption}Monte Carlo standard errors are at most {result.rejection_rate_se.max():.4f}."


def _unfinished(result: xr.Dataset) -> str:
    done, planned = int((result.completed + result.failed).sum()), result.p_value.size
    return f"UNFINISHED: {done:,} of {planned:,} tests are done." if done < planned else ""


def _page_sized_tables(result: xr.Dataset) -> list[Table]:
    """LaTeX neither wraps nor breaks a table, so a large grid becomes several."""
    starts = range(0, result.sizes["scenario"], _MOST_LATEX_RATES)
    parts = (result.isel(scenario=slice(start, start + _MOST_LATEX_RATES)) for start in starts)
    return [page for part in parts for page in _pages(rate_table(part))]


def _pages(table: Table) -> list[Table]:
    tops = range(0, len(table.rows), _MOST_LATEX_ROWS)
    return [replace(table, rows=table.rows[top : top + _MOST_LATEX_ROWS]) for top in tops]
