"""Put the comparisons of several arms into paragraphs and a table."""

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from equirisk._tables import Block, Table
from equirisk.report.prose._caveats import of_pair
from equirisk.report.prose._description import (
    follow_up_table,
    gaps_table,
    level_text,
    model_blocks,
    settings_text,
    tipping_blocks,
    verdict_text,
)
from equirisk.report.prose._numbers import bound_or_dash, margin_text, p_text
from equirisk.report.prose._risk_tables import risk_tables

if TYPE_CHECKING:
    from equirisk.analysis.results._analysis import Analysis
    from equirisk.analysis.results._arms import Arms

_MULTIPLICITY = (
    "The claim for all arms needs every comparison to succeed, so it needs no correction "
    "for their number (an intersection-union test). Picking out the pairs that succeed does need "
    "one, such as alpha over the number of comparisons."
)


def describe_arms(arms: "Arms") -> list[Block]:
    return [
        verdict_text(arms.verdict),
        *tipping_of_arms(arms.comparisons),
        *risk_tables(arms.comparisons),
        *details_of_arms(arms),
    ]


def tipping_of_arms(pairs: Sequence["Analysis"]) -> Iterator[str]:
    """Each sentence names its pair, if there are several."""
    if len(pairs) == 1:
        yield from tipping_blocks(pairs[0])
        return
    for pair in pairs:
        first, second = (str(group.label) for group in pair.groups)
        yield from (of_pair(first, second, text) for text in tipping_blocks(pair))


def details_of_arms(arms: "Arms") -> list[Block]:
    notes, levels = [], []
    for pair in arms.comparisons:
        first, second = (str(group.label) for group in pair.groups)
        for note in pair.notes:
            is_common = all(note in other.notes for other in arms.comparisons)
            notes.append(note if is_common else of_pair(first, second, note))
        for check in pair.level_checks:
            levels.append(of_pair(first, second, level_text(check, bool(pair.assumes))))
    one = arms.comparisons[0]
    lines = [settings_text(one), *dict.fromkeys(notes), *levels]
    tables = [gaps_table(arms.comparisons), *_tests(arms), follow_up_table(arms.comparisons)]
    return [*tables, _MULTIPLICITY, "\n".join(lines), *_models(arms)]


def _models(arms: "Arms") -> Iterator[Block]:
    for pair in arms.comparisons:
        if pair.models:
            first, second = (str(group.label) for group in pair.groups)
            yield of_pair(first, second, "the fitted models.")
            yield from model_blocks(pair)


def _tests(arms: "Arms") -> Iterator[Table]:
    """What belongs to a comparison as a whole, and to none of its causes."""
    one = arms.comparisons[0]
    has_own_statistic = any(pair.statistic != pair._own_curves.gap for pair in arms.comparisons)
    has_smallest_margin = bool(one.assumes and one.curve)
    header = []
    if has_own_statistic:
        header.append("Statistic")
    if has_smallest_margin:
        header.append("Smallest margin")
    header += [f"p at {margin_text(test.margin)}" for test in one.tests]
    if not header:
        return

    rows = []
    for pair in arms.comparisons:
        row = [str(group.label) for group in pair.groups]
        if has_own_statistic:
            row.append("-" if math.isnan(pair.statistic) else f"{pair.statistic:.4g}")
        if has_smallest_margin:
            row.append(bound_or_dash(pair.smallest_margin))
        rows.append([*row, *map(p_text, pair.tests)])
    yield Table(
        ["First", "Second", *header], rows, 2, f"The test of each comparison ({one.method})."
    )
