"""What programs and registries write in place of a missing value."""

import re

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


def is_missing(text: str, untyped: bool) -> bool:
    if len(text) > 16 or text[:1].isdigit():
        return False
    return (untyped and text.casefold() in _WORDS) or _MARKS.fullmatch(text) is not None


def is_placeholder_code(text: str) -> bool:
    """No one numbers a cause 999 or -9."""
    return _NINES.fullmatch(text) is not None


def might_be_placeholder(text: str) -> bool:
    return text.casefold() in ("99", "unknown", "unk", "not known")
