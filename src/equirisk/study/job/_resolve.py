"""Turn a job's tables into the scenarios and methods of the kernel."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from equirisk._errors import InputError, suggestion
from equirisk.core._limits import check_number
from equirisk.core._method import Method, is_several
from equirisk.core._options import OPTION_NAMES, Options
from equirisk.core._registry import find_method
from equirisk.core.truth._censoring import Censoring
from equirisk.core.truth._distances import at_distance
from equirisk.core.truth._scenario import Hazards
from equirisk.custom._code import Code
from equirisk.custom._generator import OwnGenerator
from equirisk.custom._method import OwnMethod
from equirisk.study.job._declared import DECLARED
from equirisk.study.job._errors import at_key
from equirisk.study.job._keys import MethodKeys, ScenarioKeys
from equirisk.study.job._sweeps import Variant

SCALES = ("probability", "intensity")


def resolve_method(variant: Variant[MethodKeys], schemes: Iterable[Censoring]) -> Method:
    keys, table = variant.keys, variant.table
    if isinstance(keys.test, Code):
        with at_key(f"methods.{table}"):
            built_in_only = [name for name in OPTION_NAMES if name != "landmark"]
            _refuse(keys, built_in_only, "is for built-in tests. Pass it under `options`.")
            _check_code(keys.test, keys, ("patients", "margin", "tau", "alpha", "rng"))
            options = Options.parse(landmark=keys.landmark)
        scale = keys.scale or ("probability" if isinstance(keys.margin, str) else None)
        return OwnMethod(keys.test, keys.options or {}, scale).with_options(options)
    with at_key(f"methods.{table}.test"):
        find_method(keys.test or table)
    with at_key(f"methods.{table}"):
        _refuse(keys, ("options", "scale", "code_hash", *DECLARED), "is for a test of your own.")
        options = Options.parse(**{option: getattr(keys, option) for option in OPTION_NAMES})
        features = entry_features(schemes, options)
        if is_several(keys.margin):
            features.add("margins")
        return find_method(keys.test or table, options, features)


def entry_features(schemes: Iterable[Censoring], options: Options) -> set[str]:
    """Entry is not delayed if all have entered by the landmark."""
    origin = options.landmark or 0.0
    if any(scheme.entry and scheme.entry[1] > origin for scheme in schemes):
        return {"entry"}
    return set()


def resolve_generator(
    keys: ScenarioKeys, methods: Mapping[str, Method], stops: bool, causes: int
) -> OwnGenerator:
    _refuse(
        keys, ("group1", "group2", "distance", "scale", "round"), "does not go with a generator."
    )
    _check_code(keys.generator, keys, ("n1", "n2", "rng"))
    built_in = [method.options for method in methods.values() if method.is_built_in]
    one_row_each = not all(options.multi_state for options in built_in)
    state_columns = tuple(options.from_ for options in built_in if options.from_)
    return OwnGenerator(
        keys.generator,
        keys.options or {},
        stops,
        bool(built_in),
        causes,
        one_row_each,
        state_columns,
    )


def resolve_hazards(keys: ScenarioKeys, methods: Mapping[str, Method], tau: float) -> Hazards:
    _refuse(keys, ("options", "on_error", "code_hash", *DECLARED), "needs a generator.")
    if keys.group1 is None or keys.group2 is None:
        absent = "group1" if keys.group1 is None else "group2"
        raise InputError(f"{absent}: this key is required, unless there is a generator.")
    scenario = Hazards.parse(keys.group1, keys.group2, tau, keys.round)
    for name, method in methods.items():
        with at_key(f"for the method {name}"):
            method.options.check_against(scenario.causes, tau)
            if method.options.reads_columns:
                raise InputError(
                    "multi_state, weights, adjust, covariate, strata and clustered_by need a "
                    "generator of your own."
                )
    if keys.distance is None:
        _refuse(keys, ["scale"], "says how `distance` is measured. Add a distance, or remove it.")
        return scenario
    scale, options = keys.scale or "probability", Options()
    if scale not in SCALES:
        known = [name for name, method in methods.items() if method.scale in SCALES]
        if scale not in known:
            raise InputError(f"there is no scale {scale!r}. {suggestion(scale, [*SCALES, *known])}")
        scale, options = methods[scale].scale, methods[scale].options
    with at_key("distance"):
        return at_distance(scenario, keys.distance, scale, options, tau)


def stated_truths(
    scenario: Variant[ScenarioKeys], methods: Mapping[str, Variant[MethodKeys]]
) -> dict[str, float]:
    """A truth is a number, an option's name or a list along the sweep; or a table of those."""
    truth, options = scenario.keys.truth, scenario.keys.options or {}

    def number(entry: Any) -> float:
        if isinstance(entry, list | tuple):
            if len(entry) != scenario.count:
                raise InputError(
                    f"a list needs {scenario.count} entries, one for each of the sweep."
                )
            entry = entry[scenario.position]
        if isinstance(entry, str):
            if entry not in options:
                raise InputError(f"there is no option {entry!r}, and a number takes no quotes.")
            entry = options[entry]
        return check_number("it", entry, -math.inf, math.inf)

    with at_key("truth"):
        if not isinstance(truth, Mapping):
            return {} if truth is None else dict.fromkeys(methods, number(truth))
        known = [*methods, *(method.table for method in methods.values())]
        for name in truth.keys() - set(known):
            raise InputError(
                f"there is no method {name!r}. {suggestion(name, dict.fromkeys(known))}"
            )
        entries = {
            name: truth.get(name, truth.get(method.table)) for name, method in methods.items()
        }
        return {name: number(entry) for name, entry in entries.items() if entry is not None}


def _check_code(code: Code, keys: ScenarioKeys | MethodKeys, arguments: Iterable[str]) -> None:
    if keys.code_hash not in (None, code.content_hash, code.former_hash):
        raise InputError(
            f"{code.label}, or a module or file that it uses, has been edited since this job ran. "
            "Restore it, or give a job file that has no code_hash."
        )
    for name in set(arguments) & set(keys.options or ()):
        raise InputError(f"options: the function is given {name!r} anyway. Rename the option.")


def _refuse(keys: ScenarioKeys | MethodKeys, names: Iterable[str], reason: str) -> None:
    for name in names:
        if getattr(keys, name) is not None:
            raise InputError(f"{name.removesuffix('_')} {reason}")
