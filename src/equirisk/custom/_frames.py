"""Patients as the DataFrame that a user's method is given."""

from typing import TYPE_CHECKING

from equirisk.core._data import PatientColumns

if TYPE_CHECKING:
    import pandas as pd


def as_frame(table: PatientColumns) -> "pd.DataFrame":
    """A copy, which the method may change."""
    import pandas as pd

    return pd.DataFrame({name: values.copy() for name, values in table.items()}, copy=False)
