"""Step 2: turn the user's arguments into one checked question, with the method that answers it."""

import math
from collections.abc import Callable, Mapping, Sequence, Set
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any

import numpy as np

from equirisk._errors import InputError, listing
from equirisk.core._compatibility import default_method, refuse_conflicts
from equirisk.core._limits import check_alpha, check_number, check_time
from equirisk.core._method import Method, is_several
from equirisk.core._options import Options
from equirisk.core._outcome import Settings
from equirisk.core._registry import find_method, set_up
from equirisk.core._streams import stream_key
from equirisk.core._types import Keys, Margin
from equirisk.core.question._estimand import Estimand
from equirisk.core.question._ties import SINGLE_PRECISION
from equirisk.core.question._window import Window
from equirisk.core.truth._censoring import Censoring
from equirisk.custom._code import Code, names_code
from equirisk.custom._method import OwnMethod
from equirisk.data._groups import Patients, cause_number
from equirisk.data._labels import label_text, several
from equirisk.data._summary import GroupSummary
from equirisk.report.prose import _notes

Rng = int | np.random.Generator | np.random.SeedSequence | None


@dataclass(frozen=True, kw_only=True)
class Request:
    """The arguments of `analyze` that say what to ask, as the user gave them."""

    tau: float
    margins: Sequence[object]
    method: object  # a name, a user's function, or None
    bootstrap: int
    alpha: float
    rng: Rng
    censoring: str | None
    options: Mapping[str, Any] = field(default_factory=dict)  # for `Options.parse`
    cause: object = None  # these three are codes or labels, which only the data can number
    benefit: object = None
    initial: object = None
    follow_up: float | None = None
    reference: object = None
    all_pairs: bool = False
    names_control: bool = True  # by the order of the groups, or as the reference
    names_lost: bool = False
    conditions: tuple[str, ...] = ()  # of `where`, for the report
    times: Sequence[object] = ()
    sweep: bool = False
    check_level: bool = False
    compare_models: bool = False
    progress: Callable[[int, int], None] | None = None

    @property
    def features(self) -> set[str]:
        """What is asked for, in the terms of `_compatibility`, as far as the data need not tell."""
        is_asked = {
            "cause": bool(several(self.cause)),
            "benefit": bool(several(self.benefit)),
            "margins": any(map(is_several, self.margins)),
            "reference": self.reference is not None,
            "all_pairs": self.all_pairs,
            "check_level": self.check_level,
            "compare_models": self.compare_models,
        }
        asked = {feature for feature, is_given in is_asked.items() if is_given}
        return asked | Options.parse(**self.options).features


@dataclass(frozen=True, kw_only=True)
class Question:
    """`options` and `estimand` are on the data's clock; `method` and `settings` on the window's."""

    request: Request
    causes: tuple[str, ...]
    starting_states: tuple[str, ...] = ()  # as the rows tell them
    options: Options
    estimand: Estimand
    method_name: str
    method: Method
    settings: Settings
    margins: tuple[Margin, ...]
    times: tuple[float, ...]  # of the tables
    stated_censoring: Censoring | None
    seed: int
    notes: tuple[str, ...]

    @property
    def keys(self) -> Keys:
        """One random stream, so that all margins share their random numbers."""
        return np.array([stream_key("one data set", self.seed)])

    @property
    def tested(self) -> list[int]:
        return self.estimand.tested(len(self.causes))

    @property
    def estimand_from_origin(self) -> Estimand:
        return self.method.options.estimand(self.settings.tau)


def refuse_early(request: Request) -> None:
    """Refuse what no data could mend, before a file is read whose own faults would distract."""
    check_alpha(request.alpha, request.bootstrap)
    options = Options.parse(**request.options)
    _times(request.times, options.window(check_time("tau", request.tau)))
    if request.names_lost and not options.one_sided:
        raise InputError("--lost is for the tipping point of non-inferiority. Add --one-sided.")
    if request.follow_up is not None:
        check_time("follow_up", request.follow_up)
    if request.method is None:
        refuse_conflicts(request.features)
    else:
        _method(request.method, options, request.features)


def ask(request: Request, patients: Patients) -> Question:
    options = Options.parse(
        **request.options,
        cause=patients.cause_numbers(request.cause),
        benefit=patients.cause_numbers(request.benefit, "--benefit"),
        initial=initial_state(request.initial, patients),
    )
    features = request.features
    if has_delayed_entry(patients, options.window(request.tau).origin, request.follow_up):
        features.add("entry")
    question = _question(request, patients.causes, options, features)
    return replace(question, starting_states=patients.starting_states)


def ask_of_counts(
    request: Request, groups: Sequence[GroupSummary], causes: Sequence[object] | None
) -> Question:
    if not all(isinstance(group, GroupSummary) for group in groups):
        raise InputError("Each group must be a GroupSummary. For a DataFrame, use analyze().")
    first, second = (len(group.events) for group in groups)
    if first != second:
        raise InputError(
            f"The groups have {first} and {second} causes. "
            "Write 0 for a cause that one group lacks."
        )
    numbers = tuple(str(number) for number in range(1, first + 1))
    names = numbers if causes is None else tuple(map(str, causes))
    if len(names) != first:
        raise InputError(f"causes has {len(names)} names for {first} counts. Give one for each.")
    wanted = [cause_number(cause, "--cause", names, numbers) for cause in several(request.cause)]
    options = Options.parse(**request.options, cause=wanted)
    return _question(request, names, options, request.features | {"counts"})


def _question(
    request: Request, causes: tuple[str, ...], options: Options, features: Set[str]
) -> Question:
    alpha, bootstrap = check_alpha(request.alpha, request.bootstrap)
    tau = check_time("tau", request.tau)
    settings = Settings(tau, bootstrap, alpha, common_numbers=True, progress=request.progress)
    chosen, notes = request.method, []
    if chosen is None:
        chosen = default_method(features)
        if chosen != default_method(()):
            notes.append(_notes.default_method(chosen, features))
    name, method = _method(chosen, options, features)

    estimand = options.estimand(tau)
    margins = tuple(method.check(margin, len(causes), settings) for margin in request.margins)
    if not margins and not method.is_built_in:
        raise InputError("A test of your own needs a --margin.")
    if not margins:
        method.check(any_margin(method, estimand), len(causes), settings)
    return Question(
        request=request,
        causes=causes,
        options=options,
        estimand=estimand,
        method_name=name,
        method=method.from_origin(tau),
        settings=replace(settings, tau=estimand.window.length),
        margins=margins,
        times=_times(request.times, estimand.window),
        stated_censoring=None if request.censoring is None else Censoring.parse(request.censoring),
        seed=_seed(request.rng),
        notes=tuple(notes),
    )


def _times(given: Sequence[object], window: Window) -> tuple[float, ...]:
    times = sorted({check_number("each of --times", time, 0, math.inf) for time in given})
    for time in times:
        if not window.origin < time <= window.tau:
            raise InputError(
                f"--times must lie after {window.origin:g} and not after tau = {window.tau:g}, "
                f"unlike {time:g}. Leave that time out, or widen the window."
            )
    return tuple(times or [window.tau])


def any_margin(method: Method, estimand: Estimand) -> float:
    """A valid margin, for when only the rest of a method's answer is wanted."""
    return method.margin_range(estimand)[0] + 0.5


def _method(chosen: object, options: Options, features: Set[str]) -> tuple[str, Method]:
    if not names_code(chosen):
        return str(chosen), find_method(str(chosen), options, features)
    code = Code.of(chosen)
    return code.label, set_up(OwnMethod(code, {}), "A test of your own", options, features)


def initial_state(named: object, patients: Patients) -> int | None:
    """The number of the state in which all start, if it has one. That state is not compared.

    The rows tell it only if every patient is first seen in it.
    """
    starts, given = patients.starting_states, (label_text(named),)
    if named is None or given in (starts, patients.starting_codes):
        if len(starts) == 1 and starts[0] in patients.causes:
            return patients.causes.index(starts[0]) + 1
        return None
    initial = patients.cause_number(named, "--initial")
    if starts and not all(cohort.all_start_in(initial) for cohort in patients.groups):
        raise InputError(
            f"--initial says that all patients start in {label_text(named)!r}, but "
            f"they are first seen in {listing(starts)}. Leave out --initial."
        )
    return initial


def has_delayed_entry(patients: Patients, origin: float, follow_up: float | None) -> bool:
    """Whether anyone who is analysed enters after the origin, and by more than rounding."""
    cohorts = list(patients.groups)
    if follow_up is not None:
        cohorts = [cohort.censored_at(follow_up * (1 - SINGLE_PRECISION)) for cohort in cohorts]
    return any(cohort.enters_after(origin * (1 + SINGLE_PRECISION)) for cohort in cohorts)


def _seed(rng: Rng) -> int:
    if isinstance(rng, float) and rng.is_integer():  # as R passes whole numbers
        rng = int(rng)
    if isinstance(rng, Integral) and int(rng) >= 0:
        return int(rng)
    try:
        return int(np.random.default_rng(rng).integers(2**32))
    except (TypeError, ValueError):
        raise InputError(f"The seed must be a whole number of 0 or more, not {rng!r}.") from None
