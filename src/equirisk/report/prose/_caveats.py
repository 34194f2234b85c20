"""The sentences that warn the reader of an analysis. Each names a way on."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from equirisk._errors import listing
from equirisk._spelling import either, option
from equirisk.core._types import Margin
from equirisk.report.prose._numbers import margin_text, rounded_up

if TYPE_CHECKING:
    from equirisk.analysis.checks._overlap import Restriction
    from equirisk.analysis.checks._shapes import ShapeAtLimit
    from equirisk.analysis.results._comparison import Comparison
    from equirisk.analysis.results._fits import FitCheck
    from equirisk.analysis.results._parts import LevelCheck
    from equirisk.core._cohort import Cohort
    from equirisk.core._method import Method

MORE_PATIENTS = "No landmark or tau avoids that; more patients are needed."
ADJUSTED_WITH_ENTRY = (
    "The propensity score is fitted to patients who were still there to enter, and not to all who "
    "began. If one group enters later and many have events before they could enter, the weights "
    "are off. A --landmark by which all have entered avoids this."
)
STATES_BEFORE_ENTRY = (
    "Nothing is known of a patient's events before entry. So the landmark leaves out only those "
    "who were seen to have one, the curves start from the states of the rest, and those who enter "
    "later count only if the process is Markov."
)


@dataclass(frozen=True)
class Advice:
    """The options to turn to."""

    assumes_least: str
    keeps_level: str | None  # None if this method already assumes least

    @classmethod
    def of(cls, method: "Method", has_patients: bool, is_one_comparison: bool) -> "Advice":
        """For one cause on one side, `calibrated` is the paper's test itself."""
        assumes_least, calibrated = "--method nonparametric", "--method calibrated"
        if method.options.model:
            assumes_least += " without --model"
        if not has_patients:
            assumes_least += either(command_line="", python=" in `analyze`")
            assumes_least += " on the patients' data"
        if method.scale != "probability":
            assumes_least += " (with a margin in probability)"
            calibrated += " (with a margin in probability)"
        if not method.assumes:
            return cls(assumes_least, None)
        if method.keeps_level or is_one_comparison:
            return cls(assumes_least, assumes_least)
        return cls(assumes_least, calibrated)


def of_pair(first: str, second: str, caveat: str) -> str:
    return f"{first!r} and {second!r}: {caveat}"


def control_assumed(groups: Sequence[str], codes: Sequence[str]) -> str:
    control, other = codes
    return (
        f"Nobody named the control, so it is taken to be {groups[0]!r}, which comes first in the "
        f"order of the codes. Confirm that with {option('--groups', control, other)}; if "
        f"{groups[1]!r} is the control, use {option('--groups', other, control)}."
    )


def only_under_model(assumes: str, margin: float, bound: float | None, advice: Advice) -> str:
    reason = "it has no bound here"
    if bound is not None:
        reason = f"its bound is {rounded_up(bound)}"
    return (
        f"This rests on the assumption of {assumes}. With {advice.assumes_least}, which "
        f"does not need it, the margin {margin_text(margin)} is not shown: {reason}."
    )


def few_clusters(group: str, count: int, fewest: int) -> str:
    return (
        f"Group {group!r} has only {count} clusters. With fewer than {fewest}, their variation is "
        "too poorly known for the level to be relied on."
    )


def few_expected(group: str, cause: str, limit: float, expected: float, fewest: int) -> str:
    given = "With equal risks" if limit == 1 else f"With the ratio at its limit of {limit:.3g}"
    return (
        f"{given}, group {group!r} would expect only {math.floor(10 * expected) / 10:g} of the "
        f"events of {cause!r}. Below {fewest}, with groups of these sizes, the test of a ratio "
        "rejects too often. That of a difference does not."
    )


def few_clusters_with_events(
    group: str, cause: str, is_rare: bool, time: float, count: int, fewest: int
) -> str:
    which = "with" if is_rare else "without"
    return (
        f"In group {group!r}, patients {which} {cause!r} by time {time:g} are rare, and in effect "
        f"come from only {count} cluster(s). With fewer than {fewest}, the variation between "
        "clusters is easily underestimated, and the test rejects too often."
    )


def outcome_as_term(term: str, event: str) -> str:
    return (
        f"{term!r} tells without error who has {event}, so it looks like the outcome itself. "
        "Adjusting for it makes the groups look alike. Leave it out."
    )


def many_covariates(
    terms: Sequence[str], n_coefficients: int, cause: str, n_events: int, per_coefficient: int
) -> str:
    return (
        f"Adjusting for {listing(terms)} takes {n_coefficients} coefficient(s), and {cause!r} has "
        f"{n_events:,} event(s) by tau. With fewer than {per_coefficient} events for each, the "
        "adjustment tends to cost precision. Fewer terms belong in the analysis plan; choosing "
        "them after seeing the result does not keep the level."
    )


def past_follow_up(tau: float, group: str, end: float) -> str:
    return (
        f"tau = {tau:.10g} lies past the follow-up of group {group!r}, which ends at {end:.10g}. "
        "Choose a --tau at which both groups still have patients at risk."
    )


def too_few_at_risk(group: str, state: str | None, count: int, time: float) -> str:
    how_many = f"only {count}" if count else "nobody"
    where = "" if state is None else f" in the state {state!r}"
    return (
        f"Group {group!r} has {how_many} at risk{where} at time {time:.6g}, too few to estimate "
        "its curves."
    )


# With eight digits, a time that is typed in again lies within rounding of the one that was meant.
def start_later(time: float) -> str:
    return f"Start the comparison later, with --landmark {time:.8g} or more."


def end_earlier(time: float) -> str:
    return f"End the comparison earlier, with --tau {time:.8g} or less."


def estimate_not_below(margin: Margin, advice: Advice) -> str:
    return (
        f"The test rejects at margin {margin_text(margin)} although the estimated distance is not "
        "below it, which happens when the margin is far below the sampling noise; do not read it "
        f"as similarity. Use {advice.keeps_level}."
    )


def margin_below_noise(margin: Margin, standard_error: float, advice: Advice) -> str:
    return (
        f"The margin {margin_text(margin)} is below the sampling noise, a standard error of about "
        f"{standard_error:.2g}, so a rejection is luck. Use {advice.assumes_least}, "
        "whose bound says what these data can show."
    )


def rejects_at_every_margin(advice: Advice) -> str:
    return (
        "The estimated distance is smaller than sampling noise would lead one to expect, so the "
        "test rejects at every margin above it. The smallest margin then says little; "
        f"use {advice.assumes_least}."
    )


def curves_reach_margin(curves: "Comparison", margin: Margin, advice: Advice) -> str:
    return (
        f"The Aalen-Johansen curves of cause {curves.cause!r} lie {curves.gap:.3g} apart at time "
        f"{curves.time:.4g}, which reaches the margin {margin_text(margin)}. "
        f"Use {advice.assumes_least}."
    )


def misfit(assumes: str, fit: "FitCheck", margin_in_probability: float, advice: Advice) -> str:
    return (
        f"The hazards are not {assumes.removesuffix(' hazards')} (p = {fit.p_value:.2g}), and it "
        f"matters: the fitted curves miss the Aalen-Johansen estimates by up to "
        f"{fit.largest_gap:.3g}, beside a margin of {margin_in_probability:.3g} in probability. "
        f"Do not rely on this test; use {advice.assumes_least}."
    )


def model_gave_no_answer(advice: Advice) -> str:
    return (
        "The model gave no answer, so similarity is not shown: a piece has no time at risk, a "
        "hazard has too few events for its shape, or the constrained fit failed. "
        f"Choose a simpler --model, or use {advice.assumes_least}."
    )


def no_events(advice: Advice) -> str:
    return (
        "Neither group has any event, so the test rests on the time at risk alone. "
        f"Use {advice.assumes_least}."
    )


def few_events(group: str, few: int, causes: Sequence[str], has_shape: bool, advice: Advice) -> str:
    text = f"Group {group!r} has fewer than {few} events of cause {listing(causes)}"
    if has_shape:
        text += ", whose hazard is taken as constant"
    return f"{text}. The level is only approximate with so few; {advice.keeps_level} is safer."


def extrapolation(tau: float, group: str, end: float, advice: Advice) -> str:
    return (
        f"tau = {tau:g} lies beyond the follow-up of group {group!r}, which ends at {end:g}. The "
        f"curves after that are extrapolation; an earlier tau with {advice.assumes_least} "
        "needs none."
    )


def ignored_dropouts(group: str, end: float) -> str:
    return (
        f"Patients of {group} were censored before time {end:g}, which administrative censoring "
        "alone ignores, so the p-value may be too small. Use exp+adm as the censoring, or "
        "--method nonparametric."
    )


def no_overlap(problem: str, restriction: "Restriction | None", cohorts: Sequence["Cohort"]) -> str:
    text = f"The groups do not overlap: {problem}."
    if restriction is None:
        return (
            f"{text} Leaving out the values that only some groups have does not mend that. Check "
            "that no term of --adjust follows from the group, or merge rare categories in the data."
        )
    text += f" Not every group has patients with {' or '.join(restriction.findings)}."
    if restriction.goes_by_outcome(cohorts):
        return (
            f"{text} All {restriction.n_left_out:,} of them have an event, as if the outcome "
            "had decided the value, so leaving them out would bias the curves. Fill in their "
            "values at time 0, or do not adjust for this."
        )
    conditions = option("--where", *restriction.conditions, besides=True)
    return (
        f"{text} If that was known at time 0, leave those {restriction.n_left_out:,} out, "
        f"{restriction.events_left_out(cohorts):,} of them with an event, by {conditions}. The "
        "result then holds for the others only."
    )


def imbalance(terms: Sequence[str], limit: float, term_that_helps: str | None) -> str:
    text = (
        f"After weighting, the groups still differ in {listing(terms)} by more than {limit} "
        "standard deviations."
    )
    if term_that_helps is None:
        return (
            f"{text} Some patients have few counterparts in the other group; --where can leave "
            "out such values of the confounders."
        )
    further = option("--adjust", term_that_helps, besides=True)
    return f"{text} They are more alike if you add {further}."


def number_like_a_code(term: str) -> str:
    as_categories = option("--adjust", f"C({term})", besides=True)
    return (
        f"{term!r} is adjusted for as a number, along a straight line, but looks like the codes of "
        f"categories. To balance each of its values, use {as_categories} in its place."
    )


def shape_beyond_limit(shape: "ShapeAtLimit") -> str:
    return (
        f"The {shape.family} shape of cause {shape.cause!r} in group {shape.group!r} lies beyond "
        f"{shape.limit:.3g}, the limit of what can be fitted."
    )


def level_too_high(check: "LevelCheck", alpha: float, advice: Advice) -> str:
    text = (
        f"At margin {margin_text(check.margin)} the simulated type I error, {check.level:.3f}, is "
        f"above alpha = {alpha:g}."
    )
    if advice.keeps_level is None:
        return f"{text} Do not rely on a p-value just below alpha, or lower --alpha."
    return f"{text} Use {advice.keeps_level}."
