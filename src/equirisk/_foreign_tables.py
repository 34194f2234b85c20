"""Take the tables of Polars, Arrow and the other libraries that Narwhals knows."""

from collections.abc import Sequence
from typing import Any

import narwhals.stable.v2 as nw
import pandas as pd


class ForeignTable:
    """Only the columns that are asked for are converted, or computed if the table is lazy."""

    def __init__(self, table: nw.DataFrame[Any] | nw.LazyFrame[Any]) -> None:
        self._table = table
        self.names = table.collect_schema().names()

    @classmethod
    def of(cls, data: Any) -> "ForeignTable | None":
        """None for anything that is not such a table."""
        table = nw.from_native(data, pass_through=True)
        return cls(table) if isinstance(table, nw.DataFrame | nw.LazyFrame) else None

    def columns(self, names: Sequence[str]) -> dict[str, pd.Series]:
        chosen = self._table.select(list(dict.fromkeys(names)))
        if isinstance(chosen, nw.LazyFrame):
            chosen = chosen.collect()
        return {name: _as_pandas(chosen.get_column(name)) for name in chosen.columns}


def _as_pandas(values: nw.Series[Any]) -> pd.Series:
    """Polars's own conversion needs pyarrow, and rounds long identifiers if one is missing."""
    kind = values.dtype
    # Only these categories have an order of their own, which says who is the control.
    if kind == nw.Enum or (kind == nw.Categorical and values.implementation.is_pyarrow()):
        categories = values.cat.get_categories().drop_nulls().unique(maintain_order=True).to_list()
        return pd.Series(pd.Categorical(values.to_list(), categories))
    if kind.is_integer() and values.null_count():
        return pd.Series(pd.array(values.to_list()))
    if kind.is_integer() or kind.is_float() or kind == nw.Duration:
        return pd.Series(values.to_numpy())
    return pd.Series(values.to_list())
