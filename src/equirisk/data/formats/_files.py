"""Open a data file of any supported format, within the limit on size."""

import bz2
import gzip
import hashlib
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from equirisk._errors import InputError, listing
from equirisk.data._columns import MAX_FILE_BYTES, Columns, Request, too_large
from equirisk.data.formats._delimited import read_delimited
from equirisk.data.formats._parquet import read_parquet
from equirisk.data.formats._r import read_r
from equirisk.data.formats._spreadsheet import read_spreadsheet
from equirisk.data.formats._statistical import read_statistical

_COMPRESSION: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ": lzma.open,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
}
_READERS = {
    "text": read_delimited,
    "spreadsheet": read_spreadsheet,
    "R": read_r,
    "Parquet": read_parquet,
}
_NO_TABLE = re.compile(r"/$|(^|/)(\.|__MACOSX/|(readme|licen[cs]e)[^/]*$)|\.(pdf|md|docx?)$", re.I)


def file_reader(name: str | os.PathLike[str]) -> Callable[[Request], Columns]:
    """Take in the file once, since a pipe cannot be read again."""
    return partial(_read_columns, name, _contents(Path(name).expanduser()))


def _read_columns(name: str | os.PathLike[str], raw: bytes, request: Request) -> Columns:
    """Read the wanted columns. The format is told from the content, since names often lie."""
    path = Path(name).expanduser()
    file = path.name, hashlib.sha256(raw).hexdigest()
    raw, notes = _decompressed(raw, path), tuple[str, ...]()
    kind = _format(raw)
    try:
        if kind == "zip":
            raw, member, request = _member(raw, request)
            raw, notes = _decompressed(raw, path), (f"Read {member!r} from the archive.",)
            kind = _format(raw)
        if request.table is not None and kind not in ("spreadsheet", "R", "xport"):
            raise InputError("--table picks one of several tables, and this file has only one.")
        if kind in _READERS:
            columns = _READERS[kind](raw, request)
        else:
            columns = read_statistical(raw, kind, request, path)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        raise InputError(
            f"Cannot read {name} as a {kind} file ({str(error)[:200] or type(error).__name__}). "
            "Save it again, or as CSV."
        ) from None
    return replace(columns, notes=notes + columns.notes, file=file)


def _contents(path: Path) -> bytes:
    try:
        if path.stat().st_size > MAX_FILE_BYTES:
            raise too_large()
        with path.open("rb") as file:
            return _within_limit(file)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None


def _decompressed(raw: bytes, path: Path) -> bytes:
    for _ in range(2):  # an R file is compressed already, and may have been gzipped again
        for mark, opener in _COMPRESSION.items():
            if raw.startswith(mark):
                try:
                    raw = _within_limit(opener(io.BytesIO(raw)))
                except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
                    raise InputError(f"{path} is damaged ({error}). Copy it again.") from None
    return raw


def _member(raw: bytes, request: Request) -> tuple[bytes, str, Request]:
    """Take the one file out of a zip archive."""
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        names = [name for name in archive.namelist() if not _NO_TABLE.search(name)]
        if request.table in names:
            names, request = [request.table], replace(request, table=None)
        if len(names) != 1:
            raise InputError(
                f"The archive holds {len(names)} files: {listing(names)}. Pick one with --table."
            )
        with archive.open(names[0]) as member:
            content = _within_limit(member)
    if _format(content) == "zip":
        raise InputError("The archive holds another archive. Unpack it first.")
    return content, names[0], request


def _within_limit(file: Any) -> bytes:
    raw: bytes = file.read(MAX_FILE_BYTES + 1)
    if len(raw) > MAX_FILE_BYTES:
        raise too_large()
    return raw


def _format(raw: bytes) -> str:
    if raw.startswith(b"PK\x03\x04"):
        with suppress(zipfile.BadZipFile), zipfile.ZipFile(io.BytesIO(raw)) as archive:
            if any(name.startswith(("xl/", "content.xml")) for name in archive.namelist()):
                return "spreadsheet"
        return "zip"
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        return "spreadsheet"
    if raw.startswith(b"PAR1") and raw.endswith(b"PAR1"):
        return "Parquet"
    if b"SPSSPORT" in raw[:600].replace(b"\r", b"").replace(b"\n", b""):
        return "por"
    if raw.startswith(
        (b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n", b"X\n\0\0", b"A\n2\n", b"A\n3\n")
    ):
        return "R"
    if raw.startswith((b"$FL2", b"$FL3")):
        return "sav"
    # Stata before version 13 starts with its release, the byte order and the number 1.
    if raw.startswith(b"<stata_dta>") or (
        b"h" <= raw[:1] <= b"s" and raw[1:3] in (b"\1\1", b"\2\1")
    ):
        return "dta"
    if raw[12:16] == b"\xc2\xea\x81\x60":
        return "sas7bdat"
    return "xport" if raw.startswith(b"HEADER RECORD*******LIB") else "text"
