"""Censoring schemes and their notation: `adm(90)`, `exp(0.002)`, `exp(0.002)+adm(90)`, `none`."""

import math
import re
from dataclasses import dataclass, replace

import numpy as np

from equirisk._errors import InputError
from equirisk.core._limits import check_time
from equirisk.core._types import Floats

Pair = tuple[float, float]

_TERM = re.compile(r"(adm|exp|unif|entry)(?:\(([^()]*)\))?")
_PLUS_OUTSIDE_BRACKETS = re.compile(r"\+(?![^(]*\))")
_FORMS = (
    'Write "adm(90)", "exp(0.002)", "exp(0.002,0.005)" (a rate for each group), '
    '"exp(0.002)+adm(90)", "unif(0,180)", '
    '"adm(90)+entry(-30,30)" or "none".'
)


@dataclass(frozen=True)
class Censoring:
    """`rate` and `end` hold a value for each group; NaN is a value that the data must supply."""

    rate: Pair | None = None
    end: Pair | None = None
    uniform: Pair | None = None  # the earliest and latest censoring time, in both groups
    entry: Pair | None = None  # likewise for delayed entry; a time below 0 stands for 0

    @classmethod
    def parse(cls, text: object) -> "Censoring":
        compact = "".join(str(text).lower().split())
        if isinstance(text, str) and compact == "none":
            return cls()
        terms: dict[str, Pair] = {}
        for term in _PLUS_OUTSIDE_BRACKETS.split(compact):
            match = _TERM.fullmatch(term)
            if not match or match[1] in terms:
                raise InputError(f"Cannot read the censoring {text!r}. {_FORMS}")
            terms[match[1]] = _values(match[1], match[2], str(text))
        return cls(terms.get("exp"), terms.get("adm"), terms.get("unif"), terms.get("entry"))

    @property
    def is_random(self) -> bool:
        """Whether patients drop out, so that a bootstrap needs estimated censoring rates."""
        return self.rate is not None or self.uniform is not None

    @property
    def is_complete(self) -> bool:
        return not any(math.isnan(pair[0]) for pair in vars(self).values() if pair)

    def staying(self, group: int, time: Floats) -> Floats:
        """The chance of not having dropped out by `time`."""
        uniform = np.interp(time, self.uniform, (1, 0)) if self.uniform else 1
        return np.exp(-(self.rate[group] if self.rate else 0.0) * time) * uniform

    def ending_later(self, by: float) -> "Censoring":
        """Move the end of follow-up to another clock. Rates of dropping out are the same on any."""
        if self.end is None:
            return self
        return replace(self, end=(self.end[0] + by, self.end[1] + by))

    def rounded(self) -> str:
        """The notation with its rates cut to four digits, for people to read."""
        if self.rate is None:
            return str(self)
        first, second = (float(f"{rate:.4g}") for rate in self.rate)
        return str(replace(self, rate=(first, second)))

    def __str__(self) -> str:
        terms = {"exp": self.rate, "unif": self.uniform, "adm": self.end, "entry": self.entry}
        return "+".join(_term(name, pair) for name, pair in terms.items() if pair) or "none"


def _values(name: str, arguments: str | None, text: str) -> Pair:
    if arguments is None:
        return math.nan, math.nan
    try:
        values = [float(value) + 0.0 for value in arguments.split(",")]
    except ValueError:
        values = []
    if len(values) not in (1, 2):
        raise InputError(f"Cannot read the censoring {text!r}. {_FORMS}")
    if name == "exp" and re.fullmatch(r"0,0\d+", arguments):
        raise InputError(f"{text!r} has a decimal comma. Use a point.")
    if name == "unif" and not (len(values) == 2 and values[0] < check_time(text, values[1])):
        raise InputError(f'{text!r} needs an earliest and a later time, as in "unif(0,180)".')
    if name == "entry":
        if not (len(values) == 2 and -math.inf < values[0] < check_time(text, values[1])):
            raise InputError(f'{text!r} needs an earliest and a later time, as in "entry(-30,30)".')
        return values[0], values[1]
    for value in values:
        if name == "adm":
            check_time(f"The end of follow-up in {text!r}", value)
        elif not 0 <= value < math.inf:
            raise InputError(f"The numbers in {text!r} must be finite and not negative.")
    return values[0], values[-1]


def _term(name: str, pair: Pair) -> str:
    if math.isnan(pair[0]):
        return name
    values = pair[:1] if pair[0] == pair[1] else pair
    return f"{name}({','.join(repr(value).removesuffix('.0') for value in values)})"
