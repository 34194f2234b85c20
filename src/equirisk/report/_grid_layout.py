"""Lay a study's grid out as tables that fit a page, however many options it sweeps."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import product

import xarray as xr

from equirisk._tables import Table
from equirisk.study.results._factors import factors, labels_without
from equirisk.study.results._grid import labels

PAGE_WIDTH = 100  # characters
_LEAST_ENTRIES = 3  # in a row, however wide its labels are
TITLES = {
    "scenario": "Scenario",
    "sample_size": "Sample size",
    "censoring": "Censoring",
    "method": "Method",
}

Entry = Callable[..., str]  # from a position in each dimension, the scenario's first


@dataclass(frozen=True)
class Labels:
    """Columns that name each position of one dimension."""

    header: list[str]
    rows: list[list[str]]

    @classmethod
    def plain(cls, result: xr.Dataset, dimension: str) -> "Labels":
        return cls([TITLES[dimension]], [[label] for label in labels(result, dimension)])

    @classmethod
    def by_option(cls, result: xr.Dataset, dimension: str) -> "Labels":
        """The name of the job's table, and a column for each option that is swept."""
        swept = factors(result, dimension)
        columns = [labels_without(result, dimension, swept), *(factor.texts for factor in swept)]
        header = [TITLES[dimension], *(factor.key for factor in swept)]
        return cls(header, [list(row) for row in zip(*columns, strict=True)])


def labels_of(result: xr.Dataset, dimension: str) -> Labels:
    """One swept option reads well within a label. More get columns of their own."""
    if len(factors(result, dimension)) > 1:
        return Labels.by_option(result, dimension)
    return Labels.plain(result, dimension)


def grid_tables(
    result: xr.Dataset, dimensions: Sequence[str], entry: Entry, caption: str
) -> list[Table]:
    """Rows are the given dimensions, and columns the scenarios.

    If a sweep makes that too wide, each of the job's scenarios gets a table of its own, with one
    option across and the others down.
    """
    down = [labels_of(result, dimension) for dimension in dimensions]
    names = labels(result, "scenario")
    whole = _table(down, Labels([], [[]]), names, [list(range(len(names)))], entry, caption)
    if whole.width <= PAGE_WIDTH or not factors(result, "scenario"):
        return [whole]

    scenarios, tables = Labels.by_option(result, "scenario"), []
    families: dict[tuple[str, tuple[int, ...]], list[int]] = {}
    for position, (name, *texts) in enumerate(scenarios.rows):
        swept = tuple(column for column, text in enumerate(texts, 1) if text)
        families.setdefault((name if swept else "", swept), []).append(position)
    for (name, swept), positions in families.items():
        if swept:
            tables.append(_pivoted(down, scenarios, swept, positions, entry, f"Scenario {name}:"))
        else:
            header = [names[position] for position in positions]
            tables.append(_table(down, Labels([], [[]]), header, [positions], entry, "Scenarios:"))
    return [replace(tables[0], caption=f"{caption} {tables[0].caption}"), *tables[1:]]


def narrow_tables(table: Table, most_entries: int | None = None) -> list[Table]:
    """Split a table by its columns, each part with the labels, to fit the page."""
    fixed, parts = list(range(table.label_columns)), list[list[int]]()
    for column in range(table.label_columns, len(table.header)):
        last = parts[-1] if parts else []
        is_too_wide = table.with_columns([*fixed, *last, column]).width > PAGE_WIDTH
        if not last or len(last) == most_entries or (is_too_wide and len(last) >= _LEAST_ENTRIES):
            parts.append([])
        parts[-1].append(column)
    first, *others = (table.with_columns(fixed + part) for part in parts)
    return [first, *(replace(other, caption="Continued:") for other in others)]


def _pivoted(
    down: list[Labels],
    scenarios: Labels,
    swept: tuple[int, ...],
    positions: list[int],
    entry: Entry,
    caption: str,
) -> Table:
    """`swept` are columns of `scenarios`. The one with the most values goes across."""
    values = {c: list(dict.fromkeys(scenarios.rows[p][c] for p in positions)) for c in swept}
    across = max(swept, key=lambda column: len(values[column]))
    others = [column for column in swept if column != across]
    places: dict[tuple[str, ...], list[int | None]] = {}
    for position in positions:
        texts = scenarios.rows[position]
        row = places.setdefault(tuple(texts[c] for c in others), [None] * len(values[across]))
        row[values[across].index(texts[across])] = position
    options = Labels([scenarios.header[column] for column in others], list(map(list, places)))
    header = [f"{scenarios.header[across]}={text}" for text in values[across]]
    return _table(down, options, header, list(places.values()), entry, caption)


def _table(
    down: list[Labels],
    options: Labels,
    header: list[str],
    scenarios: Sequence[Sequence[int | None]],
    entry: Entry,
    caption: str,
) -> Table:
    """`scenarios` has, for each row of `options`, the scenario under each heading."""
    rows = []
    for texts, in_row in zip(options.rows, scenarios, strict=True):
        for cell in product(*(range(len(part.rows)) for part in down)):
            names = [text for part, at in zip(down, cell, strict=True) for text in part.rows[at]]
            entries = ["" if scenario is None else entry(scenario, *cell) for scenario in in_row]
            rows.append([*texts, *names, *entries])
    titles = [title for part in (options, *down) for title in part.header]
    return Table([*titles, *header], rows, len(titles), caption)
