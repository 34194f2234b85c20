"""What a method may be asked besides its margin. The names are those of jobs and commands."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, fields, replace
from functools import lru_cache, partial
from itertools import pairwise
from typing import Any

import numpy as np

from equirisk._errors import InputError, suggestion
from equirisk.core._compatibility import FEATURES
from equirisk.core._covariates import as_categories, baseline_terms
from equirisk.core._limits import MAX_CAUSES, check_count, check_number
from equirisk.core.question._contrast import CONTRASTS, RATIO
from equirisk.core.question._estimand import ONE_SIDED, TWO_SIDED, Estimand
from equirisk.core.question._summary import LARGEST_GAP, SUMMARIES
from equirisk.core.question._window import Window

MODELS = ("constant", "piecewise", "weibull", "gompertz")
DEFAULT_PIECES = 3  # of equal length up to tau; what follows tau gets one more


@dataclass(frozen=True)
class Options:
    """The user's values, checked. What they ask of the curves is read through `estimand`."""

    distance: str = "max"
    one_sided: bool = False
    cause: tuple[int, ...] = ()  # from 1; none stands for all
    landmark: float | None = None
    model: tuple[str, ...] = ()  # one family, or one for each cause; none stands for constant
    breaks: tuple[float, ...] | None = None
    time_range: tuple[float, ...] | None = None
    multi_state: bool = False
    initial: int | None = None  # the state in which all start, if it can be entered again
    weights: str | None = None  # a column
    adjust: tuple[str, ...] = ()  # terms
    from_: str | None = None  # a column of states; `from` is a word of Python's own
    contrast: str | None = None  # None stands for the difference
    benefit: tuple[int, ...] = ()  # the causes of which more is better, from 1
    covariate: tuple[str, ...] = ()  # terms
    strata: tuple[str, ...] = ()  # columns
    clustered_by: str | None = None  # a column

    @classmethod
    def parse(cls, **given: Any) -> "Options":
        """Check a user's values; None leaves an option at its default."""
        values = {name: _CHECKS[name](v) for name, v in given.items() if v is not None}
        if "contrast" in values:
            values.setdefault("distance", CONTRASTS[values["contrast"]].default_distance)
        options = cls(**values)
        if options.breaks is not None and "piecewise" not in options.model:
            raise InputError("--breaks needs --model piecewise.")
        if options.time_range and not options.model:
            raise InputError("--time-range is for hazards that change over time. Add a --model.")
        if options.initial and not options.multi_state:
            raise InputError("--initial needs --multi-state.")
        if options.from_ and not options.multi_state:
            raise InputError("--from needs --multi-state.")
        if options.contrast == RATIO.name and options.distance == LARGEST_GAP.name:
            raise InputError(
                "--contrast ratio does not go with --distance max: near time 0, a ratio of risks "
                "has no bound. Use --distance end or mean."
            )
        if options.benefit and not options.one_sided:
            raise InputError("--benefit needs --one-sided; with two sides, either change counts.")
        is_left_out = options.initial in options.benefit and not options.cause
        if is_left_out or (options.cause and not set(options.benefit) <= set(options.cause)):
            raise InputError("--benefit names an outcome that is not tested. Add it with --cause.")
        return options

    def estimand(self, tau: float) -> Estimand:
        return _estimand(self, tau)

    def window(self, tau: float) -> Window:
        return self.estimand(tau).window

    @property
    def given(self) -> dict[str, Any]:
        """The options that are set, as plain data. Only these enter a fingerprint."""
        given = {}
        for field in fields(self):
            value = getattr(self, field.name)
            if value != field.default:
                given[field.name.removesuffix("_")] = np.array(value).tolist()
        return given

    @property
    def features(self) -> frozenset[str]:
        """What these options ask for, in the terms of `_compatibility`."""
        asked = {*self.given, f"distance {self.distance}", f"contrast {self.contrast}"}
        return frozenset(asked & FEATURES.keys())

    @property
    def reads_columns(self) -> bool:
        """Whether more of the patients is needed than their times and events."""
        return bool(self.multi_state or self.weights or self.terms or self.clustered_by)

    @property
    def has_covariates(self) -> bool:
        return bool(self.covariate or self.strata)

    @property
    def terms_of_strata(self) -> tuple[str, ...]:
        return tuple(map(as_categories, self.strata))

    @property
    def terms(self) -> tuple[str, ...]:
        return baseline_terms(self.adjust, self.covariate, self.strata)

    @property
    def least_causes(self) -> int:
        """How many causes these options imply. An initial state needs another beside it."""
        with_initial = max(self.initial, 2) if self.initial else 1
        return max(*self.cause, *self.benefit, len(self.model), with_initial)

    def families(self, causes: int) -> tuple[str, ...]:
        """The family of each cause's hazard; none without a model."""
        return self.model * causes if len(self.model) == 1 else self.model

    def from_origin(self, tau: float) -> "Options":
        """The same question on the window's own clock. Breaks before the landmark fall away."""
        window, breaks, time_range = self.window(tau), self.breaks, self.time_range
        if breaks is not None:
            breaks = tuple(time for time in window.on_own_clock(breaks) if time > 0)
        if time_range is not None:
            time_range = window.on_own_clock(time_range)
        return replace(self, landmark=None, breaks=breaks, time_range=time_range)

    def check_against(self, causes: int, tau: float) -> None:
        if (highest := max((*self.cause, *self.benefit), default=0)) > causes:
            raise InputError(f"There is no cause {highest}; choose from 1 to {causes}.")
        origin = self.window(tau).origin
        if self.time_range and not origin <= self.time_range[0] < self.time_range[1] <= tau:
            raise InputError(f"time_range must lie between {origin:g} and tau = {tau:g}.")


@lru_cache(maxsize=1024)
def _estimand(options: Options, tau: float) -> Estimand:
    window = Window(tau, options.landmark)
    breaks = options.breaks
    if breaks is None and "piecewise" in options.model:
        breaks = tuple(np.linspace(window.origin, tau, DEFAULT_PIECES + 1)[1:-1].tolist())
    return Estimand(
        replace(window, other_times=breaks or ()),
        contrast=CONTRASTS[options.contrast or "difference"],
        summary=SUMMARIES[options.distance],
        side=ONE_SIDED if options.one_sided else TWO_SIDED,
        named_causes=tuple(cause - 1 for cause in options.cause),
        initial_state=options.initial - 1 if options.initial else None,
        noun="state" if options.multi_state else "cause",
        benefits=tuple(cause - 1 for cause in options.benefit),
    )


def option_flag(name: str) -> str:
    return f"--{name.removesuffix('_').replace('_', '-')}"


def _several(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple | np.ndarray) else [value]


def _one_of(name: str, known: Collection[str], value: Any) -> str:
    if not isinstance(value, str) or value not in known:
        raise InputError(f"There is no {name} {value!r}. {suggestion(str(value), known)}")
    return value


def _flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be true or false, not {value!r}.")
    return bool(value)


def _causes(name: str, value: Any) -> tuple[int, ...]:
    causes = tuple(check_count(name, cause, 1, MAX_CAUSES) for cause in _several(value))
    if len(set(causes)) < len(causes):
        raise InputError("A cause is named twice. Name each once.")
    return causes


def _column(flag: str, content: str, value: Any) -> str:
    if not isinstance(value, str) or not value:
        raise InputError(f"{flag} must name the column of {content}, not {value!r}.")
    return value


def _names(value: Any) -> tuple[str, ...]:
    return tuple(dict.fromkeys(map(str, _several(value))))


def _landmark(value: Any) -> float:
    landmark = check_number("landmark", value, -math.inf, math.inf)
    if landmark < 0:
        raise InputError(f"landmark must not be negative; found {landmark:g}.")
    return landmark + 0.0


def _model(value: Any) -> tuple[str, ...]:
    parts = (part for entry in _several(value) for part in str(entry).lower().split(","))
    families = tuple(_one_of("model", MODELS, part.strip()) for part in parts)
    return () if set(families) <= {"constant"} else families


def _breaks(value: Any) -> tuple[float, ...]:
    breaks = tuple(check_number("each of breaks", time, 0, math.inf) for time in _several(value))
    if any(a >= b for a, b in pairwise(breaks)):
        raise InputError("breaks must rise.")
    return breaks


def _time_range(value: Any) -> tuple[float, ...]:
    times = tuple(check_number("time_range", t, -math.inf, math.inf) for t in _several(value))
    if len(times) != 2 or times[0] >= times[1]:
        raise InputError("time_range needs an earlier and a later time, as in 1,90.")
    return times


_CHECKS: dict[str, Callable[[Any], Any]] = {
    "distance": partial(_one_of, "distance", SUMMARIES),
    "one_sided": partial(_flag, "one_sided"),
    "cause": partial(_causes, "cause"),
    "landmark": _landmark,
    "model": _model,
    "breaks": _breaks,
    "time_range": _time_range,
    "multi_state": partial(_flag, "multi_state"),
    "initial": lambda value: check_count("initial", value, 1, MAX_CAUSES),
    "weights": str,
    "adjust": _names,
    "from_": partial(_column, "--from", "states"),
    "contrast": partial(_one_of, "contrast", CONTRASTS),
    "benefit": partial(_causes, "benefit"),
    "covariate": _names,
    "strata": _names,
    "clustered_by": partial(_column, "--clustered-by", "clusters"),
}
OPTION_NAMES = tuple(_CHECKS)
REPEATED_OPTIONS = ("cause", "benefit", "adjust", "covariate", "strata")  # a flag for each value


def option_text(value: Any) -> str:
    """An option's value as the command line spells it."""
    words = []
    for item in _several(value):
        if item is True:
            words.append("yes")
        elif isinstance(item, float):
            words.append(f"{item:.12g}")
        else:
            words.append(str(item))
    return ",".join(words) or "none"
