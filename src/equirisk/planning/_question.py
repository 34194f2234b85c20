"""A planning question, and the job that answers it."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from equirisk._errors import InputError
from equirisk.core._compatibility import default_method
from equirisk.core._limits import check_number, check_time
from equirisk.core._options import Options
from equirisk.core.truth._censoring import Censoring
from equirisk.core.truth._scenario import Scenario, StepCurves
from equirisk.custom._code import names_code
from equirisk.study.job._resolve import entry_features
from equirisk.study.job._study import Study

ByGroupAndCause = Sequence[Sequence[float]]


@dataclass(frozen=True)
class Pilot:
    """Curves estimated from patients, which stand for the truth."""

    curves: StepCurves
    dropout_rates: tuple[float, float]
    causes: tuple[str, ...]
    notes: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class Question:
    """The arguments of `equirisk.plan` that say what to plan."""

    intensities: ByGroupAndCause | None
    probabilities: ByGroupAndCause | None
    tau: float
    margin: float | Sequence[float]
    censoring: str | None
    power: float | None
    ratio: float | None
    sample_size: int | Sequence[int] | None
    method: str | None
    alpha: float
    bootstrap: int
    replicates: int | None
    seed: int
    decision_risk: float | None
    options: Mapping[str, Any]  # of the method
    pilot: "Pilot | None" = None


def as_job(question: Question) -> tuple[Study, dict[str, Scenario]]:
    """Return the job, and the scenario that takes the place of its own if there is a pilot."""
    tau, pilot = check_time("tau", question.tau), question.pilot
    given = [g for g in (question.intensities, question.probabilities, pilot) if g is not None]
    if len(given) != 1:
        raise InputError(
            "Give either the groups' intensities or their probabilities at tau, or pilot data."
        )
    if question.method is not None and names_code(question.method):
        raise InputError(
            "plan takes built-in tests. For your own, run a job with several sample sizes."
        )
    censoring = Censoring(end=(tau, tau))
    if pilot:
        first = second = [0.0] * pilot.curves.causes
        censoring = Censoring(pilot.dropout_rates if any(pilot.dropout_rates) else None, (tau, tau))
    else:
        first, second = _two_lists(given[0])
    if question.probabilities is not None:
        first, second = _intensities(first, tau), _intensities(second, tau)
    usual = 1000 if Options.parse(model=question.options.get("model")).model else 20_000
    method = question.method or default_method(features_of(question))
    try:
        study = Study(
            seed=question.seed,
            decision_risk=question.decision_risk,
            replicates=usual if question.replicates is None else question.replicates,
            bootstrap=question.bootstrap,
            alpha=question.alpha,
            tau=tau,
            sample_sizes=[1 if question.sample_size is None else question.sample_size],
            censoring=[question.censoring or censoring.rounded()],
            scenarios={"plan": {"group1": first, "group2": second}},
            methods={"plan": {"test": method, "margin": question.margin, **question.options}},
        )
    except InputError as error:  # the user wrote no job file, so its keys would only confuse
        message = re.sub(r"(scenarios|methods)\.plan(\.test: |\.margin: |: |\.)", "", str(error))
        message = message.replace("for the method plan: ", "")
        raise InputError(message.replace("sample_sizes, entry 1", "sample_size")) from None
    return study, {"plan": pilot.curves} if pilot else {}


def features_of(question: Question) -> set[str]:
    """What is asked for, in the terms of `_compatibility`."""
    options = Options.parse(**question.options)
    schemes = [Censoring.parse(question.censoring)] if question.censoring else []
    return entry_features(schemes, options) | options.features


def _two_lists(groups: Any) -> tuple[list[float], list[float]]:
    try:
        first, second = ([float(value) for value in np.atleast_1d(group)] for group in groups)
    except (TypeError, ValueError):
        raise InputError(
            "Give two lists of numbers: one for each group, with one entry a cause."
        ) from None
    return first, second


def _intensities(probabilities: list[float], tau: float) -> list[float]:
    """The constant intensities that give these probabilities at tau."""
    total = sum(probabilities)
    if not (all(p >= 0 for p in probabilities) and total < 1):
        raise InputError(
            f"A group's probabilities must not be negative and must add up to less than 1, unlike "
            f"{probabilities}. Write 12% as 0.12."
        )
    return [p and p / total * -math.log1p(-total) / tau for p in probabilities]


def ratio_and_target(question: Question, study: Study) -> tuple[float, float | None]:
    if question.sample_size is not None:
        if question.power is not None or question.ratio is not None:
            raise InputError("A sample size fixes the power and the ratio. Give one or the other.")
        return study.sample_sizes[0][1] / study.sample_sizes[0][0], None
    ratio = check_number("ratio", 1 if question.ratio is None else question.ratio, 1e-3, 1e3)
    return ratio, check_number(
        "power", 0.8 if question.power is None else question.power, study.alpha, 1
    )
