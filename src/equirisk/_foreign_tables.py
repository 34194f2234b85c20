"""Take the tables of Polars, Arrow and the other libraries that Narwhals knows."""

from typing import Any

import narwhals.stable.v2 as nw
import pandas as pd
from narwhals.exceptions import DuplicateError

from equirisk._errors import InputError


class ForeignTable:
    """Its columns are converted one by one, as they are asked for."""

    def __init__(self, table: nw.DataFrame[Any]) -> None:
        self._table, self.names = table, table.columns

    @classmethod
    def of(cls, data: Any) -> "ForeignTable | None":
        """None for anything that is not such a table."""
        try:
            table = nw.from_native(data, pass_through=True)
        except DuplicateError:
            raise InputError("Two of the table's columns have one name. Rename one.") from None
        if isinstance(table, nw.LazyFrame):
            table = table.collect()  # only once, since its rows may come in another order each time
        return cls(table) if isinstance(table, nw.DataFrame) else None

    def column(self, name: str) -> pd.Series:
        """Polars's own conversion needs pyarrow, and rounds long identifiers if one is missing."""
        values = self._table.get_column(name)
        kind = values.dtype
        # Only these categories have an order of their own, which says who is the control.
        if kind == nw.Enum or (kind == nw.Categorical and values.implementation.is_pyarrow()):
            categories = values.cat.get_categories().drop_nulls().unique(maintain_order=True)
            return pd.Series(pd.Categorical(values.to_list(), categories.to_list()))
        if kind == nw.Int128 or (kind.is_integer() and values.null_count()):
            return pd.Series(pd.array(values.to_list()))
        if isinstance(kind, nw.Decimal) and kind.scale:  # Arrow's own cast is off in the last digit
            return pd.Series(values.to_list(), dtype=float)
        if kind.is_integer() or kind.is_float() or kind == nw.Duration:
            return pd.Series(values.to_numpy())
        return pd.Series(values.to_list())
