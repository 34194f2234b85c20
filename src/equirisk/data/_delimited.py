"""Read CSV, TSV and whitespace tables as text, keeping each row's line number."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from itertools import islice, product
from operator import itemgetter
from typing import Any

import pandas as pd

from equirisk._errors import InputError
from equirisk._text import UNDECODED, evident_encoding, unix_lines
from equirisk.data._columns import HEADER_WITHIN, Columns, find_columns, header_score, title_note

_SEPARATORS = (",", ";", "\t", "|", " ")


def read_delimited(raw: bytes, wanted: Sequence[str], encoding: str | None) -> Columns:
    text, notes = _decode(raw, encoding)
    if "\0" in text[:100_000]:
        raise InputError("This is not a table in a format that equirisk reads. Save it as CSV.")
    lines = io.StringIO(unix_lines(text))
    top = list(islice(lines, 2 * HEADER_WITHIN))
    skip, separator = _find_header(top[:HEADER_WITHIN], wanted)
    lines.seek(0)
    reader = _reader(islice(lines, skip, None), separator)
    rows: list[Any] = []
    numbers: list[int] = []
    try:
        header = next(reader)
        row_names = _has_row_names(len(header), top[skip + reader.line_num :], separator)
        positions = [position + row_names for position in find_columns(header, wanted)]
        width, pick = len(header) + row_names, itemgetter(*positions)
        named = max(i for i, name in enumerate(header) if name.strip()) + 1 + row_names
        for fields in reader:
            if len(fields) != width or not fields[positions[0]].strip():
                if not "".join(fields).strip():
                    continue
                if len(fields) <= max(positions) and separator != " ":
                    fields = [""] * width  # cut short, so it is reported as incomplete
                elif len(fields) < named or "".join(fields[width:]).strip():
                    raise InputError(
                        f"Line {skip + reader.line_num} has {len(fields)} fields, but the header "
                        f"on line {skip + 1} calls for {width}. Mend or remove the line; a value "
                        f"that holds {separator!r} needs quotes."
                    )
            rows.append(pick(fields))
            numbers.append(reader.line_num + skip)
    except csv.Error as error:
        line = (numbers[-1] if numbers else skip) + 1
        raise InputError(f"Cannot read on from line {line}: {error}. Check its quotes.") from None
    frame = pd.DataFrame(rows, index=numbers, columns=wanted, dtype=object)
    return Columns(frame, "line", untyped=True, notes=notes + title_note(top[:skip]))


def _reader(lines: Iterable[str], separator: str) -> Any:
    if separator == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    else:
        padding = re.compile(rf'" +(?={re.escape(separator)}|$)')  # after a closing quote
        lines = (padding.sub('"', line) if '" ' in line else line for line in lines)
    # Without `strict`, an unclosed quote would swallow every row after it.
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)


def _split(line: str, separator: str) -> list[str]:
    try:
        return list(next(_reader([line], separator), []))
    except csv.Error:
        return []


def _find_header(lines: list[str], wanted: Sequence[str]) -> tuple[int, str]:
    """Return the number of lines above the header, and the separator."""
    if not "".join(lines).strip():
        raise InputError("The file is empty.")
    following = [*lines[1:], ""]

    def score(choice: tuple[int, str]) -> tuple[int, bool, bool, int]:
        number, separator = choice
        fields, below = _split(lines[number], separator), _split(following[number], separator)
        matches, filled = header_score(fields, wanted)
        fits = filled > 2 and 0 <= len(below) - len(fields) <= 1  # a title may name columns too
        return matches, fits, separator != " " and filled > 2, -number

    number, separator = max(product(range(len(lines)), _SEPARATORS), key=score)
    return lines.index(lines[number]), separator  # rows above a repeated header are no title


def _has_row_names(width: int, lines: list[str], separator: str) -> bool:
    """R writes a name in front of each row, and none in the header."""
    lines = [line for line in lines if line.strip()]
    rows = [_split(line, separator) for line in lines]
    return (
        all(len(row) == width + 1 for row in rows)
        and any(row[-1].strip() for row in rows)
        and len({row[0] for row in rows}) == len(rows)
        # Bare decimal commas also add a field to every row; R would have quoted the name.
        and (separator != "," or all(line.startswith('"') for line in lines))
    )


def _decode(raw: bytes, encoding: str | None) -> tuple[str, tuple[str, ...]]:
    known = encoding or evident_encoding(raw)
    try:
        return raw.decode(known or "utf-8"), ()
    except LookupError:
        raise InputError(f"There is no encoding {encoding!r}. Try utf-8 or cp1252.") from None
    except UnicodeError as error:
        if known:
            raise InputError(f"The file is not valid {known} ({error}). Set --encoding.") from None
        _refuse_damaged_utf8(raw)
    guess = _guess_code_page(raw)
    try:
        note = (
            f"The file is not UTF-8 and was read as {guess}. If labels look wrong, set --encoding."
        )
        return raw.decode(guess), (note,)
    except UnicodeError:
        raise InputError(
            "Cannot tell the file's encoding. Set --encoding, or save it as UTF-8."
        ) from None


def _refuse_damaged_utf8(raw: bytes) -> None:
    """Read in a code page, a UTF-8 file with a few bad bytes would spell one label in two ways."""
    text = raw.decode("utf-8", errors="replace")
    bad = text.count(UNDECODED)
    if len(text) - len(text.encode("ascii", errors="ignore")) > 2 * bad:
        line = text.count("\n", 0, text.index(UNDECODED)) + 1
        raise InputError(
            f"The file is UTF-8 but for {bad} byte(s), first in line {line}. Retype that value."
        )


def _guess_code_page(raw: bytes) -> str:
    from charset_normalizer import from_bytes

    telling = islice((line for line in io.BytesIO(raw) if not line.isascii()), 500)
    matches = from_bytes(b"".join(telling))
    best = matches.best()
    # A few accents fit many code pages equally well, and the Western one is the most common.
    if best is None or any(
        "cp1252" in match.could_be_from_charset and match.chaos <= best.chaos + 0.1
        for match in matches
    ):
        return "cp1252"
    return best.encoding
