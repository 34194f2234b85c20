"""The tables of a study: its design, and its rejection rates."""

from dataclasses import replace
from itertools import chain, product
from typing import Any

import numpy as np
import xarray as xr

from equirisk._errors import InputError, suggestion
from equirisk._tables import Block, Table, csv_text, hazard_text
from equirisk.report._grid_layout import grid_tables, labels_of, narrow_tables
from equirisk.report._study_messages import failure_tables, warning_tables, warnings_by_cell
from equirisk.study.job._dimensions import CELL
from equirisk.study.results._factors import factors
from equirisk.study.results._grid import labels, stored_job, totals, whole_grid
from equirisk.study.results._performance import MEASURES, performance
from equirisk.study.results._rates import level_verdicts, paired_difference

_VERDICTS = ("conservative", "consistent", "liberal")
_MOST_LATEX_RATES = 6  # in a row that fits a page
_MOST_LATEX_ROWS = 36
_MOST_CSV_WARNINGS = 10  # of one cell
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
        return _as_csv(result)
    extras = [*failure_tables(result), *warning_tables(result), *performance_tables(result)]
    most_rates = _MOST_LATEX_RATES if format == "latex" else None
    rates = [part for table in rate_tables(result) for part in narrow_tables(table, most_rates)]
    tables = [*rates, *extras]
    if format == "latex":
        return "\n\n".join(page.as_latex() for table in tables for page in _pages(table))
    return "\n\n".join(t.as_text() if format == "table" else t.as_markdown() for t in tables)


def _as_csv(result: xr.Dataset) -> str:
    """Columns that only some results have come last."""
    cells = result.rejection_rate
    names = _CSV_COLUMNS + [n for n in ("failed", "untestable") if result[n].any()]
    if {"estimate", "lower", "upper"} & set(result):
        measures = performance(result).drop_vars(["estimates", "failed"])
        result, names = result.assign(measures), [*names, *map(str, measures)]
    names += [factor.name for factor in factors(result)]
    if by_cell := warnings_by_cell(result):
        texts = np.full(cells.shape, "", object)
        for cell, counts in by_cell.items():
            commonest = counts.most_common(_MOST_CSV_WARNINGS)
            texts[cell] = " | ".join(f"{count} x {text}" for text, count in commonest)
        result = result.assign(warning_text=(CELL, texts))
        names += ["tests_with_warnings", "warning_text"]
    columns = [result[n].broadcast_like(cells).transpose(*CELL).values for n in names]
    return csv_text([names, *zip(*(c.ravel().tolist() for c in columns), strict=True)])


def rate_tables(result: xr.Dataset) -> list[Table]:
    """Rows are sample size, censoring and method; columns are scenarios."""
    planned = result.sizes["replicate"]
    columns = [result[n].values for n in ("rejection_rate", "completed", "failed", "untestable")]

    def entry(*cell: int) -> str:
        rate, completed, failed, untestable = (column[cell] for column in columns)
        notes = []
        if 0 < completed < planned - failed:
            notes.append(str(completed))
        if failed:
            notes.append(f"{failed} failed")
        if untestable:
            notes.append(f"{untestable} untestable")
        return (f"{rate:.4f}" if completed else "-") + (f" [{', '.join(notes)}]" if notes else "")

    return grid_tables(result, CELL[1:], entry, _caption(result))


def performance_tables(result: xr.Dataset) -> list[Table]:
    """For the methods that give an estimate or an interval of their own."""
    own = [result[name] for name in ("estimate", "lower", "upper") if name in result]
    if not own:
        return []
    gives = sum(totals(*(array.notnull() for array in own)), 0 * result.completed).sum(CELL[:3]) > 0
    result = result.isel(method=np.flatnonzero(gives))
    cells = performance(result).to_dataframe(CELL)

    def entry(value: float, error: float) -> str:
        if np.isnan(value):
            return "-"
        return f"{value:.4g}" if np.isnan(error) else f"{value:.4g} ({error:.2g})"

    parts = [labels_of(result, dimension) for dimension in CELL]
    names = (list(chain(*cell)) for cell in product(*(part.rows for part in parts)))
    rows = [
        [*name, *(entry(row[m], row[f"{m}_mcse"]) for m in MEASURES), f"{int(row.failed):,}"]
        for name, (_, row) in zip(names, cells.iterrows(), strict=True)
    ]
    titles = [title for part in parts for title in part.header]
    header = [*titles, "Bias", "Empirical SE", "MSE", "Coverage", "Failed"]
    if not result.failed.any():
        header, *rows = (row[:-1] for row in (header, *rows))
    caption = "Performance of the estimates (in brackets: Monte Carlo error)."
    return [Table(header, rows, len(titles), caption)]


def difference_tables(result: xr.Dataset) -> list[Table]:
    """The first method against each of the others."""
    first, *others = labels(result, "method")

    def tables(other: str) -> list[Table]:
        paired = paired_difference(result, first, other)
        difference, se = paired.difference.values, paired.se.values
        left_out = " Pairs with a failed test are left out." if result.failed.any() else ""
        return grid_tables(
            result,
            CELL[1:3],
            lambda *at: "-" if np.isnan(se[at]) else f"{difference[at]:+.4f} ({se[at]:.4f})",
            f"Rejection rate of {first} minus that of {other} (in brackets: paired standard "
            f"error).{left_out}",
        )

    return [table for other in others for table in tables(other)]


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


def _pages(table: Table) -> list[Table]:
    """LaTeX does not break a table, so a long one becomes several."""
    tops = range(0, len(table.rows), _MOST_LATEX_ROWS)
    return [replace(table, rows=table.rows[top : top + _MOST_LATEX_ROWS]) for top in tops]
