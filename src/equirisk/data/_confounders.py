"""Read the columns that baseline terms are made of, as numbers, dates or categories."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from equirisk._errors import InputError, listing
from equirisk._spelling import option
from equirisk.core._covariates import Covariate, Factor, evaluate_term, parse_term
from equirisk.core._types import Flags, Ints
from equirisk.data._columns import Columns, column_test
from equirisk.data._dates import days_since_1970
from equirisk.data._groups import Remarks
from equirisk.data._labels import Labels, read_labels
from equirisk.data._missing import doubts_of_placeholders, placeholders
from equirisk.data._numbers import read_numbers
from equirisk.data._reading import Reading
from equirisk.data._times import holds_dates, read_durations

_MOST_CATEGORIES = 50
_FEW_VALUES = 12  # so few, of which some are not numbers, are categories such as 0, 1, 2 and 3+
_MOST_ALONE = 0.02  # share of patients with a date that another group lacks, if dates are periods


@dataclass(frozen=True)
class Confounder:
    """One column. A missing value is NaN, or the level -1."""

    values: Covariate
    missing_words: tuple[str, ...] = ()  # what was taken for a missing value

    @property
    def is_missing(self) -> Flags:
        if self.values.number is not None:
            return np.isnan(self.values.number)
        return np.asarray(self.values.level) < 0


def read_confounders(
    columns: Columns, how: Reading, baseline_row: Ints, group: Ints, remarks: Remarks
) -> dict[Factor, Confounder]:
    """Give every row the value of its patient's first, since a later one may be an outcome."""
    is_column = column_test(columns.frame)
    factors = (factor for term in how.terms for factor in parse_term(term, is_column))
    confounders = {}
    group_of_patient = np.where(baseline_row == np.arange(len(group)), group, -1)
    for factor in dict.fromkeys(map(_untransformed, factors)):
        read = _read(columns, factor, group_of_patient, how, remarks)
        values = replace(read.values[baseline_row], column=factor.column)
        cells = np.asarray(read.values.level if read.values.number is None else read.values.number)
        changes = (cells != cells[baseline_row]) & ~read.is_missing
        if n_patients := len(np.unique(baseline_row[changes])):
            values = replace(values, column=None)
            remarks.notes.append(
                f"{factor.column!r} changes over the rows of {n_patients:,} patients. The value in "
                "each patient's first row is used, also after a landmark."
            )
        confounders[factor] = replace(read, values=values)
    return confounders


def covariates_of(
    confounders: Mapping[Factor, Confounder], rows: Ints, columns: Columns, how: Reading
) -> dict[str, Covariate]:
    """The terms' values in these rows, and also the columns' own, by which to restrict patients."""
    own = {factor: confounder.values[rows] for factor, confounder in confounders.items()}
    covariates = {}
    for term in how.terms:
        covariates[term] = evaluate_term(
            parse_term(term, column_test(columns.frame)),
            lambda factor: own[_untransformed(factor)],
            lambda flagged: columns.where(np.unique(rows[flagged])),
        )
    for factor, values in own.items():
        name = f"C({factor.column})" if factor.as_categories else factor.column
        covariates.setdefault(name, values)
    return covariates


def _untransformed(factor: Factor) -> Factor:
    return Factor(factor.column, factor.as_categories)


def _read(
    columns: Columns, factor: Factor, group: Ints, how: Reading, remarks: Remarks
) -> Confounder:
    """Numbers are numbers, unless they are a factor's codes or all carry value labels.

    `group` is -1 in all rows but a patient's first.
    """
    name = factor.column
    labels = read_labels(columns, name, how.keep_labels)
    is_factor = isinstance(columns.frame[name].dtype, pd.CategoricalDtype)
    is_labelled = all(map(str.__ne__, labels.codes, labels.names))
    if factor.as_categories or is_factor or is_labelled:
        return _categories(columns, factor, how, remarks)
    if holds_dates(columns, name):
        found = _dates(columns, name, labels, group, how)
    elif _are_numbers(labels).mean() > 0.5:
        found = _mostly_numbers(columns, name, labels, how, remarks)
    elif len(labels.codes) > _MOST_CATEGORIES:
        days = read_durations(columns, name)
        found = None if days is None else Confounder(Covariate(days))
    else:
        found = None
    return found or _categories(columns, factor, how, remarks)


def _dates(
    columns: Columns, name: str, labels: Labels, group: Ints, how: Reading
) -> Confounder | None:
    """A number of days. A few dates are categories, if they are unreadable or in all groups."""
    are_few = len(labels.codes) <= _MOST_CATEGORIES
    if are_few and _are_shared(labels.index, group):
        return None
    try:
        return Confounder(Covariate(days_since_1970(columns, name, how.date_order), is_date=True))
    except InputError:
        if are_few:
            return None
        raise


def _are_shared(value: Ints, group: Ints) -> bool:
    is_known = (value >= 0) & (group >= 0)
    counts = pd.crosstab(value[is_known], group[is_known]).to_numpy()
    return bool(counts[(counts == 0).any(axis=1)].sum() <= _MOST_ALONE * counts.sum())


def _mostly_numbers(
    columns: Columns, name: str, labels: Labels, how: Reading, remarks: Remarks
) -> Confounder | None:
    """Numbers. A few values, of which one is text such as "3+" or a kept "NA", are categories."""
    texts = set(np.array(labels.codes)[~_are_numbers(labels)])
    if not texts or len(labels.codes) > _FEW_VALUES:
        return _numbers(columns, name, how, remarks)
    if not texts & set(how.keep_labels):
        with suppress(InputError):  # the text may be a word for a missing value
            return _numbers(columns, name, how, remarks)
    remarks.notes.append(
        f"Not all values of {name!r} are numbers, so they are categories: {labels.seen()}."
    )
    return None


def _are_numbers(labels: Labels) -> Flags:
    with_points = pd.Series(labels.codes, dtype=object).str.replace(",", ".")
    return pd.to_numeric(with_points, errors="coerce").notna().to_numpy(bool)


def _numbers(columns: Columns, name: str, how: Reading, remarks: Remarks) -> Confounder:
    numbers = read_numbers(columns, name, how.decimal)
    if (wrong := np.isinf(numbers)).any():
        raise InputError(f"{name!r} is infinite in {columns.where(wrong)}. Correct them.")
    codes = placeholders(numbers, how.keep_labels)
    numbers = np.where(np.isin(numbers, codes), np.nan, numbers)
    remarks.doubts.extend(doubts_of_placeholders(numbers, name, how.keep_labels))
    return Confounder(Covariate(numbers), tuple(f"{code:.7g}" for code in codes))


def _categories(columns: Columns, factor: Factor, how: Reading, remarks: Remarks) -> Confounder:
    name = factor.column
    labels = read_labels(columns, name, how.keep_labels)
    nones = [word for word in labels.missing_words if word.casefold() == "none"]
    if nones and not _are_numbers(labels).all():
        labels = read_labels(columns, name, [*how.keep_labels, *nones])
        remarks.notes.append(
            f"{listing(nones)} in {name!r} is taken as a category. If it stands for a missing "
            "value, empty those cells."
        )
    if len(labels.codes) > _MOST_CATEGORIES:
        fix = "Merge some of them in the data."
        if name in how.strata:
            clusters = option("--clustered-by", name)
            fix += f" For matched sets or many small centres, use {clusters} instead."
        raise InputError(
            f"{name!r} has {len(labels.codes):,} categories; the limit is {_MOST_CATEGORIES}. {fix}"
        )
    remarks.doubts.extend(labels.doubts(name))
    names = labels.names if factor.as_categories else sorted(labels.names)
    level = np.array([*map(names.index, labels.names), -1])[labels.index]
    return Confounder(Covariate(level=level, labels=tuple(names)), tuple(labels.missing_words))
