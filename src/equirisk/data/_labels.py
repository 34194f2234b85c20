"""Treat a column of event codes or groups as labels, however it was stored."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from equirisk._errors import InputError, listing
from equirisk._spelling import option
from equirisk.core._types import Flags, Ints
from equirisk.data._columns import Columns
from equirisk.data._missing import is_missing, is_placeholder_code

_WHOLE_WITH_DECIMALS = re.compile(r"([-+]?\d+)[.,]0+")
_WITH_EXPONENT = re.compile(r"-?\d(\.\d+)?[eE]\+0\d")
_SAME_CODE = {"false": "0", "true": "1"}
BLANK = ""


@dataclass(frozen=True)
class Labels:
    index: Ints  # into `codes`, for each row; -1 where the value is missing
    codes: list[str]  # as stored
    names: list[str]  # the value label where there is one, else the code
    missing_words: list[str]  # text that was taken for a missing value

    def find(self, wanted: object) -> int | None:
        """Look a label up by code or name; case counts only to settle a tie."""
        text = label_text(wanted)
        for spellings in (self.codes, self.names):
            if text in spellings:
                return spellings.index(text)
        loose = [i for i in range(len(self.codes)) if _loose(text) in self._loose_spellings(i)]
        return loose[0] if len(loose) == 1 else None

    def position(self, wanted: object, column: str, flag: str) -> int:
        """Like `find`, but refuse a label that does not occur."""
        position = self.find(wanted)
        if position is None:
            kept = ""
            if wanted in self.missing_words:
                kept = f" To use {wanted!r} as a label, add {option('--keep-label', wanted)}."
            raise InputError(
                f"No row has {wanted!r} in {column!r}; the values seen are "
                f"{self.seen() or 'none'}. Choose from them with {flag}.{kept}"
            )
        return position

    def describe(self, position: int) -> str:
        code, name = self.codes[position], self.names[position]
        if code == BLANK:
            return "(blank)"
        return code if code == name else f"{code} ({name})"

    def seen(self) -> str:
        return listing(map(self.describe, range(len(self.codes))))

    def doubts(self, column: str) -> list[str]:
        """Point out labels whose difference is more often a slip than a distinction."""
        keys = [
            unicodedata.normalize("NFKC", c).casefold().rstrip(".").lstrip("0") for c in self.codes
        ]
        counts = Counter(keys)
        alike = [code for code, key in zip(self.codes, keys, strict=True) if counts[key] > 1]
        if not alike:
            return []
        return [
            f"The labels {listing(alike)} of {column!r} look alike, but are treated as different."
        ]

    def _loose_spellings(self, position: int) -> set[str]:
        return {_loose(self.codes[position]), _loose(self.names[position])}


def label_text(value: object) -> str:
    """Spell a code one way: 1, 1.0, "1.0" and " 1 " are all "1"."""
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    text = " ".join(unicodedata.normalize("NFC", text).split())
    whole = _WHOLE_WITH_DECIMALS.fullmatch(text)
    if _WITH_EXPONENT.fullmatch(text) and float(text).is_integer():
        return str(int(float(text)))
    return str(int(whole[1])) if whole else text


def factorize(values: pd.Series) -> tuple[Ints, Any]:
    """Number the distinct values, with -1 for a missing one. Categories keep their order."""
    try:
        return pd.factorize(values, sort=isinstance(values.dtype, pd.CategoricalDtype))
    except TypeError:  # Stata's .a to .z, as pandas keeps them, cannot be hashed
        return pd.factorize(values.map(str, na_action="ignore"))


def read_labels(
    columns: Columns, name: str, keep: Collection[str], of_events: bool = False
) -> Labels:
    """`keep` names labels that only look missing; with `BLANK` in it, so is an empty cell."""
    values = columns.frame[name]
    index, distinct = factorize(values)
    texts = list(map(label_text, distinct))
    if (index < 0).any():
        texts.append(BLANK)
    kept = {text.casefold() for text in keep}
    words = {
        text
        for text in texts
        if is_missing(text, columns.untyped) or (of_events and is_placeholder_code(text))
        if text.casefold() not in kept
    }
    codes = [text for text in dict.fromkeys(texts) if text not in words and (text or BLANK in kept)]
    if not isinstance(values.dtype, pd.CategoricalDtype):
        codes.sort(key=_natural_order)
    position = {code: i for i, code in enumerate(codes)}
    index = np.array([position.get(text, -1) for text in texts], np.intp)[index]

    given = {
        label_text(code): label_text(text)
        for code, text in columns.value_labels.get(name, {}).items()
    }
    names = [given.get(code) or code for code in codes]
    repeats = Counter(names)
    names = [n if repeats[n] == 1 else f"{n} [{c}]" for n, c in zip(names, codes, strict=True)]
    return Labels(index, codes, names, sorted(words))


def blank_cells(columns: Columns, name: str, keep: Collection[str]) -> Flags:
    """Flag the cells that hold nothing, in a column of any kind. "None" may be a category."""
    index, distinct = factorize(columns.frame[name])
    if distinct.dtype.kind != "O":
        return index < 0
    kept = {"none", *(text.casefold() for text in keep)}
    texts = (str(value).strip() for value in distinct)
    is_blank = [
        not text or (is_missing(text, columns.untyped) and text.casefold() not in kept)
        for text in texts
    ]
    return np.array([*is_blank, True])[index]


def _loose(text: str) -> str:
    return _SAME_CODE.get(text.casefold(), text.casefold())


def _natural_order(code: str) -> tuple[bool, float, str]:
    is_number = re.fullmatch(r"-?\d+(\.\d+)?", code) is not None
    return not is_number, float(code) if is_number else 0.0, code


def several(value: Any) -> list[Any]:
    """Let one value stand for a list of one, and None for none."""
    if value is None:
        return []
    return list(value) if pd.api.types.is_list_like(value) else [value]
