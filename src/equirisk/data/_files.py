"""Open a data file of any supported format, within the limit on size."""

import bz2
import gzip
import hashlib
import io
import lzma
import os
import zlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from equirisk._errors import InputError
from equirisk.data import _formats
from equirisk.data._columns import Columns
from equirisk.data._delimited import read_delimited
from equirisk.data._formats import MAX_FILE_BYTES, too_large

_COMPRESSION: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ": lzma.open,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
}


def read_columns(
    path: str | os.PathLike[str], wanted: Sequence[str], encoding: str | None, table: str | None
) -> Columns:
    """Read the wanted columns. The format is told from the content, since names often lie."""
    raw, checksum = _contents(Path(path).expanduser())
    columns = _read(raw, path, wanted, encoding, table)
    return replace(columns, file=(Path(path).name, checksum))


def _read(
    raw: bytes, path: object, wanted: Sequence[str], encoding: str | None, table: str | None
) -> Columns:
    kind = _format(raw)
    if table is not None and kind not in ("spreadsheet", "R"):
        raise InputError("--table picks a sheet or an R object, and this file has neither.")
    if kind == "text":
        return read_delimited(raw, wanted, encoding)
    try:
        if kind == "spreadsheet":
            return _formats.read_spreadsheet(raw, wanted, table)
        if kind == "R":
            return _formats.read_r(raw, wanted, table, encoding)
        return _formats.read_statistical(raw, kind, wanted, encoding)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        raise InputError(
            f"Cannot read {path} as a {kind} file ({str(error)[:200] or type(error).__name__}). "
            "Save it again, or as CSV."
        ) from None


def _contents(path: Path) -> tuple[bytes, str]:
    try:
        if path.stat().st_size > MAX_FILE_BYTES:
            raise too_large()
        with path.open("rb") as file:
            raw = _within_limit(file)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    checksum = hashlib.sha256(raw).hexdigest()
    for _ in range(2):  # an R file is compressed already, and may have been gzipped again
        for mark, opener in _COMPRESSION.items():
            if raw.startswith(mark):
                try:
                    raw = _within_limit(opener(io.BytesIO(raw)))
                except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
                    raise InputError(f"{path} is damaged ({error}). Copy it again.") from None
    return raw, checksum


def _within_limit(file: Any) -> bytes:
    raw: bytes = file.read(MAX_FILE_BYTES + 1)
    if len(raw) > MAX_FILE_BYTES:
        raise too_large()
    return raw


def _format(raw: bytes) -> str:
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return "spreadsheet"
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
