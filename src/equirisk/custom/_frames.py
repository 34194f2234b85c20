"""Patients to and from DataFrames. The usual ways would take half of a replicate's overhead."""

from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from equirisk.core._data import PatientColumns

if TYPE_CHECKING:
    import pandas as pd


def as_frame(table: PatientColumns) -> "pd.DataFrame":
    """A copy, which a method may change."""
    import pandas as pd

    from_blocks = _from_blocks()
    shape = table["time"].shape
    if from_blocks and all(v.dtype.kind in "biuf" and v.shape == shape for v in table.values()):
        blocks = [(v[None].copy(), np.array([place])) for place, v in enumerate(table.values())]
        return from_blocks(blocks, pd.RangeIndex(*shape), _column_index(*table).copy(deep=True))
    return pd.DataFrame({name: values.copy() for name, values in table.items()}, copy=False)


def as_columns(patients: Any) -> PatientColumns:
    """A copy of a table or a dictionary, whose arrays a generator may fill again.

    Anything else has no columns.
    """
    if not hasattr(patients, "items"):
        from equirisk._foreign_tables import ForeignTable  # few generators need it

        table = ForeignTable.of(patients)
        patients = {name: table.column(name) for name in table.names} if table else {}
    return {name: _as_array(values) for name, values in patients.items()}


def _as_array(values: Any) -> np.ndarray:
    if hasattr(values, "to_numpy"):
        return np.array(values.to_numpy())
    if np.ma.is_masked(values):  # what lies under a mask is no value
        missing: Any = np.nan if values.dtype.kind in "biuf" else None
        return np.where(values.mask, missing, values.data)
    return np.array(values)


@cache
def _from_blocks() -> Any:
    try:
        from pandas.api.internals import create_dataframe_from_blocks
    except ImportError:  # before pandas 3
        return None
    return create_dataframe_from_blocks


@cache
def _column_index(*names: Any) -> "pd.Index":
    import pandas as pd

    return pd.Index(list(names))
