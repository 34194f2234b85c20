"""Censoring schemes and their notation: `adm(90)`, `exp(0.002)`, `exp(0.002)+adm(90)`, `none`."""

import math
import re
from dataclasses import dataclass, replace

import numpy as np

from equirisk._errors import InputError
from equirisk.core._limits import check_time
from equirisk.core._types import Floats

Pair = tuple[float, float]

_TERM = re.compile(r"(adm|exp|unif|entry|accrual|study_end|dropout)(?:\(([^()]*)\))?")
_OF_A_PROTOCOL = {"accrual", "study_end", "dropout"}
_PLUS_OUTSIDE_BRACKETS = re.compile(r"\+(?![^(]*\))")
_FORMS = (
    'Write "adm(90)", "exp(0.002)", "exp(0.002,0.005)" (a rate for each group), '
    '"exp(0.002)+adm(90)", "unif(0,180)", "accrual(24)+study_end(48)+dropout(0.1)", '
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
    def parse(cls, text: object, tau: float | None = None) -> "Censoring":
        """A protocol's terms need `tau`, and become the rates and times that they amount to."""
        compact = "".join(str(text).lower().split()).replace("study-end", "study_end")
        if isinstance(text, str) and compact == "none":
            return cls()
        terms: dict[str, Pair] = {}
        for term in _PLUS_OUTSIDE_BRACKETS.split(compact):
            match = _TERM.fullmatch(term)
            if not match or match[1] in terms:
                raise InputError(f"Cannot read the censoring {text!r}. {_FORMS}")
            terms[match[1]] = _values(match[1], match[2], str(text))
        scheme = cls(terms.get("exp"), terms.get("adm"), terms.get("unif"), terms.get("entry"))
        if not terms.keys() & _OF_A_PROTOCOL:
            return scheme
        if tau is None:
            raise InputError(
                "accrual(), study_end() and dropout() are for plans and jobs. For data, leave out "
                '--censoring, or use "exp".'
            )
        if "dropout" in terms:
            scheme = scheme.with_dropout(terms["dropout"], tau)
        if ("accrual" in terms) != ("study_end" in terms):
            raise InputError(f'{text!r} needs both terms, as in "accrual(24)+study_end(48)".')
        if "accrual" in terms:
            scheme = scheme.with_accrual(terms["accrual"][0], terms["study_end"][0])
        return scheme

    def with_dropout(self, shares: Pair, duration: float) -> "Censoring":
        """Add the rates at which these shares are lost over a time, if nothing else happens.

        A share P is lost by the time t at the rate -log(1 - P) / t.
        """
        if self.rate is not None:
            raise InputError(
                "Drop-out is given twice; exp() and dropout() say the same "
                "thing as --dropout. Keep one."
            )
        for share in shares:
            if not 0 <= share < 1:
                raise InputError(
                    f"A dropout share must be at least 0 and below 1, unlike {share:g}. "
                    "Write 10% as 0.1."
                )
        if not any(shares):
            return self
        first, second = (_tidy(-math.log1p(-share) / duration) for share in shares)
        return replace(self, rate=(first, second))

    def with_accrual(self, accrual: float, study_end: float) -> "Censoring":
        """Recruit evenly over a period, and analyse at a time after the first entry.

        Follow-up then ends at a time that is uniform from `study_end - accrual` to `study_end`.
        """
        if self.uniform is not None:
            raise InputError(
                "Accrual is given twice; unif() and accrual() say the same "
                "thing as --accrual. Keep one."
            )
        if accrual > study_end:
            raise InputError(
                f"The study would end at {study_end:g}, before an accrual of {accrual:g} is over. "
                "Count its end from the first patient's entry: the accrual plus the follow-up of "
                "the last patient."
            )
        if not accrual:
            return self.ending_by(study_end)
        return replace(self, uniform=(_tidy(study_end - accrual), study_end))

    def ending_by(self, time: float) -> "Censoring":
        first, second = self.end or (time, time)
        return replace(self, end=(min(first, time), min(second, time)))

    def longest(self, group: int) -> float:
        """The longest follow-up that a patient can have; it may be infinite."""
        latest = self.uniform[1] if self.uniform else math.inf
        return min(self.end[group], latest) if self.end else latest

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
    if arguments is None and name not in _OF_A_PROTOCOL:
        return math.nan, math.nan
    arguments = arguments or ""
    try:
        values = [float(value) + 0.0 for value in arguments.split(",")]
    except ValueError:
        values = []
    if len(values) not in (1, 2):
        raise InputError(f"Cannot read the censoring {text!r}. {_FORMS}")
    if name in ("exp", "dropout") and re.fullmatch(r"0,0\d+", arguments):
        raise InputError(f"{text!r} has a decimal comma. Use a point.")
    if name in ("accrual", "study_end") and len(values) > 1:
        raise InputError(f"In {text!r}, {name}() takes one time for both groups.")
    if name == "unif" and not (len(values) == 2 and values[0] < check_time(text, values[1])):
        raise InputError(f'{text!r} needs an earliest and a later time, as in "unif(0,180)".')
    if name == "entry":
        if not (len(values) == 2 and -math.inf < values[0] < check_time(text, values[1])):
            raise InputError(f'{text!r} needs an earliest and a later time, as in "entry(-30,30)".')
        return values[0], values[1]
    for value in values:
        if name in ("adm", "study_end"):
            check_time(f"The end of follow-up in {text!r}", value)
        elif not 0 <= value < math.inf:
            raise InputError(f"The numbers in {text!r} must be finite and not negative.")
    return values[0], values[-1]


def _tidy(value: float) -> float:
    """Twelve digits, so that a processor's rounding cannot key other random streams."""
    return float(f"{value:.12g}") + 0.0


def _term(name: str, pair: Pair) -> str:
    if math.isnan(pair[0]):
        return name
    values = pair[:1] if pair[0] == pair[1] else pair
    return f"{name}({','.join(repr(value).removesuffix('.0') for value in values)})"
