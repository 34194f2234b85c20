"""The columns of a regression on baseline terms. With many categories they are kept sparse.

A design has the shape (column, patient), so that NumPy's inner loops run along the patients.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from equirisk.core._cohort import renumbered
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
    everyone = np.zeros(n_patients, np.intp)
    # Terms with the same categories are kept together. None stands for the categories' intercepts.
    by_categories: dict[bytes, tuple[Ints, list[Floats | None]]] = {
        everyone.tobytes(): (everyone, [None])
    }
    for covariate in covariates:
        category = everyone if covariate.level is None else renumbered(covariate.level)
        by_categories.setdefault(category.tobytes(), (category, []))[1].append(covariate.number)

    columns, values, width = [], [], 0
    for category, terms in by_categories.values():
        sizes = np.bincount(category)
        for own_values in _within_categories(terms, category, sizes):
            columns.append(width + category)
            values.append(own_values)
            width += len(sizes)
    patients = np.arange(n_patients)
    if width > _MOST_DENSE_COLUMNS:
        from scipy.sparse import csc_array  # it is slow to import, and seldom needed

        cells = (np.concatenate(columns), np.tile(patients, len(columns)))
        return csc_array((np.concatenate(values), cells), shape=(width, n_patients))
    design = np.zeros((width, n_patients))
    for column, own_values in zip(columns, values, strict=True):
        design.put(column * n_patients + patients, own_values)
    return design


def _within_categories(terms: Sequence[Floats | None], category: Ints, sizes: Ints) -> list[Floats]:
    """Orthonormal values of terms that have the same categories, one array for each column."""
    numbers = [number for number in terms if number is not None]
    has_intercepts = len(numbers) < len(terms)
    intercepts = [(1 / np.sqrt(sizes))[category]] if has_intercepts else []
    if not numbers:
        return intercepts
    slopes = np.array(numbers)
    if len(sizes) == 1:
        return [*intercepts, *_orthonormal(slopes, has_intercepts)]
    for patients in np.split(np.argsort(category, kind="stable"), np.cumsum(sizes)[:-1]):
        slopes[:, patients] = _orthonormal(slopes[:, patients], has_intercepts)
    return [*intercepts, *slopes]


def _orthonormal(columns: Floats, is_centred: bool) -> Floats:
    """A basis of what the columns span, filled up to their number with columns of 0."""
    if is_centred:
        columns = columns - columns[:, :1]  # so that a constant becomes exactly 0
        columns -= columns.sum(axis=1, keepdims=True) / columns.shape[1]
    lengths = np.sqrt((columns * columns).sum(axis=1, keepdims=True))
    columns = columns / np.where(lengths > 0, lengths, 1)
    if len(columns) == 1:
        return columns
    vectors, sizes, _ = np.linalg.svd(columns.T, full_matrices=False)
    basis = np.zeros_like(columns)
    basis[: len(sizes)] = vectors.T * (sizes > _ROUNDING)[:, None]
    return basis
