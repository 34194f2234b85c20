"""The few columns that an analysis takes from a table, and how they are found by name."""

import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from equirisk._errors import InputError, listing, suggestion

HEADER_WITHIN = 100  # rows; anything above the header is a title


@dataclass(frozen=True)
class Columns:
    """Columns under the names the user asked for. The index holds the numbers shown in errors."""

    frame: pd.DataFrame
    row_word: str = "row"
    untyped: bool = False  # the format has no missing value, so NA and the like stand for one
    value_labels: Mapping[str, Mapping[Any, str]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    file: tuple[str, str] | None = None  # its name and SHA-256

    def where(self, flagged: Any) -> str:
        """Name the flagged rows, as in "lines 4, 9"."""
        rows = self.frame.index[flagged]
        shown = listing(rows[:8].tolist()) + (
            f" and {len(rows) - 8:,} more" if len(rows) > 8 else ""
        )
        return f"{self.row_word}{'s' if len(rows) > 1 else ''} {shown}"


def take_columns(frame: pd.DataFrame, wanted: Sequence[str]) -> pd.DataFrame:
    return frame.iloc[:, find_columns(list(frame.columns), wanted)].set_axis(wanted, axis=1)


def find_columns(names: Sequence[object], wanted: Sequence[str]) -> list[int]:
    """Return each wanted column's position. Case and spaces count only to settle a tie."""
    shown = [str(name).strip() for name in names]
    positions = []
    for name in wanted:
        found = [i for i, other in enumerate(shown) if other == str(name).strip()]
        found = found or [i for i, other in enumerate(shown) if _key(other) == _key(name)]
        if not found:
            hint = suggestion(str(name), shown)
            raise InputError(
                f"There is no column {name!r}. {hint + ' ' if hint.startswith('Did') else ''}"
                f"The columns are {listing(filter(None, shown), 40)}."
            )
        if len(found) > 1:
            raise InputError(
                f"{name!r} matches {len(found)} columns: {listing(shown[i] for i in found)}. "
                "Spell it exactly, or rename one."
            )
        if found[0] in positions:
            raise InputError(f"The column {name!r} is given twice. Each role needs its own column.")
        positions.append(found[0])
    return positions


def count_matches(names: Iterable[object], wanted: Sequence[str]) -> int:
    return len({_key(name) for name in names} & {_key(name) for name in wanted})


def header_score(row: Sequence[object], wanted: Sequence[str]) -> tuple[int, int]:
    """Rank a row as the header: by the wanted names in it, and failing those by its width."""
    return count_matches(row, wanted), sum(bool(str(cell).strip()) for cell in row)


def title_note(lines: Iterable[str]) -> tuple[str, ...]:
    """Say what stood above the header, so that nothing is passed over unseen."""
    title = [line.strip() for line in lines if line.strip()]
    if not title:
        return ()
    more = f" and {len(title) - 1} more line(s)" if title[1:] else ""
    return (f"Above the header: {title[0][:78]!r}{more}.",)


def _key(name: object) -> str:
    return "".join(unicodedata.normalize("NFKC", str(name)).casefold().split())
