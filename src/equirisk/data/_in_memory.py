"""Take the wanted columns from a table in memory: pandas's, another library's, or one from R."""

import sys
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from equirisk._errors import InputError, listing
from equirisk.data._columns import Columns, Request, take_columns

if TYPE_CHECKING:
    from equirisk._foreign_tables import ForeignTable

_MISSING_INTEGER_OF_R = np.iinfo(np.int32).min


def table_reader(data: object) -> Callable[[Request], Columns]:
    if isinstance(data, pd.DataFrame):
        return lambda request: _from_pandas(data, request)
    from equirisk._foreign_tables import ForeignTable  # files and pandas need no Narwhals

    table = ForeignTable.of(data)
    if table is None:
        kind = type(data).__name__
        raise InputError(f"data must be a table of pandas, Polars or Arrow, or a path, not {kind}.")
    return lambda request: _from_foreign(table, request)


def _from_foreign(table: "ForeignTable", request: Request) -> Columns:
    positions = request.positions(table.names)
    frame = pd.DataFrame({name: table.column(table.names[at]) for name, at in positions.items()})
    return Columns(frame, "position")


def _from_pandas(data: pd.DataFrame, request: Request) -> Columns:
    frame = take_columns(data, request)
    for name in frame:
        # reticulate hands R's integers over as they are stored, where NA is the lowest of them.
        if frame[name].dtype == np.int32 and frame[name].min() == _MISSING_INTEGER_OF_R:
            frame = frame.assign(**{name: frame[name].mask(frame[name] == _MISSING_INTEGER_OF_R)})
    logical = [name for name in request.needed(data.columns) if frame[name].dtype == bool]
    return Columns(frame, "index label", notes=_notes_on_logical_columns(logical))


def _notes_on_logical_columns(names: list[str]) -> tuple[str, ...]:
    is_called_from_r = "rpytools" in sys.modules  # reticulate's own module
    if not (names and is_called_from_r):
        return ()
    return (
        f"reticulate has turned any NA in {listing(names)} into FALSE. To keep it missing, first "
        "set options(reticulate.pandas_use_nullable_dtypes = TRUE).",
    )
