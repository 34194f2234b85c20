"""The columns of a regression on baseline terms. With many categories they are kept sparse."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from equirisk.core._covariates import Covariate
from equirisk.core._types import Floats, Ints

_MOST_DENSE_COLUMNS = 40
_ROUNDING = 1e-12  # a smaller singular value shows a column that follows from the others


def design_matrix(covariates: Iterable[Covariate], n_patients: int) -> Any:
    """Columns that span an intercept and the terms, but are not the terms' own.

    Within each category, the numbers are made orthonormal. Otherwise the cube of a calendar year
    would be lost in rounding beside its square. A term's categories add up to the intercept, so a
    fit must allow for columns that depend on one another.
    """
    intercept = Covariate(level=np.zeros(n_patients, np.intp))
    by_categories: dict[bytes, list[Covariate]] = {}
    for covariate in (intercept, *covariates):
        level = intercept.level if covariate.level is None else covariate.level
        present = np.unique(np.asarray(level), return_inverse=True)[1]
        by_categories.setdefault(present.tobytes(), []).append(replace(covariate, level=present))

    columns, values, width = [], [], 0
    for terms in by_categories.values():
        category = np.asarray(terms[0].level)
        for own_values in _within_categories(terms, category).T:
            columns.append(width + category)
            values.append(own_values)
            width += category.max() + 1
    rows = np.tile(np.arange(n_patients), len(columns))
    if width > _MOST_DENSE_COLUMNS:
        from scipy.sparse import csr_array  # it is slow to import, and seldom needed

        cells = (rows, np.concatenate(columns))
        return csr_array((np.concatenate(values), cells), shape=(n_patients, width))
    design = np.zeros((n_patients, width))
    design[rows, np.concatenate(columns)] = np.concatenate(values)
    return design


def _within_categories(terms: Sequence[Covariate], category: Ints) -> Floats:
    """Orthonormal values of terms that have the same categories, of shape (patient, column)."""
    numbers = [term.number for term in terms if term.number is not None]
    has_intercepts = len(numbers) < len(terms)
    sizes = np.bincount(category)
    intercepts = [1 / np.sqrt(sizes[category])] if has_intercepts else []
    slopes = np.column_stack([np.empty((len(category), 0)), *numbers])
    if numbers:
        for patients in np.split(np.argsort(category, kind="stable"), np.cumsum(sizes)[:-1]):
            own = slopes[patients]
            if has_intercepts:
                own = own - own[0]  # so that a constant becomes exactly 0
                own = own - own.mean(axis=0)
            slopes[patients] = _orthonormal(own)
    return np.column_stack([*intercepts, slopes])


def _orthonormal(columns: Floats) -> Floats:
    """A basis of what the columns span, filled up to their number with columns of 0."""
    lengths = np.linalg.norm(columns, axis=0)
    vectors, sizes, _ = np.linalg.svd(columns / np.where(lengths > 0, lengths, 1), False)
    basis = np.zeros_like(columns)
    basis[:, : len(sizes)] = vectors * (sizes > _ROUNDING)
    return basis


def cross_products(design: Any, weight: Floats) -> Floats:
    """X' W X, as a dense matrix."""
    products = design.T @ (design * weight[:, None])
    return products if isinstance(products, np.ndarray) else products.toarray()
