"""Lay out rows of text for a terminal, HTML, Markdown, LaTeX or CSV. Labels stay text."""

import csv
import html
import io
import re
import textwrap
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

_GREEK = "alpha beta gamma delta epsilon kappa mu pi sigma tau chi omega".split()
_SIGNS = {
    "≤": "le",
    "≥": "ge",
    "≠": "ne",
    "≈": "approx",
    **{unicodedata.lookup(f"GREEK SMALL LETTER {name}"): name for name in _GREEK},
}
_PAGE_CHARACTERS, _PADDING_CHARACTERS = 84, 3  # in small type, on LaTeX's standard page
_PAGE_LINES = 34  # of a table's rows, which leaves room for its caption and headings
_LATEX = str.maketrans(
    {
        **{character: f"\\{character}" for character in "&%$#_{}"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        # After a row's closing backslashes, these would be read as its argument.
        "[": "{[}",
        "*": "{*}",
        # Without a package, LaTeX knows these only as mathematics.
        **{sign: f"$\\{name}$" for sign, name in _SIGNS.items()},
        "\N{MINUS SIGN}": "$-$",
    }
)


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    label_columns: int = 1  # these are set left, the others right
    caption: str = ""

    @property
    def width(self) -> int:
        """As text, in characters."""
        columns = zip(self.header, *self.rows, strict=True)
        return sum(max(map(len, column)) + 2 for column in columns) - 2

    def with_columns(self, columns: Sequence[int]) -> "Table":
        header, *rows = ([row[column] for column in columns] for row in (self.header, *self.rows))
        labels = sum(column < self.label_columns for column in columns)
        return Table(header, rows, labels, self.caption)

    def as_text(self) -> str:
        lines = [[printable(cell) for cell in row] for row in (self.header, *self.rows)]
        widths = [max(map(_width, column)) for column in zip(*lines, strict=True)]
        lines.insert(1, ["-" * width for width in widths])
        text = [printable(self.caption)] if self.caption else []
        for line in lines:
            padding = [" " * (w - _width(cell)) for cell, w in zip(line, widths, strict=True)]
            cells = (
                cell + pad if column < self.label_columns else pad + cell
                for column, (cell, pad) in enumerate(zip(line, padding, strict=True))
            )
            text.append("  ".join(cells).rstrip())
        return "\n".join(text)

    def as_markdown(self) -> str:
        lines = [[_markdown(cell) for cell in row] for row in (self.header, *self.rows)]
        lines.insert(1, self._by_alignment(":--", "--:"))
        table = "\n".join(f"| {' | '.join(line)} |" for line in lines)
        return f"{_markdown(self.caption)}\n\n{table}" if self.caption else table

    def as_latex(self) -> str:
        return self._latex_float("small", self.caption, [self.header], self.rows)

    def as_latex_on_pages(self) -> str:
        """In smaller type, with headings and labels broken, and continued if it is too long."""
        widths = self._widths_on_a_page()
        pages: list[list[Sequence[str]]] = [[]]
        for row in self.rows:
            lines = _in_lines(row, widths)
            if pages[-1] and len(pages[-1]) + len(lines) > _PAGE_LINES:
                pages.append([])
            pages[-1] += lines
        header, floats = _in_lines(self.header, widths), []
        for number, lines in enumerate(pages):
            caption = f"{self.caption} Continued." if number else self.caption
            floats.append(self._latex_float("footnotesize", caption, header, lines))
        return "\n\n".join(floats)

    def _latex_float(
        self,
        size: str,
        caption: str,
        header: Sequence[Sequence[str]],
        rows: Sequence[Sequence[str]],
    ) -> str:
        def line(cells: Sequence[str]) -> str:
            return " & ".join(printable(cell).translate(_LATEX) for cell in cells) + r" \\"

        return "\n".join(
            [
                r"\begin{table}",
                rf"\centering\{size}",
                rf"\caption{{{printable(caption).translate(_LATEX)}}}",
                rf"\begin{{tabular}}{{{''.join(self._by_alignment('l', 'r'))}}}",
                r"\hline",
                *map(line, header),
                r"\hline",
                *map(line, rows),
                r"\hline",
                r"\end{tabular}",
                r"\end{table}",
            ]
        )

    def as_html(self) -> str:
        def row(tag: str, cells: Sequence[str]) -> str:
            aligned = zip(cells, self._by_alignment("left", "right"), strict=True)
            tags = (f'<{tag} style="text-align:{a}">{html.escape(c)}</{tag}>' for c, a in aligned)
            return f"<tr>{''.join(tags)}</tr>"

        caption = ""
        if self.caption:
            caption = f'<caption style="text-align:left">{html.escape(self.caption)}</caption>'
        body = "\n".join(row("td", cells) for cells in self.rows)
        parts = f"{caption}<thead>{row('th', self.header)}</thead><tbody>\n{body}\n</tbody>"
        return f'<div style="overflow-x:auto"><table>{parts}</table></div>'

    def _widths_on_a_page(self) -> list[int]:
        """In characters. The widest labels give way, but no word or number is broken."""
        widths, least = [], []
        for heading, *cells in zip(self.header, *self.rows, strict=True):
            least.append(max(map(len, " ".join([heading, *cells]).split()), default=1))
            widths.append(max([least[-1], *map(len, cells)]))
        while sum(widths) + _PADDING_CHARACTERS * len(widths) > _PAGE_CHARACTERS:
            can_shrink = [i for i in range(self.label_columns) if widths[i] > least[i]]
            if not can_shrink:
                break
            widths[max(can_shrink, key=widths.__getitem__)] -= 1
        return widths

    def _by_alignment(self, left: str, right: str) -> list[str]:
        return [left] * self.label_columns + [right] * (len(self.header) - self.label_columns)


def _in_lines(cells: Sequence[str], widths: Sequence[int]) -> list[Sequence[str]]:
    """Break one row into as many as its cells need."""
    pairs = zip(cells, widths, strict=True)
    columns = [textwrap.wrap(cell, width, break_on_hyphens=False) for cell, width in pairs]
    return list(zip_longest(*columns, fillvalue=""))


Block = str | Table  # a paragraph, whose lines stay apart, or a table


def blocks_as_text(blocks: Iterable[Block]) -> str:
    def paragraph(text: str) -> str:
        lines = (printable(line) for line in text.split("\n"))
        return "\n".join(
            textwrap.fill(line, 100, subsequent_indent="  ", break_on_hyphens=False)
            for line in lines
        )

    return "\n\n".join(paragraph(b) if isinstance(b, str) else b.as_text() for b in blocks)


def blocks_as_html(blocks: Iterable[Block]) -> str:
    def paragraph(text: str) -> str:
        return f"<p>{'<br>'.join(map(html.escape, text.splitlines()))}</p>"

    return "\n".join(paragraph(b) if isinstance(b, str) else b.as_html() for b in blocks)


def csv_text(rows: Iterable[Sequence[object]]) -> str:
    """Write CSV in which a spreadsheet runs no label as a formula, and NaN is an empty field."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for row in rows:
        writer.writerow(_csv_field(value) for value in row)
    return text.getvalue().removesuffix("\n")


def hazard_text(cause: Any, digits: int = 6) -> str:
    """A hazard as a job spells it, a number or a table, in one line."""
    if not isinstance(cause, dict):
        return f"{cause:.{digits}g}"
    lists = {k: v if isinstance(v, list) else [v] for k, v in cause.items() if k != "type"}
    values = (f"{key} {' '.join(f'{x:.{digits}g}' for x in v)}" for key, v in lists.items() if v)
    return f"{cause['type']}({', '.join(values)})"


def printable(text: str) -> str:
    """Show control characters in a label instead of sending them to the terminal."""
    return re.sub(
        r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]", lambda match: repr(match[0])[1:-1], text
    )


def _csv_field(value: object) -> object:
    if isinstance(value, str):
        return f"'{value}" if value.lstrip()[:1] in set("=+-@") else value
    return value if value == value else ""


def _markdown(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|&$~#]", r"\\\g<0>", text)


def _width(text: str) -> int:
    return sum(
        (2 if unicodedata.east_asian_width(c) in "WF" else 1) - bool(unicodedata.combining(c))
        for c in text
    )
