"""What programs and registries write in place of a missing value."""

import re
from collections.abc import Collection

import numpy as np

from equirisk.core._types import Floats

# These may be real labels, so they count only in formats that have no missing value of their own.
_WORDS = frozenset(
    [
        "na",
        "n/a",
        "n.a.",
        "<na>",
        "nan",
        "nat",
        "none",
        "null",
        "(null)",
        ".",
        "-",
        "--",
        "?",
        "\\n",
    ]
)
_MARKS = re.compile(
    r"\.[a-z_]|na\([a-z]\)"  # Stata and SAS; haven
    r"|#(n/a|null!|div/0!|value!|ref!|name\?|num!|spill!|calc!|nv|wert!|bezug!)|err:\d{3}"
    r"|\[(not (available|applicable|evaluated|reported)|unknown|discrepancy|pending)\]"
    r"|not (available|reported|recorded)|missing|'--|blank\(s\)|\$null\$|sysmis",
    re.IGNORECASE,
)
_NINES = re.compile(r"9{3,}|-9+")
# Codes for an unknown number. Those of the second kind are often real values too.
_PLACEHOLDERS = (999, 999.9, 9999, 9999.9, 99999, 999999, 9999999, -9, -99, -999, -9999, -99999)
_PERHAPS_PLACEHOLDERS = (
    *(9, 77, 88, 98, 99, 99.9, 777, 888, 997, 998, 7777, 8888, 9997, 9998),
    *(-1, -7, -8, -77, -88, -98, -888),
)


def is_missing(text: str, untyped: bool) -> bool:
    if len(text) > 16 or text[:1].isdigit():
        return False
    return (untyped and text.casefold() in _WORDS) or _MARKS.fullmatch(text) is not None


def is_placeholder_code(text: str) -> bool:
    """No one numbers a cause 999 or -9."""
    return _NINES.fullmatch(text) is not None


def might_be_placeholder(text: str) -> bool:
    return text.casefold() in ("99", "unknown", "unk", "not known")


def placeholders(numbers: Floats, kept: Collection[str]) -> list[float]:
    """Find codes such as 999 that recur far from all other numbers, unless they are `kept`."""
    far = _far_from_the_rest(numbers, kept)
    sure = (code for code in far if np.isclose(code, _PLACEHOLDERS, rtol=1e-7).any())
    return [code for code in sure if np.count_nonzero(numbers == code) > 1]


def doubts_of_placeholders(numbers: Floats, column: str, kept: Collection[str]) -> list[str]:
    return [
        f"{code:.7g} in {column!r} is taken as a number, but lies far from the others and may "
        f"stand for a missing value. Empty those cells, or confirm it with --keep-label={code:.7g}."
        for code in _far_from_the_rest(numbers, kept)
    ]


def _far_from_the_rest(numbers: Floats, kept: Collection[str]) -> list[float]:
    """Far is farther than the rest are spread, or negative among numbers that are not."""
    distinct = np.unique(numbers[np.isfinite(numbers)])
    codes = (*_PLACEHOLDERS, *_PERHAPS_PLACEHOLDERS)
    is_code = np.isclose(distinct[:, None], codes, rtol=1e-7, atol=0).any(axis=1)
    suspects = distinct[is_code]
    rest = distinct[~is_code]
    if len(rest) < 2 or np.count_nonzero(np.isfinite(numbers)) < 10:
        return []
    spread = rest[-1] - rest[0]
    is_far = (suspects > rest[-1] + spread) | (suspects < rest[0] - spread)
    is_far |= (suspects < 0) & (rest[0] >= 0) & (suspects < rest[0] - 1)
    return [code for code in suspects[is_far].tolist() if f"{code:.7g}" not in kept]
