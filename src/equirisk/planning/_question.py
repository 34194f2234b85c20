"""The checked question of a plan: which arms and causes are compared, and by which test."""

from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass, replace
from typing import Any

from equirisk._errors import InputError, listing
from equirisk.core._compatibility import default_method
from equirisk.core._limits import MAX_PATIENTS, check_alpha, check_count, check_number
from equirisk.core._method import Method, is_several
from equirisk.core._options import Options, option_text
from equirisk.core._outcome import Settings
from equirisk.core._registry import find_method
from equirisk.core.question._estimand import Estimand
from equirisk.core.truth._several_arms import ArmPair, pairs_of_arms
from equirisk.custom._code import names_code
from equirisk.planning._request import Request, as_list
from equirisk.study.job._keys import MAX_REPLICATES

# A replicate's cost differs a hundredfold between these.
_REPLICATES, _REPLICATES_ONE_BY_ONE, _REPLICATES_WITH_A_MODEL = 20_000, 4_000, 1_000


@dataclass(frozen=True, kw_only=True)
class Question:
    """The control, or the reference, is the first of the arms."""

    arms: tuple[str, ...]
    causes: tuple[str, ...]
    pairs: tuple[ArmPair, ...]
    options: Options
    features: frozenset[str]  # in the terms of `_compatibility`
    method_name: str
    settings: Settings
    replicates: int
    seed: int
    power: float | None  # the target; None if the size is given
    ratio: float  # of each further arm's size to the first's
    sample_size: tuple[int, int] | None
    time_unit: str | None

    @property
    def method(self) -> Method:
        return find_method(self.method_name, self.options)

    @property
    def estimand(self) -> Estimand:
        return self.options.estimand(self.settings.tau)

    @property
    def tested(self) -> list[int]:
        return self.estimand.tested(len(self.causes))

    def without_a_model(self) -> "Question":
        """The same question, put to the nonparametric test."""
        options = replace(self.options, model=(), breaks=None, time_range=None)
        return replace(self, method_name="nonparametric", options=options)


def ask(
    request: Request,
    arms: Sequence[str],
    causes: Sequence[str],
    options: Options,
    has_delayed_entry: bool,
) -> Question:
    if request.method is not None and names_code(request.method):
        raise InputError(
            "plan takes built-in tests. For your own, run a job with several sample sizes."
        )
    features = _features(request, options, has_delayed_entry)
    method_name = request.method or default_method(features)
    find_method(method_name, options, features)
    options.check_against(len(causes), request.tau)
    alpha, bootstrap = check_alpha(request.alpha, request.bootstrap)
    risk = request.decision_risk
    if risk is not None and not 0 < check_number("decision_risk", risk, 0, 1) <= 0.1:
        raise InputError(f"decision_risk must be at most 0.1, unlike {risk:g}.")
    power, ratio, sample_size = _goal(request, alpha)
    return Question(
        arms=tuple(arms),
        causes=tuple(causes),
        pairs=tuple(pairs_of_arms(len(arms), request.all_pairs)),
        options=options,
        features=frozenset(features),
        method_name=method_name,
        settings=Settings(request.tau, bootstrap, alpha, True, risk),
        replicates=_replicates(request, options),
        seed=_seed(request.seed),
        power=power,
        ratio=ratio,
        sample_size=sample_size,
        time_unit=request.time_unit,
    )


def _features(request: Request, options: Options, has_delayed_entry: bool) -> Set[str]:
    is_asked = {
        "entry": has_delayed_entry,
        "margins": any(is_several(variant.margin) for variant in request.variants()),
        "reference": request.reference is not None,
        "all_pairs": request.all_pairs,
    }
    return options.features | {feature for feature, is_given in is_asked.items() if is_given}


def _goal(request: Request, alpha: float) -> tuple[float | None, float, tuple[int, int] | None]:
    """The target power, the ratio of the sizes, and the sizes if they are given."""
    if request.sample_size is None:
        ratio = check_number("ratio", 1 if request.ratio is None else request.ratio, 1e-3, 1e3)
        power = 0.8 if request.power is None else request.power
        return check_number("power", power, alpha, 1), ratio, None
    if request.power is not None or request.ratio is not None:
        raise InputError("A sample size fixes the power and the ratio. Give one or the other.")
    sizes = [check_count("sample_size", n, 1, MAX_PATIENTS) for n in as_list(request.sample_size)]
    if not sizes or len(set(sizes[1:])) > 1:
        raise InputError(
            "sample_size needs one size for all groups, or one for the first group and one for "
            f"each of the others, unlike {sizes}."
        )
    return None, sizes[-1] / sizes[0], (sizes[0], sizes[-1])


def _replicates(request: Request, options: Options) -> int:
    if request.replicates is not None:
        return check_count("replicates", request.replicates, 1, MAX_REPLICATES)
    if options.model:
        return _REPLICATES_WITH_A_MODEL
    if options.reads_columns or request.generator is not None:
        return _REPLICATES_ONE_BY_ONE
    return _REPLICATES


def _seed(seed: Any) -> int:
    if isinstance(seed, int) and not isinstance(seed, bool) and seed >= 0:
        return seed  # of any length
    return check_count("seed", seed, 0, 2**53)


def numbered_options(request: Request) -> Options:
    """The method's options, where causes and states are known by their numbers or labels."""
    numbers = {str(label): code for code, label in request.cause_labels.items()}

    def number(given: Any) -> Any:
        if not isinstance(given, str):
            return given
        code = option_text(given if given.isdecimal() else numbers.get(given, given))
        return int(code) if code.isdecimal() else code

    options = dict(request.options)
    for name in ("cause", "benefit"):
        options[name] = [number(code) for code in as_list(options.get(name))]
    return Options.parse(**options | {"initial": number(options.get("initial"))})


def numbered_names(count: int, labels: Mapping[object, str], noun: str) -> list[str]:
    """Call groups or causes by their numbers, or by the labels that the user gave those."""
    numbers = [str(number) for number in range(1, count + 1)]
    names = numbers.copy()
    for code, label in labels.items():
        if option_text(code) not in numbers:
            raise InputError(
                f"--{noun}-label names {code!r}, which is not among the {noun}s {listing(numbers)}."
            )
        names[numbers.index(option_text(code))] = str(label)
    if len(set(names)) < count:
        raise InputError(f"Two {noun}s would have the same label. Give each its own.")
    return names
