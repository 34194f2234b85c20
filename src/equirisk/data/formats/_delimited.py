"""Read CSV, TSV and whitespace tables as text, keeping each row's line number."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice, product
from operator import itemgetter
from typing import Any

import numpy as np
import pandas as pd

from equirisk._errors import InputError
from equirisk._text import UNDECODED, evident_encoding, unix_lines
from equirisk.data._columns import (
    HEADER_WITHIN,
    MAX_FILE_BYTES,
    Columns,
    Request,
    header_score,
    title_note,
)

_SEPARATORS = (",", ";", "\t", "|", " ")


def read_delimited(raw: bytes, request: Request) -> Columns:
    text, notes, damaged = _decode(raw, request.encoding)
    if "\0" in text[:100_000]:
        raise InputError("This is not a table in a format that equirisk reads. Save it as CSV.")
    text, before = unix_lines(text), csv.field_size_limit(MAX_FILE_BYTES)
    try:
        columns = _read(text, request)
    except InputError as first:
        if '\\"' not in text:
            raise
        try:  # R's write.table puts a backslash before a quote, where others double it
            columns = _read(text.replace('\\"', '""'), request)
        except InputError:
            raise first from None
    finally:
        csv.field_size_limit(before)
    for name in request.needed(columns.frame) if damaged else ():
        if (bad := columns.frame[name].str.contains(UNDECODED).to_numpy(bool)).any():
            raise InputError(
                f"The file is UTF-8 but for some bytes, in {columns.where(bad)}. "
                f"Retype {name!r} there."
            )
    return replace(columns, notes=notes + columns.notes)


def _read(text: str, request: Request) -> Columns:
    lines = io.StringIO(text)
    top = list(islice(lines, 2 * HEADER_WITHIN))
    skip, separator = _find_header(top[:HEADER_WITHIN], request.wanted)
    lines.seek(0)
    reader = _reader(islice(lines, skip, None), separator)
    cells: list[str] = []
    numbers: list[int] = []
    spans, line = [], skip  # records of several lines; the last line read
    try:
        header = next(reader)
        line = skip + reader.line_num
        row_names = _has_row_names(len(header), top[line:], separator)
        found = request.positions(header)
        positions = [position + row_names for position in found.values()]
        width, pick = len(header) + row_names, itemgetter(0, *positions)  # always a tuple
        needed = max(positions[: len(request.needed(header))])
        named = max(i for i, name in enumerate(header) if name.strip()) + 1 + row_names
        if line > skip + 1:
            spans.append((skip + 1, line))
        for fields in reader:
            first, line = line + 1, skip + reader.line_num
            if line > first:
                spans.append((first, line))
            if len(fields) != width or not fields[positions[0]].strip():
                if not "".join(fields).strip():
                    continue
                if len(fields) <= needed and separator != " ":
                    fields = ["NA"] * width  # cut short, so it is reported as incomplete
                elif len(fields) < named or "".join(fields[width:]).strip():
                    _refuse_swallowed_rows(text, spans[-1:], separator, named, positions[0])
                    raise InputError(
                        f"Line {line} has {len(fields)} fields, but the header on line {skip + 1} "
                        f"calls for {width}. Mend or remove the line; a value that holds "
                        f"{separator!r} needs quotes."
                    )
                fields += [""] * (width - len(fields))
            cells += pick(fields)
            numbers.append(line)
    except csv.Error as error:
        raise InputError(
            f"Cannot read on from line {line + 1}: {error}. Check its quotes."
        ) from None
    _refuse_swallowed_rows(text, spans, separator, named, positions[0])
    grid = np.array(cells, object).reshape(len(numbers), len(found) + 1)[:, 1:]
    frame = pd.DataFrame(grid, index=np.array(numbers, int), columns=list(found), dtype=object)
    return Columns(frame, "line", untyped=True, notes=title_note(top[:skip]))


def _refuse_swallowed_rows(
    text: str, spans: list[tuple[int, int]], separator: str, width: int, time: int
) -> None:
    """Two stray quotes make one value of all between them. Those lines still look like rows."""
    lines = text.split("\n") if spans else []
    for first, last in spans:
        parts = [line.split(separator.strip() or None) for line in lines[first - 1 : last]]
        rows = [len(p) >= width and re.match(r'\s*"?\d', p[time]) is not None for p in parts]
        if sum(rows) > 1:
            raise InputError(
                f"Lines {first} to {last} look like rows, but a quote on the first joins them into "
                "one value. Remove the stray quotes on those two lines."
            )


def _reader(lines: Iterable[str], separator: str) -> Any:
    if separator == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    else:
        padding = re.compile(rf'" +(?={re.escape(separator)}|$)')  # after a closing quote
        lines = (padding.sub('"', line) if '" ' in line else line for line in lines)
    # Without `strict`, an unclosed quote would swallow every row after it.
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)


def _records(lines: list[str], separator: str, most: int) -> list[list[str]]:
    """Read records, which may span lines, for as long as they can be read."""
    records: list[list[str]] = []
    with suppress(csv.Error):
        for record in islice(_reader(lines, separator), most):
            records.append(record)
    return records


def _find_header(lines: list[str], wanted: Sequence[str]) -> tuple[int, str]:
    """Return the number of lines above the header, and the separator."""
    if not "".join(lines).strip():
        raise InputError("The file is empty.")

    def score(choice: tuple[int, str]) -> tuple[int, bool, bool, int]:
        number, separator = choice
        fields, below = [*_records(lines[number:], separator, 2), list[str](), list[str]()][:2]
        matches, filled = header_score(fields, wanted)
        fits = filled > 2 and 0 <= len(below) - len(fields) <= 1  # a title may name columns too
        return matches, fits, separator != " " and filled > 2, -number

    number, separator = max(product(range(len(lines)), _SEPARATORS), key=score)
    return lines.index(lines[number]), separator  # rows above a repeated header are no title


def _has_row_names(width: int, lines: list[str], separator: str) -> bool:
    """R writes a name in front of each row, and none in the header."""
    lines = [line for line in lines if line.strip()]
    rows = _records(lines, separator, len(lines))
    return (
        all(len(row) == width + 1 for row in rows)
        and any(row[-1].strip() for row in rows)
        and len({row[0] for row in rows}) == len(rows)
        # Bare decimal commas also add a field to every row; R would have quoted the name.
        and (separator != "," or all(line.startswith('"') for line in lines[:1]))
    )


def _decode(raw: bytes, encoding: str | None) -> tuple[str, tuple[str, ...], bool]:
    """Return the text, a note, and whether some bytes could not be decoded."""
    known = encoding or evident_encoding(raw)
    try:
        return raw.decode(known or "utf-8"), (), False
    except LookupError:
        raise InputError(f"There is no encoding {encoding!r}. Try utf-8 or cp1252.") from None
    except UnicodeError as error:
        if known:
            raise InputError(f"The file is not valid {known} ({error}). Set --encoding.") from None
    text = raw.decode("utf-8", errors="replace")
    # Read in a code page, a UTF-8 file with a few bad bytes would spell one label in two ways.
    if len(text) - len(text.encode("ascii", errors="ignore")) > 2 * text.count(UNDECODED):
        return text, (), True
    guess = _guess_code_page(raw)
    try:
        note = (
            f"The file is not UTF-8 and was read as {guess}. If labels look wrong, set --encoding."
        )
        return raw.decode(guess), (note,), False
    except UnicodeError:
        raise InputError(
            "Cannot tell the file's encoding. Set --encoding, or save it as UTF-8."
        ) from None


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
