"""Which options go together. Every refusal of a combination comes from the tables here.

A method lists the features that it `serves`. The table in docs/reference/question.md is made from
the same source, by docs/make_options_table.py.
"""

from collections.abc import Collection, Mapping, Set
from dataclasses import dataclass

from equirisk._errors import InputError
from equirisk.core.question._contrast import CONTRASTS, DIFFERENCE


@dataclass(frozen=True)
class Feature:
    """Something that a user can ask for, or that the data can hold."""

    words: str  # as the command line spells it
    way_out: str | None = "Leave it out"  # None if leaving it out would give a wrong answer
    picks_nonparametric: bool = False  # if no method is named


# Every built-in method compares by differences; any other contrast is a feature of its own.
OTHER_CONTRASTS = [f"contrast {name}" for name in CONTRASTS if name != DIFFERENCE.name]
FEATURES = {
    "one_sided": Feature("--one-sided", picks_nonparametric=True),
    "benefit": Feature("--benefit", way_out=None, picks_nonparametric=True),
    "cause": Feature("--cause", picks_nonparametric=True),
    "distance end": Feature("--distance end", picks_nonparametric=True),
    "distance mean": Feature("--distance mean", picks_nonparametric=True),
    "contrast": Feature("--contrast", picks_nonparametric=True),
    **{name: Feature(f"--{name}") for name in OTHER_CONTRASTS},
    "landmark": Feature("--landmark"),
    "margins": Feature("a margin for each cause", "Give one number, with a decimal point"),
    "model": Feature("--model"),
    "time_range": Feature("--time-range"),
    "entry": Feature("delayed entry", way_out=None, picks_nonparametric=True),
    "multi_state": Feature("--multi-state", way_out=None, picks_nonparametric=True),
    "weights": Feature("--weights", picks_nonparametric=True),
    "adjust": Feature("--adjust", picks_nonparametric=True),
    "covariate": Feature("--covariate", picks_nonparametric=True),
    "strata": Feature("--strata", picks_nonparametric=True),
    "clustered_by": Feature("--clustered-by", way_out=None, picks_nonparametric=True),
    "reference": Feature("--reference", picks_nonparametric=True),
    "all_pairs": Feature("--all-pairs", picks_nonparametric=True),
    "check_level": Feature("--check-level"),
    "compare_models": Feature("--compare-models"),
    "counts": Feature("counts in place of each patient's time", "Give the patients' data"),
}
SERVED_BY_ALL = frozenset({"contrast", "landmark", "reference", "all_pairs", "compare_models"})
SERVED_WITH_A_MODEL = frozenset({"entry"})  # by a method that takes one


@dataclass(frozen=True)
class Conflict:
    """A feature that no method serves together with any of some others."""

    feature: str
    others: tuple[str, ...]
    reason: str
    fix: str


_NOT_PLAIN = ("multi_state", "weights", "adjust", "covariate", "strata", "clustered_by")
CONFLICTS = (
    Conflict(
        "one_sided",
        ("all_pairs",),
        "a side needs an order of the arms",
        "Name a --reference in place of --all-pairs.",
    ),
    Conflict(
        "entry",
        ("covariate", "strata"),
        "those who live to enter are a selection, which may differ between the groups",
        "Leave that option out, or give a --landmark by which all have entered.",
    ),
    Conflict(
        "check_level",
        _NOT_PLAIN,
        "it simulates independent patients under plain competing risks",
        "Leave it out; the manual's 'Measured levels' has the level that was simulated.",
    ),
    Conflict(
        "compare_models",
        _NOT_PLAIN,
        "the models are of plain competing risks",
        "Leave it out.",
    ),
    Conflict(
        "model",
        (*_NOT_PLAIN, "benefit", "distance mean", *OTHER_CONTRASTS),
        "only the nonparametric test serves that, and it fits no model",
        "Leave out --model, and use --method nonparametric.",
    ),
)


def default_method(features: Collection[str]) -> str:
    """The paper's test, unless the question or the data go beyond the paper's.

    A model, or counts alone, rule the nonparametric test out.
    """
    if "model" in features or "counts" in features:
        return "probability"
    if any(FEATURES[name].picks_nonparametric for name in features):
        return "nonparametric"
    return "probability"


def refuse_conflicts(features: Collection[str]) -> None:
    for conflict in CONFLICTS:
        for other in conflict.others:
            if conflict.feature in features and other in features:
                raise InputError(
                    f"{FEATURES[conflict.feature].words} does not go with "
                    f"{FEATURES[other].words}: {conflict.reason}. {conflict.fix}"
                )


def refuse_unserved(
    title: str, serves: Set[str], features: Set[str], built_in: Mapping[str, Set[str]]
) -> None:
    """Refuse the first feature that a method does not serve, and name the methods that serve all.

    `built_in` gives the features of each built-in method.
    """
    unserved = _unserved(serves, features)
    if not unserved:
        return
    feature = FEATURES[unserved[0]]
    able = [name for name, served in built_in.items() if not _unserved(served, features)]
    fixes = [feature.way_out] if feature.way_out else []
    if able:
        fixes.append(f"use --method {' or '.join(able)}")
    if "model" in serves and not _unserved(serves, features | {"model"}):
        title = f"{title} with constant hazards"
        fixes.append("add --model piecewise")
    advice = ", or ".join(fixes) or "see the table of options in the manual"
    raise InputError(f"{title} does not take {feature.words}. {advice[0].upper()}{advice[1:]}.")


def _unserved(serves: Set[str], features: Set[str]) -> list[str]:
    if "model" in features and "model" in serves:
        serves = (serves | SERVED_WITH_A_MODEL) - {"counts"}
    return [name for name in FEATURES if name in features and name not in serves]
