"""The few columns that an analysis takes from a table, and how they are found by name."""

import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from equirisk._errors import InputError, listing, suggestion
from equirisk.core._covariates import TERM_FORMS, parse_term
from equirisk.core._types import Flags, Ints

HEADER_WITHIN = 100  # rows; anything above the header is a title
MAX_FILE_BYTES = 256 * 2**20  # also after decompression
MAX_CELLS = 50_000_000  # for formats whose library unpacks them


@dataclass(frozen=True)
class Request:
    """What to take from a table."""

    roles: Sequence[str]  # each needs its own column
    others: Sequence[str] = ()  # these may be any column
    is_telling: Callable[[str], bool] = lambda name: False  # also take these, if they can be read
    encoding: str | None = None
    table: str | None = None
    terms: Sequence[str] = ()  # such as log(x); their columns may have no other role
    n_spare: int = 0  # also take so many further columns, whatever their names

    @property
    def wanted(self) -> list[str]:
        """The names to look for. Only the header tells whether a term is a column's own name."""
        return list(dict.fromkeys([*self.needed(()), *self.terms]))

    def needed(self, names: Iterable[object]) -> list[str]:
        """The columns that a table with this header must have."""
        return list(dict.fromkeys([*self.roles, *self.others, *term_columns(self.terms, names)]))

    def positions(self, names: Sequence[object]) -> dict[str, int]:
        """The needed columns come first."""
        found = dict(zip(self.roles, find_columns(names, self.roles), strict=True))
        found |= {name: find_columns(names, [name])[0] for name in self.others}
        for name in term_columns(self.terms, names):
            hint = f" {TERM_FORMS}" if set(name) & set("()*^+~/") else ""
            found[name] = find_columns(names, [*self.roles, name], hint)[-1]
        taken, n_spare = set(found.values()), self.n_spare
        for position, name in enumerate(str(name).strip() for name in names):
            if position not in taken and name not in found:
                if self.is_telling(name) or n_spare > 0:
                    found[name] = position
                n_spare -= 1
        return found


def term_columns(terms: Iterable[str], names: Iterable[object]) -> list[str]:
    """The columns that the terms are made of, in a table with this header."""
    is_column = column_test(names)
    return list(dict.fromkeys(f.column for term in terms for f in parse_term(term, is_column)))


def column_test(names: Iterable[object]) -> Callable[[str], bool]:
    keys = set(map(name_key, names))
    return lambda name: name_key(name) in keys


@dataclass(frozen=True)
class Columns:
    """Columns under the names the user asked for. The index holds the numbers shown in errors."""

    frame: pd.DataFrame
    row_word: str = "row"
    untyped: bool = False  # the format has no missing value, so NA and the like stand for one
    value_labels: Mapping[str, Mapping[Any, str]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    file: tuple[str, str] | None = None  # its name and SHA-256
    patient: Ints | None = None  # each row's, by --id; -1 where that is missing
    position: Ints | None = None  # each row's in the table, once some are left out
    # By column: the positions of the rows whose blank was filled from another stay of the patient.
    borrowed: Mapping[str, Ints] = field(default_factory=dict)
    read_all: Callable[[], "Columns"] | None = None  # the table again, with its other columns

    @property
    def positions(self) -> Ints:
        return np.arange(len(self.frame)) if self.position is None else self.position

    def keep(self, rows: Flags) -> "Columns":
        if rows.all():
            return self
        patient = None if self.patient is None else self.patient[rows]
        return replace(self, frame=self.frame[rows], patient=patient, position=self.positions[rows])

    def whole(self) -> "Columns":
        """These rows, with the columns that nobody asked for too."""
        if self.read_all is None:
            return self
        table = self.read_all()
        frame = table.frame if self.position is None else table.frame.iloc[self.position]
        return replace(self, frame=frame, value_labels=table.value_labels, read_all=None)

    def where(self, flagged: Any) -> str:
        """Name the flagged rows, as in "lines 4, 9"."""
        rows = self.frame.index[flagged]
        shown = listing(rows[:8].tolist()) + (
            f" and {len(rows) - 8:,} more" if len(rows) > 8 else ""
        )
        return f"{self.row_word}{'s' if len(rows) > 1 else ''} {shown}"


def take_columns(frame: pd.DataFrame, request: Request) -> pd.DataFrame:
    positions = request.positions(list(frame.columns))
    return frame.iloc[:, list(positions.values())].set_axis(list(positions), axis=1)


def numbered(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.set_axis(range(1, len(frame) + 1))


def choose_table(
    tables: Mapping[str, Sequence[object]], request: Request, kind: str
) -> tuple[str, tuple[str, ...]]:
    """Pick one of a file's tables by its column names. Return its name, and a note."""
    if not tables:
        raise InputError(f"The file holds no {kind} with data.")
    name = request.table
    if name is None:
        matches = {key: count_matches(names, request.wanted) for key, names in tables.items()}
        complete = [
            key
            for key, names in tables.items()
            if all(map(column_test(names), request.needed(names)))
        ]
        if len(complete) > 1:
            raise InputError(
                f"More than one {kind} has these columns: {listing(complete)}. The file holds "
                f"{'two' if len(tables) == 2 else len(tables)} {kind}s; pick one with --table."
            )
        name = complete[0] if complete else max(tables, key=matches.__getitem__)
    elif name not in tables:
        raise InputError(f"There is no {kind} {name!r}. {suggestion(name, tables)}")
    return name, (f"Read the {kind} {name!r}.",) if len(tables) > 1 else ()


def too_large() -> InputError:
    return InputError(
        f"The data exceed the limit of {MAX_FILE_BYTES // 2**20} MiB after decompression, or "
        f"{MAX_CELLS:,} cells. Save only the columns needed, or pass a DataFrame in Python."
    )


def find_columns(names: Sequence[object], wanted: Sequence[str], advice: str = "") -> list[int]:
    """Return each wanted column's position. Case and spaces count only to settle a tie."""
    shown = [str(name).strip() for name in names]
    positions = []
    for name in wanted:
        found = [i for i, other in enumerate(shown) if other == str(name).strip()]
        found = found or [i for i, other in enumerate(shown) if name_key(other) == name_key(name)]
        if not found:
            hint = suggestion(str(name), shown)
            raise InputError(
                f"There is no column {name!r}. {hint + ' ' if hint.startswith('Did') else ''}"
                f"The columns are {listing(filter(None, shown), 40)}.{advice}"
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
    return len({name_key(name) for name in names} & {name_key(name) for name in wanted})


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


def name_key(name: object) -> str:
    return "".join(unicodedata.normalize("NFKC", str(name)).casefold().split())
