"""The columns of a regression on baseline terms. With many categories they are kept sparse."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from equirisk.core._covariates import Covariate
from equirisk.core._types import Floats

_MOST_DENSE_COLUMNS = 40


def design_matrix(covariates: Iterable[Covariate], n_patients: int) -> Any:
    """An intercept, each number, and a column for each category that occurs.

    Columns are brought to a common scale, to keep a fit well conditioned. A term's categories add
    up to the intercept, so a fit must allow for columns that depend on one another.
    """
    columns, values, width = [np.zeros(n_patients, int)], [np.ones(n_patients)], 1
    for covariate in covariates:
        number = np.ones(n_patients) if covariate.number is None else covariate.number
        if covariate.level is not None:
            present, column = np.unique(covariate.level, return_inverse=True)
            size = np.sqrt(np.bincount(column, number * number) / n_patients)
            columns.append(width + column)
            values.append(number / np.where(size > 0, size, 1)[column])
            width += len(present)
        elif np.ptp(number) > 0:
            columns.append(np.full(n_patients, width))
            values.append((number - number.mean()) / number.std())
            width += 1
    rows = np.tile(np.arange(n_patients), len(columns))
    if width > _MOST_DENSE_COLUMNS:
        from scipy.sparse import csr_array  # it is slow to import, and seldom needed

        cells = (rows, np.concatenate(columns))
        return csr_array((np.concatenate(values), cells), shape=(n_patients, width))
    design = np.zeros((n_patients, width))
    design[rows, np.concatenate(columns)] = np.concatenate(values)
    return design


def cross_products(design: Any, weight: Floats) -> Floats:
    """X' W X, as a dense matrix."""
    products = design.T @ (design * weight[:, None])
    return products if isinstance(products, np.ndarray) else products.toarray()
