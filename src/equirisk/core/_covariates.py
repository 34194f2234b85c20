"""Baseline terms such as `age`, `C(site)`, `log(bili)`, `age^2` and `age:sex`, and their values.

A term is parsed by the patterns here, and never evaluated as code.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from equirisk._errors import InputError
from equirisk.core._types import Flags, Floats, Ints

TERM_FORMS = "A term is a column, or C(x), log(x), x^2 or x:y of columns x and y."
_CATEGORIES = re.compile(r"C\s*\((.+)\)")
_LOGARITHM = re.compile(r"log\s*\((.+)\)")
_POWER = re.compile(r"(.+)\^\s*([2-4])")


@dataclass(frozen=True)
class Covariate:
    """A term's values: a number, a category, or a number with its own slope in each category.

    Indexing picks patients, as for an array.
    """

    number: Floats | None = None
    level: Ints | None = None  # into `labels`
    labels: tuple[str, ...] = ()
    column: str | None = None  # whose own values these are, so that `--where` can restrict them
    is_date: bool = False  # the number counts days from 1970

    @classmethod
    def of(cls, values: Any, as_categories: bool = False) -> "Covariate":
        """Numbers are a number, and anything else is categories."""
        if values.dtype.kind in "biuf" and not as_categories:
            return cls(number=values.astype(float))
        if values.dtype.kind in "biu":  # only the distinct ones are put into words, which is slow
            distinct, position = np.unique(values, return_inverse=True)
            labels, level = np.unique(distinct.astype(str), return_inverse=True)
            level = level[position]
        else:
            labels, level = np.unique(values.astype(str), return_inverse=True)
        return cls(level=level, labels=tuple(labels.tolist()))

    @classmethod
    def joined(cls, parts: Sequence["Covariate"]) -> "Covariate":
        """The patients of several groups, one group after another."""
        one = parts[0]
        numbers = [part.number for part in parts if part.number is not None]
        levels = [part.level for part in parts if part.level is not None]
        return one._with_values(
            np.concatenate(numbers) if numbers else None,
            np.concatenate(levels) if levels else None,
        )

    def __getitem__(self, patients: Any) -> "Covariate":
        return self._with_values(
            None if self.number is None else self.number[patients],
            None if self.level is None else self.level[patients],
        )

    def _with_values(self, number: Floats | None, level: Ints | None) -> "Covariate":
        """As `dataclasses.replace` would, which is too slow for each simulated data set."""
        return Covariate(number, level, self.labels, self.column, self.is_date)

    @property
    def kind(self) -> str:
        """In words."""
        if self.level is None:
            return "a number of days" if self.is_date else "a number"
        return "categories" if self.number is None else "a slope for each category"

    def means(self, weight: Floats, power: int = 1) -> Floats:
        """The weighted mean of the number, or of each category's column, raised to a power."""
        values = weight if self.number is None else weight * self.number**power
        if self.level is None:
            return np.array([values.sum() / weight.sum()])
        return np.bincount(self.level, values, len(self.labels)) / weight.sum()

    def names(self, term: str) -> list[str]:
        """A name for each of the `means`."""
        if self.level is None:
            return [term]
        return [f"{term} = {label}" for label in self.labels]

    def times(self, other: "Covariate") -> "Covariate":
        """The interaction: numbers are multiplied, and categories crossed."""
        numbers = [part.number for part in (self, other) if part.number is not None]
        number = reduce(np.multiply, numbers) if numbers else None
        if self.level is None or other.level is None:
            with_levels = other if self.level is None else self
            return Covariate(number, with_levels.level, with_levels.labels)
        pairs, level = np.unique(self.level * len(other.labels) + other.level, return_inverse=True)
        own, others = np.divmod(pairs, len(other.labels))
        labels = (f"{self.labels[a]}, {other.labels[b]}" for a, b in zip(own, others, strict=True))
        return Covariate(number, level, tuple(labels))


@dataclass(frozen=True)
class Factor:
    """One column, and what is done to it. The logarithm is taken before the power."""

    column: str
    as_categories: bool = False
    logarithm: bool = False
    power: int = 1

    @classmethod
    def parse(cls, text: str, is_column: Callable[[str], bool]) -> "Factor":
        if is_column(text):
            return cls(text)
        text, power = text.strip(), 1
        if found := _CATEGORIES.fullmatch(text):
            return cls(found[1].strip(), as_categories=True)
        if found := _POWER.fullmatch(text):
            text, power = found[1].strip(), int(found[2])
        if not is_column(text) and (found := _LOGARITHM.fullmatch(text)):
            return cls(found[1].strip(), logarithm=True, power=power)
        return cls(text, power=power)

    @property
    def needs_numbers(self) -> bool:
        return self.logarithm or self.power > 1

    def apply(self, values: Covariate, place: Callable[[Flags], str]) -> Covariate:
        """Transform the column's values. `place` names the rows in which that is impossible."""
        if not self.needs_numbers:
            return values
        if values.number is None:
            raise InputError(
                f"{self.column!r} holds categories, which have no logarithm or power. "
                "Name the column alone."
            )
        number = values.number
        if self.logarithm:
            if (number <= 0).any():
                raise InputError(
                    f"{self.column!r} has no logarithm in {place(number <= 0)}, where it is not "
                    "above 0. Name the column alone, or transform it in the data."
                )
            number = np.log(number)
        return Covariate(number**self.power)


def as_categories(column: str) -> str:
    """The term that reads a column as categories. It may be spelled so already."""
    return column if _CATEGORIES.fullmatch(column) else f"C({column})"


def baseline_terms(
    adjust: Sequence[str], covariate: Sequence[str], strata: Sequence[str]
) -> tuple[str, ...]:
    """All that must be known of a patient at time 0, each term once."""
    return tuple(dict.fromkeys([*adjust, *covariate, *map(as_categories, strata)]))


def parse_term(text: str, is_column: Callable[[str], bool]) -> list[Factor]:
    """The factors that a term multiplies. A column of that very name always wins."""
    whole = Factor.parse(text, is_column)
    colons = [found.start() for found in re.finditer(":", text)]
    if is_column(whole.column) or not colons:
        return [whole]
    # A colon may be part of a column's name, so take the first that follows a whole one.
    after_a_column = (at for at in colons if is_column(Factor.parse(text[:at], is_column).column))
    colon = next(after_a_column, colons[0])
    first = Factor.parse(text[:colon].strip(), is_column)
    return [first, *parse_term(text[colon + 1 :].strip(), is_column)]


def evaluate_term(
    factors: Sequence[Factor], read: Callable[[Factor], Covariate], place: Callable[[Flags], str]
) -> Covariate:
    """`read` gives the values of a factor's column, as numbers or as categories."""
    with np.errstate(over="ignore", invalid="ignore"):
        values = reduce(Covariate.times, (factor.apply(read(factor), place) for factor in factors))
        is_too_large = values.number is not None and not np.isfinite(values.number**2).all()
    if is_too_large:
        raise InputError(f"{factors[0].column!r} is too large to compute with. Rescale it.")
    return values
