"""Read the files of Stata, SPSS and SAS."""

import re
import tempfile
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from equirisk.data._clock import DAY_SECONDS, as_dates, as_durations
from equirisk.data._columns import MAX_CELLS, Columns, Request, choose_table, numbered, too_large

_Formats = list[tuple[str, Callable[[Any], Any]]]
_SPSS_FORMATS: _Formats = [
    (r"[AEJS]?DATE|YMDHMS|QYR|MOYR|WKYR", partial(as_dates, unit=1, epoch="1582-10-14")),
    (r"[DM]?TIME", as_durations),
]
_SAS_FORMATS: _Formats = [
    (
        r"DATETIME|DATEAMPM|DT[A-Z]|(E|B|IS)8601(D[NTXZ]|LX)|NLDATM|MDYAMPM|[A-Z]{3}DFDT",
        partial(as_dates, unit=1, epoch="1960-01-01"),
    ),
    (r"TIME|HHMM|HOUR|MMSS|TOD|(E|B|IS)8601(T[MXZ]|LZ)|NLTIM", as_durations),
    (
        r"DATE|DDMMYY|MMDDYY|YYMM|MMYY|MONYY|YYMON|YYQ|JULIAN|WORDDAT|WEEKDAT|(E|B|IS)8601DA"
        r"|NLDATE|[A-Z]{3}DF(DD|DE|MY|WDX|WKX)|NENGO|MINGUO",
        partial(as_dates, unit=DAY_SECONDS, epoch="1960-01-01"),
    ),
]


def _stata_months(periods: Any, months: int) -> Any:
    start = np.datetime64("1960-01") + (periods * months).astype("timedelta64[M]")
    return start.astype("datetime64[us]")


# A display format says what a number means; the library knows only the commonest ones.
_FORMATS: dict[str, _Formats] = {
    "dta": [
        (r"%-?t?d", partial(as_dates, unit=DAY_SECONDS, epoch="1960-01-01")),
        (r"%-?tc", partial(as_dates, unit=0.001, epoch="1960-01-01")),
        (r"%-?tm", partial(_stata_months, months=1)),
        (r"%-?tq", partial(_stata_months, months=3)),
        (r"%-?th", partial(_stata_months, months=6)),
    ],
    "sav": _SPSS_FORMATS,
    "por": _SPSS_FORMATS,
    "sas7bdat": _SAS_FORMATS,
    "xport": _SAS_FORMATS,
}
_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(ER|V8) +HEADER RECORD")
_RECORD = 80  # bytes


def read_statistical(raw: bytes, kind: str, request: Request, path: Path) -> Columns:
    with tempfile.TemporaryDirectory() as folder:
        files: dict[str, Path] = {}
        for name, content in (_transport_members(raw) if kind == "xport" else {"": raw}).items():
            files[name] = Path(folder, str(len(files)))
            files[name].write_bytes(content)
        headers = {
            name: _read(kind, file, request, metadataonly=True)[1] for name, file in files.items()
        }
        name, notes = choose_table(
            {n: h.column_names for n, h in headers.items()}, request, "data set"
        )
        options = _catalog(path) if kind == "sas7bdat" else {}
        try:
            columns = _columns(kind, files[name], headers[name], request, options)
        except Exception:  # a column that nobody asked for must not stop the reading
            plain = replace(request, is_telling=lambda name: False, n_spare=0)
            columns = _columns(kind, files[name], headers[name], plain, {})
    return replace(columns, notes=notes + columns.notes)


def _columns(
    kind: str, file: Path, header: Any, request: Request, options: dict[str, Any]
) -> Columns:
    names = {
        asked: header.column_names[i] for asked, i in request.positions(header.column_names).items()
    }
    if (header.number_rows or 0) * len(names) > MAX_CELLS:
        raise too_large()
    frame, about, notes = _read(kind, file, request, usecols=list(set(names.values())), **options)
    values = {}
    for asked, name in names.items():
        values[asked], shown_as = frame[name], str(about.original_variable_types.get(name))
        for pattern, convert in _FORMATS[kind] if frame[name].dtype.kind in "if" else ():
            if re.match(pattern, shown_as, re.IGNORECASE):
                values[asked] = convert(frame[name].to_numpy(float))
                break
    labels = {asked: about.variable_value_labels.get(name, {}) for asked, name in names.items()}
    return Columns(numbered(pd.DataFrame(values)), value_labels=labels, notes=notes)


def _read(kind: str, file: Path, request: Request, **options: Any) -> tuple[Any, ...]:
    """Return the frame, its metadata, and a note on the encoding."""
    import pyreadstat

    read = partial(
        getattr(pyreadstat, f"read_{kind}"), str(file), disable_datetime_conversion=True, **options
    )
    if kind == "por":
        return *read(), ()
    try:
        return *read(encoding=request.encoding), ()
    except (UnicodeError, pyreadstat.ReadstatError):
        if request.encoding:
            raise
    try:
        guess, (frame, about) = "cp1252", read(encoding="cp1252")
    except pyreadstat.ReadstatError:  # five bytes mean nothing there
        guess, (frame, about) = "latin1", read(encoding="latin1")
    return (
        frame,
        about,
        (f"The file's text was read as {guess}. If labels look wrong, set --encoding.",),
    )


def _transport_members(raw: bytes) -> dict[str, bytes]:
    """Split a transport file into one for each data set; the library would run them together."""
    starts = [found.start() for found in _MEMBER.finditer(raw) if found.start() % _RECORD == 0]
    members: dict[str, bytes] = {}
    for start, stop in zip(starts, [*starts[1:], len(raw)], strict=False):
        length = 32 if b"MEMBV8" in raw[start : start + _RECORD] else 8
        name = raw[start + 2 * _RECORD + 8 :][:length].decode("latin1").strip()
        name = f"{name}{len(members) + 1}" if name in members else name
        members[name] = raw[: starts[0]] + raw[start:stop]
    return members or {"": raw}


def _catalog(path: Path) -> dict[str, Any]:
    """SAS keeps value labels in a file of their own, beside the data."""
    for catalog in (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat")):
        if catalog.is_file():
            return {"catalog_file": str(catalog)}
    return {}
