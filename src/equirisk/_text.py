"""Decode text files however an editor saved them."""

import codecs
from pathlib import Path

from equirisk._errors import InputError

_MAX_SETTINGS_BYTES = 10 * 2**20
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),  # starts with the UTF-16 mark, so it goes first
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]
UNDECODED = "\N{REPLACEMENT CHARACTER}"


def evident_encoding(raw: bytes) -> str | None:
    """Name the encoding that a byte-order mark, or the zero bytes of UTF-16, give away."""
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    even, odd = raw[:4096:2], raw[1:4096:2]
    if odd.count(0) > len(odd) / 2 > 4 * even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > 4 * odd.count(0):
        return "utf-16-be"
    return None


def unix_lines(text: str) -> str:
    """Unify line ends, and drop the marks that Windows tools leave at either end."""
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")


def read_settings_text(path: Path) -> str:
    """Read a job or cluster file. Bytes of a legacy code page become `UNDECODED`.

    They do no harm in a comment; the caller refuses them in a value.
    """
    try:
        with path.open("rb") as file:
            raw = file.read(_MAX_SETTINGS_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    text = unix_lines(raw.decode(evident_encoding(raw) or "utf-8", errors="replace"))
    if len(raw) > _MAX_SETTINGS_BYTES or "\0" in text:
        raise InputError(f"{path} is not a text file of settings (at most 10 MiB).")
    return text


def refuse_undecoded(settings: object, path: Path) -> None:
    if UNDECODED in repr(settings):
        raise InputError(f"{path} has a name or value in an unknown encoding. Save it as UTF-8.")
