"""One planned trial: a truth, a margin and a follow-up. Only its size is still open."""

import math
from dataclasses import dataclass

import numpy as np

from equirisk._errors import InputError
from equirisk.core._limits import check_number
from equirisk.core._method import boundary, distance
from equirisk.core._options import option_flag
from equirisk.core._types import Floats, Margin
from equirisk.core.question._contrast import DIFFERENCE, RATIO, Contrast
from equirisk.core.truth._distances import hypothesis
from equirisk.planning._follow_up import FollowUp, follow_up_of, why_untestable
from equirisk.planning._question import Question
from equirisk.planning._request import Request, as_list, as_plain, how_to_vary
from equirisk.planning._truth import Truth


class HopelessError(InputError):
    """No sample size gives the power. Among several variants, that is an answer like any other."""


@dataclass(frozen=True)
class Trial:
    question: Question
    truth: Truth
    margin: Margin
    follow_up: FollowUp

    @classmethod
    def of(cls, request: Request, truth: Truth) -> "Trial":
        question = truth.question
        given = as_plain(request.margin)
        margin = question.method.check(given, len(question.causes), question.settings)
        follow_up = follow_up_of(request, question.estimand.window)
        if reason := why_untestable(follow_up.censoring, question):
            raise InputError(reason)
        return cls(question, _with_stated_risks(request, truth.under(follow_up)), margin, follow_up)

    @property
    def distance(self) -> float:
        """The largest over the pairs of arms."""
        gaps = np.transpose([self.truth.gaps(pair) for pair in self.question.pairs])
        return float(distance(gaps, self.margin).max())

    def sizes(self, n1: float) -> tuple[int, int]:
        """The first arm's size, rounded up, and that of each other arm."""
        whole = max(math.ceil(n1), 1)
        if self.truth.clusters is not None:
            whole = self.truth.clusters.patients((whole, whole))[0]
        return whole, max(math.ceil(whole * self.question.ratio - 1e-9), 1)

    def refuse_unless_similar(self) -> None:
        """A generator on the margin, at a given size, shows the type I error, and is welcome."""
        if self.question.sample_size is not None and not self.truth.is_exact:
            return
        self._refuse_ratio_of_nothing()
        true_distance, limit = self.distance, boundary(self.margin)
        if hypothesis(true_distance, limit) == "alternative":
            return
        name, way_out = self.truth.refusal_words
        raise HopelessError(
            f"The {name}, {true_distance:.6g}, is not below the margin, "
            f"{limit:.6g}. The groups are then not similar, and no sample size gives more power "
            f"than about alpha. Widen the margin, or {way_out}."
        )

    def _refuse_ratio_of_nothing(self) -> None:
        question = self.question
        if question.power is None or not question.estimand.contrast.is_relative:
            return
        for cause in question.tested:
            if not self.truth.curves.at_tau[:, cause].any():
                raise HopelessError(
                    f"{question.causes[cause]!r} has no events in any group, so its ratio has no "
                    "bound at any size. Name the outcomes to test with --cause."
                )


def _with_stated_risks(request: Request, truth: Truth) -> Truth:
    """A new risk of the control leaves the contrasts with it as they are, at tau."""
    stated = (request.control_risk, request.true_difference, request.true_ratio)
    if all(value is None for value in stated):
        return truth
    if request.true_difference is not None and request.true_ratio is not None:
        raise InputError("Give --true-difference or --true-ratio, not both.")
    question, contrast = truth.question, truth.question.estimand.contrast
    if request.true_difference is not None or request.true_ratio is not None:
        truth = truth.like_the_control()
    present = truth.curves.at_tau[:, question.tested]
    control = present[0]
    if request.true_difference is not None:
        contrast, effect = DIFFERENCE, _for_each_cause(request, "true_difference", question, -1, 1)
    elif request.true_ratio is not None:
        contrast, effect = RATIO, _for_each_cause(request, "true_ratio", question, 0, math.inf)
    else:
        effect = contrast.value(np.array(np.broadcast_arrays(present[1:], control)))
    if request.control_risk is not None:
        control = _for_each_cause(request, "control_risk", question, 0, 1)
    risks = np.empty(present.shape)
    risks[0], risks[1:] = control, _beside(control, effect, contrast)
    check_risks(risks, question)
    return truth.with_risks(risks)


def _beside(control: Floats, effect: Floats, contrast: Contrast) -> Floats:
    return control * effect if contrast.is_relative else control + effect


def _for_each_cause(
    request: Request, name: str, question: Question, low: float, high: float
) -> Floats:
    flag, n_tested = option_flag(name), len(question.tested)
    values = [check_number(flag, value, low, high) for value in as_list(getattr(request, name))]
    if len(values) not in (1, n_tested):
        raise InputError(
            f"{flag} has {len(values)} entries for {n_tested} tested {question.estimand.noun}(s). "
            f"Give one, or one for each. {how_to_vary(name)}"
        )
    return np.broadcast_to(values, n_tested)


def check_risks(risks: Floats, question: Question) -> None:
    for arm, own in zip(question.arms, risks, strict=True):
        if not (own.min() >= 0 and own.sum() <= 1 + 1e-9):
            raise HopelessError(
                f"Group {arm!r} would have the risks {', '.join(f'{p:.4g}' for p in own)}, but "
                "none can be negative, nor can they add up to more than 1. Assume other risks, or "
                f"name the {question.estimand.noun} that they are meant for with --cause."
            )
