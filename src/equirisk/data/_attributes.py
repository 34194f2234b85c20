"""Read what describes a patient beyond the outcome: a weight, and confounders."""

from typing import Any

import numpy as np
import pandas as pd

from equirisk._errors import InputError
from equirisk.core._types import Flags
from equirisk.data._columns import Columns
from equirisk.data._labels import read_labels
from equirisk.data._numbers import read_numbers
from equirisk.data._reading import Reading

_MOST_CATEGORIES = 50


def read_attributes(columns: Columns, how: Reading) -> tuple[dict[str, Any], dict[str, Flags]]:
    """Return each column's values, as numbers or as text, and where they are missing."""
    values = {name: _covariate(columns, name, how) for name in how.adjust}
    if how.weights is not None:
        weights = values[how.weights] = read_numbers(columns, how.weights, how.decimal)
        if (wrong := weights <= 0).any():
            raise InputError(
                f"{how.weights!r} is not above 0 in {columns.where(wrong)}. Correct or remove them."
            )
    for name, column in values.items():
        if column.dtype.kind == "f" and (wrong := np.isinf(column)).any():
            raise InputError(f"{name!r} is infinite in {columns.where(wrong)}. Correct them.")
    return values, {name: pd.isna(column) for name, column in values.items()}


def _covariate(columns: Columns, name: str, how: Reading) -> Any:
    """Numbers are numbers, unless they are a factor's codes or all carry value labels."""
    labels = read_labels(columns, name, how.keep_labels)
    named = isinstance(columns.frame[name].dtype, pd.CategoricalDtype) or all(
        map(str.__ne__, labels.codes, labels.names)
    )
    numeric = pd.to_numeric(pd.Series(labels.codes).str.replace(",", "."), errors="coerce").notna()
    if not named and numeric.mean() > 0.5:
        return read_numbers(columns, name, how.decimal)
    if len(labels.codes) > _MOST_CATEGORIES:
        raise InputError(
            f"{name!r} has {len(labels.codes):,} categories; the limit is {_MOST_CATEGORIES}. "
            "Pool some."
        )
    return np.array([*labels.names, None], object)[labels.index]
