"""Spreadsheets, R data and the files of Stata, SPSS and SAS, each through its own library."""

import io
import re
import tempfile
import warnings
import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from equirisk._errors import InputError, listing, suggestion
from equirisk.data._columns import (
    HEADER_WITHIN,
    Columns,
    count_matches,
    find_columns,
    header_score,
    take_columns,
    title_note,
)

MAX_FILE_BYTES = 256 * 2**20  # also after decompression
_MAX_CELLS = 50_000_000  # for formats whose library unpacks them
_DAYS = {"secs": 1 / 86400, "mins": 1 / 1440, "hours": 1 / 24, "days": 1, "weeks": 7}


def too_large() -> InputError:
    return InputError(
        f"The data exceed the limit of {MAX_FILE_BYTES // 2**20} MiB after decompression, or "
        f"{_MAX_CELLS:,} cells. Save only the three columns needed, or pass a DataFrame in Python."
    )


def read_spreadsheet(raw: bytes, wanted: Sequence[str], table: str | None) -> Columns:
    from python_calamine import CalamineWorkbook

    if raw.startswith(b"PK"):
        _check_unpacked_size(raw)
    workbook = CalamineWorkbook.from_filelike(io.BytesIO(raw))
    sheets = {}
    for name in workbook.sheet_names:
        rows = workbook.get_sheet_by_name(name).to_python(skip_empty_area=False)
        if rows:
            scores = [header_score(row, wanted) for row in rows[:HEADER_WITHIN]]
            top = scores.index(max(scores))
            numbers = range(top + 2, len(rows) + 1)
            sheets[name] = pd.DataFrame(rows[top + 1 :], numbers, rows[top], dtype=object)
            sheets[name].attrs["title"] = title_note(" ".join(map(str, r)) for r in rows[:top])
    sheet, notes = _choose_table(sheets, wanted, table, "sheet")
    notes += sheet.attrs["title"]
    filled = (sheet.map(lambda cell: str(cell).strip()) != "").any(axis=1)
    return Columns(take_columns(sheet[filled], wanted), untyped=True, notes=notes)


def _check_unpacked_size(raw: bytes) -> None:
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
            raise too_large()
        if not any(name.startswith(("xl/", "content.xml")) for name in archive.namelist()):
            raise InputError("This is a zip archive, not a spreadsheet. Unpack it first.")
        for name in archive.namelist():
            # One stray cell far away makes the reader allocate the whole rectangle.
            with archive.open(name) as member:
                corner = re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', member.read(4096))
            if corner:
                columns = sum((letter - 64) * 26**i for i, letter in enumerate(corner[1][::-1]))
                if columns * int(corner[2]) > _MAX_CELLS:
                    raise too_large()


def read_r(raw: bytes, wanted: Sequence[str], table: str | None, encoding: str | None) -> Columns:
    import rdata

    def days(values: Any, attributes: Mapping[str, Any]) -> Any:
        unit = _DAYS[str(attributes["units"][0])] if "units" in attributes else 1
        return pd.to_timedelta(np.ma.filled(values * float(unit), np.nan), unit="D")

    epoch = pd.Timestamp(0)
    constructors = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "difftime": days,
        "Date": lambda values, _: epoch + days(values, {}),
        "POSIXct": lambda values, _: epoch + days(values, {"units": ["secs"]}),
    }
    with warnings.catch_warnings():
        warnings.simplefilter(
            "ignore"
        )  # about classes such as tibble, which it reads as their base
        parsed = rdata.parser.parse_data(raw, extension=".rda" if raw[:2] == b"RD" else ".rds")
        content = rdata.conversion.convert(
            parsed, constructors, default_encoding=encoding or "utf-8"
        )
    objects = content if isinstance(content, dict) else {"data": content}
    frames = {
        str(name): value for name, value in objects.items() if isinstance(value, pd.DataFrame)
    }
    frame, notes = _choose_table(frames, wanted, table, "data frame")
    return Columns(_numbered(take_columns(frame, wanted)), notes=notes)


def read_statistical(raw: bytes, kind: str, wanted: Sequence[str], encoding: str | None) -> Columns:
    import pyreadstat

    read = getattr(pyreadstat, f"read_{kind}")
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "data")
        copy.write_bytes(raw)
        _, about = read(str(copy), metadataonly=True, encoding=encoding)
        if (about.number_rows or 0) * len(wanted) > _MAX_CELLS:
            raise too_large()
        names = [about.column_names[i] for i in find_columns(about.column_names, wanted)]
        frame, about = read(str(copy), usecols=names, encoding=encoding)
    labels = {
        asked: about.variable_value_labels.get(name, {})
        for asked, name in zip(wanted, names, strict=True)
    }
    return Columns(_numbered(frame[names].set_axis(wanted, axis=1)), value_labels=labels)


def _numbered(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.set_axis(range(1, len(frame) + 1))


def _choose_table(
    tables: Mapping[str, pd.DataFrame], wanted: Sequence[str], name: str | None, kind: str
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    if not tables:
        raise InputError(f"The file holds no {kind} with data.")
    if name is None:
        matches = {key: count_matches(table.columns, wanted) for key, table in tables.items()}
        complete = [key for key in tables if matches[key] == len(wanted)]
        if len(complete) > 1:
            raise InputError(
                f"More than one {kind} has these columns: {listing(complete)}. Pick one with "
                "--table."
            )
        name = max(tables, key=matches.__getitem__)
    elif name not in tables:
        raise InputError(f"There is no {kind} {name!r}. {suggestion(name, tables)}")
    return tables[name], (f"Read the {kind} {name!r}.",) if len(tables) > 1 else ()
