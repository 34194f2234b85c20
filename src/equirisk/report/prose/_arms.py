"""Put the comparisons of several arms into paragraphs and a table."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from equirisk._tables import Block, Table
from equirisk.report.prose._caveats import of_pair
from equirisk.report.prose._description import level_text, model_blocks, settings_text, verdict_text
from equirisk.report.prose._numbers import bound_or_dash, margin_text, p_text

if TYPE_CHECKING:
    from equirisk.analysis.results._arms import Arms

_MULTIPLICITY = (
    "The claim that all are similar needs every comparison to succeed, so it needs no correction "
    "for their number (an intersection-union test). Picking out the pairs that succeed does need "
    "one, such as alpha over the number of comparisons."
)


def describe_arms(arms: "Arms") -> list[Block]:
    return [verdict_text(arms.verdict), *details_of_arms(arms)]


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
    return [_table(arms), _MULTIPLICITY, "\n".join(lines), *_models(arms)]


def _models(arms: "Arms") -> Iterator[Block]:
    for pair in arms.comparisons:
        if pair.models:
            first, second = (str(group.label) for group in pair.groups)
            yield of_pair(first, second, "the fitted models.")
            yield from model_blocks(pair)


def _table(arms: "Arms") -> Table:
    one = arms.comparisons[0]
    has_own_statistic = any(pair.statistic != pair._own_curves.gap for pair in arms.comparisons)
    header = ["First (patients)", "Second (patients)", one._estimand.noun.capitalize()]
    header += ["Gap", "Upper bound"]
    if has_own_statistic:
        header.append("Statistic")
    if one.assumes and one.curve:
        header.append("Smallest margin")
    header += [f"p at {margin_text(test.margin)}" for test in one.tests]

    rows = []
    for pair in arms.comparisons:
        row = [f"{group.label} ({group.n:,})" for group in pair.groups]
        row += [
            pair._own_curves.cause,
            f"{pair._own_curves.gap:.4f}",
            bound_or_dash(pair.upper_bound),
        ]
        if has_own_statistic:
            row.append("-" if math.isnan(pair.statistic) else f"{pair.statistic:.4g}")
        if one.assumes and one.curve:
            row.append(bound_or_dash(pair.smallest_margin))
        row += map(p_text, pair.tests)
        rows.append(row)
    caption = ""
    if has_own_statistic:
        caption = f"Gaps and bounds: Aalen-Johansen curves. Statistic: {one.method}."
    return Table(header, rows, 3, caption)
