"""Write an analysis's tables for a spreadsheet, for LaTeX or for Word."""

import io
import os
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from equirisk._errors import InputError
from equirisk._output import replacing, writable_path
from equirisk._tables import Table, csv_text, printable
from equirisk.report.prose._arms import tipping_of_arms
from equirisk.report.prose._description import follow_up_table, gaps_table
from equirisk.report.prose._paragraph import population
from equirisk.report.prose._risk_tables import means_table, risk_tables, risks_of_all_arms

if TYPE_CHECKING:
    from docx.document import Document

    from equirisk.analysis.results._analysis import Analysis
    from equirisk.analysis.results._arms import Arms

_PAGE_INCHES, _CHARACTER_INCHES, _PADDING_INCHES = 6.5, 0.068, 0.22
_CSV_COLUMNS = "measure group against cause time at_risk events estimate se lower upper level"


def write_tables(analysis: "Analysis | Arms", path: str | os.PathLike[str]) -> None:
    """Write the tables of risks and contrasts, in the format that the name's ending tells.

    Parameters
    ----------
    analysis
        The result of `analyze`.
    path
        A name that ends in ".csv" (every digit, a row for each estimate), ".tex" or ".docx".

    Examples
    --------
    >>> patients = {"days": [20, 45, 90, 90] * 100, "status": [1, 2, 0, 0] * 100}
    >>> patients = pandas.DataFrame(patients).assign(arm=["a"] * 200 + ["b"] * 200)
    >>> keys = {"time": "days", "event": "status", "group": "arm", "tau": 90, "margin": 0.1}
    >>> analysis = equirisk.analyze(patients, **keys, distance="end", times=[30, 90])
    >>> equirisk.write_tables(analysis, "tables.docx")
    """
    writer, output = table_writer(path), writable_path(path)
    if analysis.risks.empty:
        raise InputError("The tables of risks need the patients' times; counts do not hold them.")
    with replacing(output) as partial:
        partial.write_bytes(writer(analysis))


def table_writer(path: str | os.PathLike[str]) -> Callable[["Analysis | Arms"], bytes]:
    writers = {".csv": _as_csv, ".tex": _as_latex, ".docx": _as_word}
    name = Path(path)
    if name.suffix.lower() not in writers:
        raise InputError(f"Cannot tell a format from {name.name}. End it in .csv, .tex or .docx.")
    return writers[name.suffix.lower()]


def _as_csv(result: "Analysis | Arms") -> bytes:
    return (csv_text([_CSV_COLUMNS.split(), *_csv_rows(result)]) + "\n").encode()


def _csv_rows(result: "Analysis | Arms") -> Iterator[list[object]]:
    pairs = list(map(_with_rows_at_tau, result._pairs))
    for risk in risks_of_all_arms(pairs):
        labels = ["probability", risk.group, None, risk.cause, risk.time]
        numbers = [risk.probability, risk.se, risk.lower, risk.upper, 0.95]
        yield [*labels, risk.at_risk, risk.events, *numbers]
    for pair in pairs:
        first, second = (group.label for group in pair.groups)
        level = round(1 - 2 * pair.alpha, 12) if pair.alpha < 0.5 else None
        for row in pair._contrasts:
            labels = [row.contrast, second, first, row.cause, row.time]
            yield [*labels, None, None, row.estimate, None, row.lower, row.upper, level]
        estimand = pair._estimand
        for gap in pair._own_curves.by_cause:
            if not estimand.summary.has_time:
                labels = [f"{estimand.contrast.name} of means", second, first, gap.cause, pair.tau]
                yield [*labels, None, None, gap.estimate, None, gap.lower, gap.upper, level]
            elif estimand.summary.at_every_time:
                labels = ["largest gap", second, first, gap.cause, gap.time]
                one_sided = round(1 - pair.alpha, 12)
                yield [*labels, None, None, gap.gap, None, None, gap.upper_bound, one_sided]


def _with_rows_at_tau(pair: "Analysis") -> "Analysis":
    """A file holds the rows at tau, whatever the `times`."""
    if any(risk.time == pair.tau for risk in pair._risks):
        return pair
    contrasts = sorted(
        pair._contrasts + pair._contrasts_at_tau, key=lambda row: pair.causes.index(row.cause)
    )
    return replace(pair, _risks=pair._risks + pair._risks_at_tau, _contrasts=tuple(contrasts))


def _tables(result: "Analysis | Arms") -> list[Table]:
    pairs = list(map(_with_rows_at_tau, result._pairs))
    risks, *contrasts = risk_tables(pairs, narrow=True)
    tables = [replace(risks, caption=" ".join([risks.caption, *population(pairs[0])])), *contrasts]
    summary = pairs[0]._estimand.summary
    if not summary.has_time:
        tables.append(means_table(pairs))
    elif summary.at_every_time:
        tables.append(gaps_table(pairs))
    return [*tables, follow_up_table(pairs)]


def _remarks(result: "Analysis | Arms") -> list[str]:
    """The tables do not travel without the verdict and its caveats."""
    tipping = tipping_of_arms(result._pairs)
    caveats = (f"Caveat: {caveat}" for caveat in result.verdict.caveats)
    return [line for text in (result.verdict.text, *caveats, *tipping) for line in text.split("\n")]


def _as_latex(result: "Analysis | Arms") -> bytes:
    comments = "".join(f"% {printable(line)}\n" for line in _remarks(result))
    tables = "".join(f"\n{table.as_latex_on_pages()}\n" for table in _tables(result))
    return (comments + tables).encode()


def _as_word(result: "Analysis | Arms") -> bytes:
    import docx  # it is slow to import
    from docx.shared import Inches

    document = docx.Document()
    document.core_properties.author = document.core_properties.comments = ""
    document.sections[0].left_margin = document.sections[0].right_margin = Inches(1)
    for number, table in enumerate(_tables(result), 1):
        _add_word_table(document, table, number)
    document.add_paragraph()
    for line in _remarks(result):
        # Word would break a line after a hyphen.
        document.add_paragraph(re.sub(r"(?<= )-(?=\d)", "\N{MINUS SIGN}", printable(line)))
    buffer = io.BytesIO()
    document.save(buffer)
    return buffer.getvalue()


def _add_word_table(document: "Document", table: Table, number: int) -> None:
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.shared import Inches, Pt, RGBColor

    caption = document.add_paragraph(style="Caption")
    caption.add_run(printable(f"Table {number}. {table.caption}")).font.color.rgb = RGBColor(
        0, 0, 0
    )
    caption.paragraph_format.keep_with_next = True
    caption.paragraph_format.space_before, caption.paragraph_format.space_after = Pt(14), Pt(4)

    grid = document.add_table(0, len(table.header), "Table Grid")
    grid.autofit = False
    for column, inches in zip(grid.columns, _column_inches(table), strict=True):
        column.width = Inches(inches)
    for texts in (table.header, *table.rows):
        for position, (cell, text) in enumerate(zip(grid.add_row().cells, texts, strict=True)):
            paragraph = cell.paragraphs[0]
            paragraph.paragraph_format.keep_with_next = texts is table.header
            run = paragraph.add_run(printable(text))
            run.font.size, run.bold = Pt(9), texts is table.header
            if position >= table.label_columns:
                paragraph.alignment = WD_ALIGN_PARAGRAPH.RIGHT


def _column_inches(table: Table) -> list[float]:
    """Numbers and words are never broken. The columns share what room that leaves."""
    least, wanted = [], []
    for position, (heading, *cells) in enumerate(zip(table.header, *table.rows, strict=True)):
        unbroken = " ".join(cells).split() if position < table.label_columns else cells
        longest = max(map(len, [*heading.split(), *unbroken]))
        least.append(_PADDING_INCHES + _CHARACTER_INCHES * longest)
        wanted.append(max(map(len, [heading, *cells])) - longest + 1)
    spare = max(_PAGE_INCHES - sum(least), 0)
    return [own + spare * more / sum(wanted) for own, more in zip(least, wanted, strict=True)]
