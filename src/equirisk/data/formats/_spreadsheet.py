"""Read spreadsheets."""

import io
import posixpath
import re
import zipfile
from contextlib import suppress
from xml.etree import ElementTree

import pandas as pd

from equirisk.data._columns import (
    HEADER_WITHIN,
    MAX_CELLS,
    MAX_FILE_BYTES,
    Columns,
    Request,
    choose_table,
    header_score,
    take_columns,
    title_note,
    too_large,
)


def read_spreadsheet(raw: bytes, request: Request) -> Columns:
    from python_calamine import CalamineWorkbook

    if raw.startswith(b"PK"):
        _check_unpacked_size(raw)
    workbook = CalamineWorkbook.from_filelike(io.BytesIO(raw))
    sheets, tops = {}, {}
    for name in workbook.sheet_names:
        if rows := workbook.get_sheet_by_name(name).to_python(skip_empty_area=False):
            scores = [header_score(row, request.wanted) for row in rows[:HEADER_WITHIN]]
            sheets[name], tops[name] = rows, scores.index(max(scores))
    name, notes = choose_table({n: sheets[n][tops[n]] for n in sheets}, request, "sheet")
    rows, top = sheets[name], tops[name]
    notes += title_note(" ".join(map(str, row)) for row in rows[:top])
    sheet = pd.DataFrame(rows[top + 1 :], range(top + 2, len(rows) + 1), rows[top], dtype=object)
    sheet = sheet[(sheet.map(lambda cell: str(cell).strip()) != "").any(axis=1)]
    if hidden := sheet.index.isin(_hidden_rows(raw, name)).sum():
        notes += (
            f"{hidden:,} rows are hidden or filtered out in the sheet, and are used all the same. "
            "Choose rows with --where.",
        )
    return Columns(take_columns(sheet, request), untyped=True, notes=notes)


def _hidden_rows(raw: bytes, sheet: str) -> list[int]:
    """The reading library does not tell them; only xlsx files are searched."""
    with (
        suppress(zipfile.BadZipFile, KeyError, StopIteration),
        zipfile.ZipFile(io.BytesIO(raw)) as book,
    ):
        sheets, links = (
            ElementTree.fromstring(book.read(f"xl/{part}")).iter()
            for part in ("workbook.xml", "_rels/workbook.xml.rels")
        )
        entry = next(e for e in sheets if e.tag.endswith("}sheet") and e.get("name") == sheet)
        link = next(value for key, value in entry.items() if key.endswith("}id"))
        target = next(e.attrib["Target"] for e in links if e.get("Id") == link)
        content = book.read(posixpath.join("xl", target).lstrip("/"))
        tags = re.findall(rb'<(?:\w+:)?row\b[^>]*\bhidden="(?:1|true)"[^>]*>', content)
        return [int(number) for tag in tags for number in re.findall(rb'\br="(\d+)"', tag)]
    return []


def _check_unpacked_size(raw: bytes) -> None:
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
            raise too_large()
        for name in archive.namelist():
            # One stray cell far away makes the reader allocate the whole rectangle.
            with archive.open(name) as member:
                corner = re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', member.read(4096))
            if corner:
                columns = sum((letter - 64) * 26**i for i, letter in enumerate(corner[1][::-1]))
                if columns * int(corner[2]) > MAX_CELLS:
                    raise too_large()
