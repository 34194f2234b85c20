"""The truth of a plan that is given as each arm's probabilities or intensities."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from equirisk._errors import InputError, listing
from equirisk._spelling import either, option
from equirisk.core._limits import MAX_CAUSES
from equirisk.core._options import option_text
from equirisk.core._types import Floats
from equirisk.core.constant._incidence import incidence
from equirisk.core.truth._censoring import Censoring
from equirisk.core.truth._distances import true_gaps
from equirisk.core.truth._scenario import Generator, Hazards, Scenario
from equirisk.core.truth._several_arms import ArmPair, scenario_of_pair
from equirisk.planning._follow_up import FollowUp, follow_up_of
from equirisk.planning._question import Question, ask, numbered_names, numbered_options
from equirisk.planning._request import Request
from equirisk.planning._trial import check_risks
from equirisk.planning._truth import (
    Expected,
    Remarks,
    TrueCurves,
    Truth,
    by_arm,
    expected_under,
    refuse_endless,
)
from equirisk.report.prose import _plan_remarks
from equirisk.study.job._resolve import entry_features

_STEPS = 200  # of the curves that start the search; the true distance does not rest on them
_MOST_ARMS = 20
_NEXT_TO_NOTHING = 1e-9  # a cumulative hazard, which unlike 0 can be multiplied up


@dataclass(frozen=True, eq=False)
class ConstantHazards(Truth):
    question: Question
    rates: Floats  # (arm, cause)

    def scenario(self, pair: ArmPair, censoring: Censoring) -> Scenario | Generator:
        return scenario_of_pair(self._against_first, pair)

    @cached_property
    def curves(self) -> TrueCurves:
        """Constant hazards have no memory, so the curves after a landmark are those from 0."""
        window, rates = self.question.estimand.window, self.rates[..., None]
        elapsed = np.linspace(0, window.length, _STEPS + 1)
        heights = incidence(rates, rates.sum(axis=1, keepdims=True), elapsed)
        return TrueCurves(window.origin + elapsed, heights)

    def gaps(self, pair: ArmPair) -> Floats:
        question = self.question
        scale, tau = question.method.scale, question.settings.tau
        return true_gaps(self._hazards(pair), scale, question.options, tau)

    def expected(self, censoring: Censoring) -> Expected:
        return expected_under(self._against_first, censoring, self.question.estimand.window)

    def remarks(self, follow_up: FollowUp) -> Remarks:
        assumptions = [_plan_remarks.CONSTANT_HAZARDS]
        if self.question.options.landmark is not None:
            assumptions.append(_plan_remarks.COUNTED_FROM_0)
        return Remarks(assumptions=tuple(assumptions))

    def under(self, follow_up: FollowUp) -> Truth:
        refuse_endless(self._against_first, follow_up.censoring)
        return self

    def with_risks(self, risks: Floats) -> Truth:
        """The causes that are not tested keep their probabilities."""
        probabilities = self.curves.at_tau.copy()
        probabilities[:, self.question.tested] = risks
        check_risks(probabilities, self.question)
        length = self.question.estimand.window.length
        rates = [_intensities(own, length) for own in probabilities.tolist()]
        return replace(self, rates=_checked(rates, self.question.settings.tau))

    def moved(self, arm: int, cause: int, log_factor: float) -> Truth:
        rates = self.rates.copy()
        rate = rates[arm, cause] or _NEXT_TO_NOTHING / self.question.settings.tau
        rates[arm, cause] = rate * math.exp(log_factor)
        return replace(self, rates=rates)

    @property
    def intensities(self) -> Floats:
        return self.rates

    @property
    def _against_first(self) -> tuple[Hazards, ...]:
        return tuple(self._hazards((0, arm)) for arm in range(1, len(self.rates)))

    def _hazards(self, pair: ArmPair) -> Hazards:
        first, second = self.rates[list(pair)].tolist()
        return Hazards((tuple(first), tuple(second)))


def stated_truth(request: Request) -> ConstantHazards:
    request.refuse(
        ["true_difference", "true_ratio"],
        "is for a --pilot. Here, state each group's own probabilities or intensities.",
    )
    options = numbered_options(request)
    if options.reads_columns:
        raise InputError(
            "--multi-state, --weights, --adjust, --covariate, --strata and --clustered-by need "
            "patients who have those columns. Plan from a --pilot or a --generator."
        )
    if request.probabilities is None:
        by_group = _lists(request.intensities)
    else:
        by_group = [_intensities(own, request.tau) for own in _lists(request.probabilities)]
    rates = _checked(by_group, request.tau)
    arms = numbered_names(len(rates), request.group_labels, "group")
    order = _reference_first(request, arms)
    censoring = follow_up_of(request, options.window(request.tau)).censoring
    question = ask(
        request,
        [arms[arm] for arm in order],
        numbered_names(rates.shape[1], request.cause_labels, "cause"),
        options,
        has_delayed_entry=bool(entry_features([censoring], options)),
    )
    return ConstantHazards(question, rates[order])


def _reference_first(request: Request, arms: Sequence[str]) -> list[int]:
    if request.reference is None:
        if len(arms) > 2 and not request.all_pairs:
            causes = either(command_line="joined by commas", python="one list")
            raise InputError(
                f"There are {len(arms)} groups. Compare each with one of them, as in "
                f"--reference 1, or give --all-pairs. A group's causes are {causes}."
            )
        return list(range(len(arms)))
    if request.all_pairs:
        raise InputError("Give --reference or --all-pairs, not both.")
    numbers, named = [str(arm + 1) for arm in range(len(arms))], option_text(request.reference)
    known = numbers if named in numbers else arms
    if named not in known:
        raise InputError(
            f"{option('--reference', named)} is not among the groups {listing(numbers)}."
        )
    return sorted(range(len(arms)), key=lambda arm: known[arm] != named)


def _lists(groups: Any) -> list[list[float]]:
    try:
        lists = [[float(value) for value in np.atleast_1d(group)] for group in groups]
    except (TypeError, ValueError):
        lists = []
    if not 2 <= len(lists) <= _MOST_ARMS or not all(1 <= len(own) <= MAX_CAUSES for own in lists):
        raise InputError(
            f"Give a list of numbers for each of 2 to {_MOST_ARMS} groups, with one entry for each "
            f"of at most {MAX_CAUSES} causes."
        )
    return lists


def _checked(by_group: list[list[float]], tau: float) -> Floats:
    for number, own in enumerate(by_group[1:], 2):
        if len(own) != len(by_group[0]):
            raise InputError(
                f"group1 has {len(by_group[0])} causes and group{number} has {len(own)}. "
                "Write 0 for a cause that one group lacks."
            )
    return by_arm([np.array(Hazards.parse(by_group[0], own, tau).groups) for own in by_group[1:]])


def _intensities(probabilities: list[float], time: float) -> list[float]:
    """The constant intensities that give these probabilities by a time.

    Their sum is -log(1 - the sum of the probabilities) / time, and is shared out as those are.
    """
    total = sum(probabilities)
    if not (all(p >= 0 for p in probabilities) and total < 1):
        raise InputError(
            f"A group's probabilities must not be negative and must add up to less than 1, unlike "
            f"{', '.join(f'{p:g}' for p in probabilities)}. Write 12% as 0.12."
        )
    if not total:
        return [0.0] * len(probabilities)
    return [p / total * -math.log1p(-total) / time for p in probabilities]
