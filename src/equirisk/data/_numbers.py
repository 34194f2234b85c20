"""Read a column of numbers, however they were typed. NaN stands for a missing value."""

import re

import numpy as np
import pandas as pd

from equirisk._errors import InputError
from equirisk._spelling import option
from equirisk.core._types import Floats, Ints
from equirisk.data._columns import Columns
from equirisk.data._labels import factorize
from equirisk.data._missing import is_missing

_THOUSANDS = r"[1-9]\d{0,2}(?:%s\d{3})+"
_NUMERIC = ("integer", "floating", "mixed-integer-float", "decimal")


def read_numbers(columns: Columns, name: str, decimal: str | None) -> Floats:
    values = columns.frame[name]
    if pd.api.types.infer_dtype(values) in _NUMERIC:
        return pd.to_numeric(values).to_numpy(float, na_value=np.nan)
    index, text, is_text = distinct_text(values)
    numbers = _numbers(text.where(is_text), name, decimal)
    if not is_text.all():  # a spreadsheet's true numbers have no separators to interpret
        numbers = numbers.where(is_text, pd.to_numeric(text, errors="coerce"))
    refuse_unreadable(columns, name, index, text, numbers, "a number")
    return numbers.to_numpy(float, na_value=np.nan)[index]


def distinct_text(values: pd.Series) -> tuple[Ints, pd.Series, Floats]:
    """Return each row's place among the distinct values, these as text, and which were text.

    A missing value is None, and the last entry is one.
    """
    index, distinct = factorize(values)
    cells = np.asarray(distinct, object)
    trimmed = (str(cell).strip() for cell in cells)
    text = [t if t and not is_missing(t, untyped=True) else None for t in trimmed]
    is_text = np.array([*(isinstance(cell, str) for cell in cells), True])
    return index, pd.Series([*text, None], dtype=object), is_text


def refuse_unreadable(
    columns: Columns, name: str, index: Ints, text: pd.Series, read: pd.Series, expected: str
) -> None:
    unreadable = (text.notna() & read.isna()).to_numpy()[index]
    if unreadable.any():
        raise InputError(
            f"{name!r} is not {expected} in {columns.where(unreadable)}; the first is "
            f"{text.iloc[index[unreadable][0]][:40]!r}. Correct them, or empty them to mark them "
            "missing."
        )


def _numbers(text: pd.Series, name: str, decimal: str | None) -> pd.Series:
    present = text.dropna()
    joined = "".join(present)
    decimal = decimal or _decimal_mark(present, joined, name)
    if decimal == "," or re.search(r"[,\s'\u2019]", joined):
        grouping = r"[%s\s'\u2019]" % ("." if decimal == "," else ",")
        grouped = re.compile(rf"{_THOUSANDS % grouping}(?:[{decimal}]\d*)?")

        def plain(number: str) -> str:
            if grouped.fullmatch(number):
                number = re.sub(grouping, "", number)
            # The other mark, where it is not grouping thousands, must stay unreadable.
            return number.replace(".", "?").replace(",", ".") if decimal == "," else number

        text = text.map(plain, na_action="ignore")
    return pd.to_numeric(text, errors="coerce")


def _decimal_mark(present: pd.Series, joined: str, name: str) -> str:
    """Find a value that shows which mark is the decimal one; 1,234 alone does not."""
    undecided = None
    for mark in (mark for mark in ".," if mark in joined):
        could_group = re.compile(_THOUSANDS % re.escape(mark))
        for number in (number for number in present if mark in number):
            if could_group.fullmatch(number):
                undecided = number
            elif marks := re.fullmatch(r"[-+\d\s'\u2019.,]*([.,])\d*(?:[eE][-+]?\d+)?", number):
                return marks[1]
    # 1.234 is taken at face value, unless it stands among whole numbers like 987.
    if undecided and ("," in joined or any(len(n) in (2, 3) and n.isdigit() for n in present)):
        raise InputError(
            f"In {name!r}, {undecided!r} could have a decimal mark or a thousands separator. "
            f"Name the decimal mark with {option('--decimal', '.')} or {option('--decimal', ',')}"
        )
    return "."
