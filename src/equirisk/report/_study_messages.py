"""The tables of what users' code raised in a study: its failures and its warnings."""

from collections import Counter

import numpy as np
import xarray as xr

from equirisk._tables import Table
from equirisk.core._types import Ints
from equirisk.study.job._dimensions import CELL
from equirisk.study.results._grid import labels

_MOST_MESSAGES = 10
_MOST_WARNING_ROWS = 40
_REPLICATES_AT_ONCE = 20_000


def failure_tables(result: xr.Dataset) -> list[Table]:
    if not result.failed.any():
        return []
    counts = Counter[str]()
    for cell in np.argwhere(result.failed.values):
        counts += _counted(result.error, result.error_message, cell)
    rows = [[text, f"{count:,}"] for text, count in counts.most_common(_MOST_MESSAGES)]
    return [Table(["Message", "Tests"], rows, 1, f"Failures{_if_cut(counts)}:")]


def warning_tables(result: xr.Dataset, every_cell: bool = False) -> list[Table]:
    """The commonest warnings by number, and then how often each cell had each of those."""
    by_cell = warnings_by_cell(result)
    if not by_cell:
        return []
    counts = sum(by_cell.values(), Counter[str]())
    commonest = counts.most_common(_MOST_MESSAGES)
    numbers = {text: number for number, (text, _) in enumerate(commonest, 1)}
    messages = Table(
        ["No.", "Warning", "Tests"],
        [[str(numbers[text]), text, f"{count:,}"] for text, count in commonest],
        2,
        f"Warnings{_if_cut(counts)}. Their tests count in the rates.",
    )

    names, rows = [labels(result, dimension) for dimension in CELL], []
    for cell, own in by_cell.items():
        kinds = [f"{own[text]:,} of no. {number}" for text, number in numbers.items() if own[text]]
        if own.keys() - numbers.keys():
            kinds.append("others")
        total = f"{result.tests_with_warnings.values[cell]:,}"
        where = [name[at] for name, at in zip(names, cell, strict=True)]
        rows.append([*where, ", ".join(kinds), total])
    caption = "Tests with warnings, by cell:"
    if len(rows) > _MOST_WARNING_ROWS and not every_cell:
        caption = (
            f"Tests with warnings, in the first {_MOST_WARNING_ROWS} of {len(rows):,} cells; the "
            "report and the CSV have all:"
        )
        rows = rows[:_MOST_WARNING_ROWS]
    header = ["Scenario", "Sample size", "Censoring", "Method", "Warnings", "Tests"]
    return [messages, Table(header, rows, 5, caption)]


def warnings_by_cell(result: xr.Dataset) -> dict[tuple[int, ...], Counter[str]]:
    """For each cell that has any, the number of tests with each message."""
    if "tests_with_warnings" not in result:
        return {}
    return {
        tuple(cell): _counted(result.warning_index, result.warning_text, cell)
        for cell in np.argwhere(result.tests_with_warnings.values)
    }


def _if_cut(counts: Counter[str]) -> str:
    if len(counts) > _MOST_MESSAGES:
        return f" (the {_MOST_MESSAGES} commonest of {len(counts):,} messages)"
    return ""


def _counted(numbers: xr.DataArray, texts: xr.DataArray, cell: Ints) -> Counter[str]:
    """`numbers` count the texts from 1. A text has one message to a line."""
    counts, of_cell = Counter[str](), numbers.variable[tuple(cell)]
    for start in range(0, len(of_cell), _REPLICATES_AT_ONCE):
        part = of_cell[start : start + _REPLICATES_AT_ONCE].compute(scheduler="synchronous").values
        for number, count in zip(*np.unique(part[part > 0], return_counts=True), strict=True):
            for message in str(texts.values[int(number) - 1]).split("\n"):
                counts[message] += int(count)
    return counts
