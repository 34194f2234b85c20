"""The paragraph on the sample size for a trial's protocol. It states every assumption."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from equirisk._version import __version__
from equirisk.report.prose._numbers import joined, outcome_text, percent_text, time_text
from equirisk.report.prose._paragraph import (
    PLURAL,
    TESTS_WITH_A_MODEL,
    level_in_words,
    margin_in_words,
    times_in_words,
)
from equirisk.report.prose._plan_text import on_the_margin, sizes_text, variant_text

if TYPE_CHECKING:
    from equirisk.core._method import Method
    from equirisk.core._options import Options
    from equirisk.core.truth._censoring import Censoring
    from equirisk.planning._plan import Plan


@dataclass(frozen=True, kw_only=True)
class Particulars:
    """What the paragraph needs to know beside the plan's own fields."""

    options: "Options"
    method: "Method"
    all_pairs: bool
    censoring: "Censoring"
    start: float  # from which patients can drop out
    has_accrual: bool
    has_own_losses: bool  # those of a pilot or a generator
    assumptions: Sequence[str]  # on where the patients come from
    clusters_span_arms: bool
    doubtful: float  # the share of the rejections that an analysis would doubt


def protocol(plan: "Plan", particulars: Particulars) -> str:
    sentences = [
        *_hypothesis(plan, particulars),
        *_analysis(plan, particulars),
        *_truth(plan, particulars),
        *_follow_up(plan, particulars),
        *_answer(plan, particulars),
        *_simulation(plan, particulars),
        *_variants(plan),
    ]
    return " ".join(sentences)


def _hypothesis(plan: "Plan", particulars: Particulars) -> Iterator[str]:
    options, estimand = particulars.options, particulars.options.estimand(plan.tau)
    first, *others = plan.groups
    other_groups = f"group{'s' if others[1:] else ''} {joined(others)}"
    if options.one_sided:
        aim = f"the non-inferiority of {other_groups} to the control, group {first}"
    elif particulars.all_pairs or not others[1:]:
        aim = f"the similarity of groups {joined(plan.groups)}"
    else:
        aim = f"the similarity of each of {other_groups} to group {first}"
    yield f"The trial is to show {aim}."

    outcomes = [_outcome(plan, particulars, cause) for cause in estimand.tested(len(plan.causes))]
    when = times_in_words(estimand.summary, _time(plan, plan.tau), options.time_range)
    if options.landmark is not None:
        when += f", among the patients without an event by {_time(plan, options.landmark)}"
    yield (
        f"The claim concerns the {estimand.contrast.name} of the groups' "
        f"{PLURAL[particulars.method.scale]} of {joined(outcomes)} {when}."
    )
    if isinstance(plan.margin, list):
        pairs = zip(plan.margin, outcomes, strict=True)
        margins = joined([f"{_margin(plan, particulars, own)} for {name}" for own, name in pairs])
        yield f"The margins are {margins}."
    else:
        yield f"The margin is {_margin(plan, particulars, plan.margin)}."
    if options.benefit:
        benefits = joined([_outcome(plan, particulars, cause - 1) for cause in options.benefit])
        yield f"For {benefits}, a lower probability counts as worse."


def _analysis(plan: "Plan", particulars: Particulars) -> Iterator[str]:
    options, method = particulars.options, particulars.method
    estimand = options.estimand(plan.tau)
    level = level_in_words(plan.alpha, options.one_sided, bool(method.assumes))
    if method.assumes:
        test = f"{TESTS_WITH_A_MODEL.get(plan.method, plan.method)}, assuming {method.assumes}"
    else:
        source = (
            "Koopman, 1984" if estimand.contrast.is_relative else "Farrington and Manning, 1990"
        )
        test = (
            f"a score test ({source}) on the Aalen-Johansen estimates (Aalen and Johansen, 1978), "
            "with effective sample sizes that allow for censoring"
        )
    yield f"It will be tested {level}, by {test}."
    if breaks := [_time(plan, time) for time in estimand.window.other_times]:
        yield f"The hazards may change at {joined(breaks)}."
    if options.weights:
        yield f"Patients will be weighted by {options.weights}."
    if options.adjust:
        yield (
            "The groups will be weighted by a propensity score (Rosenbaum and Rubin, 1983) on "
            f"{joined(options.adjust)}."
        )
    if options.has_covariates:
        terms = list(options.covariate)
        if options.strata:
            terms.append(f"the randomisation strata ({' by '.join(options.strata)})")
        yield f"The estimates will be adjusted for {joined(terms)} (Ye et al., 2023)."
    if options.clustered_by:
        yield (
            f"The variance will allow for clustering by {options.clustered_by} (Bell and "
            "McCaffrey, 2002)."
        )
    has_parts = len(estimand.tested(len(plan.causes))) > 1 and not method.assumes
    if len(plan.groups) > 2 or has_parts:
        yield (
            "Every comparison must succeed, which calls for no adjustment for multiplicity "
            "(Berger, 1982); the power is that of all together."
        )


def _truth(plan: "Plan", particulars: Particulars) -> Iterator[str]:
    assert plan.risks is not None
    yield from particulars.assumptions
    by_cause = []
    for cause in range(len(plan.causes)):
        risks = [percent_text(own[cause]) for own in plan.risks]
        in_groups = joined([f"{r} in group {g}" for r, g in zip(risks, plan.groups, strict=True)])
        if len(set(risks)) == 1:
            in_groups = f"{risks[0]} in every group"
        by_cause.append(f"for {_outcome(plan, particulars, cause)}, {in_groups}")
    when, landmark = _time(plan, plan.tau), particulars.options.landmark
    if landmark is not None:
        when += f", among those without an event by {_time(plan, landmark)},"
    yield f"The assumed probabilities at {when} are, {'; '.join(by_cause)}."
    yield f"The true distance, {_distance(plan, particulars)}."


def _distance(plan: "Plan", particulars: Particulars) -> str:
    distance = round(plan.true_distance, 8)
    if isinstance(plan.margin, list):
        return f"as a multiple of the margin where it is largest, is {distance:z.3g}"
    is_relative = particulars.options.estimand(plan.tau).contrast.is_relative
    if is_relative or particulars.method.scale != "probability":
        return f"to be set against the margin, is {distance:z.4g}"
    return f"to be set against the margin, is {100 * distance:z.3g} percentage points"


def _follow_up(plan: "Plan", particulars: Particulars) -> Iterator[str]:
    censoring = particulars.censoring
    if censoring.uniform:
        shortest, longest = (_duration(plan, time) for time in censoring.uniform)
        if particulars.has_accrual:
            accrual = _duration(plan, censoring.uniform[1] - censoring.uniform[0])
            yield (
                f"Patients are recruited evenly over {accrual}, and analysed {longest} after the "
                f"first has entered, which allows at least {shortest} of follow-up."
            )
        else:
            yield f"Patients are censored at times that are uniform from {shortest} to {longest}."
    if censoring.entry:
        earliest, latest = (_time(plan, time) for time in censoring.entry)
        yield (
            f"Entry is delayed, uniformly from {earliest} to {latest}, where any time below "
            f"{particulars.start:g} stands for {particulars.start:g}."
        )
    if censoring.end:
        ends = [_time(plan, end) for end in censoring.end]
        yield f"Follow-up counts only up to {_by_role(plan, ends)}."
    elif not censoring.uniform:
        yield "Follow-up has no fixed end."
    if censoring.rate:
        shares = [
            percent_text(-math.expm1(-r * (plan.tau - particulars.start))) for r in censoring.rate
        ]
        since = " after the landmark" if particulars.start else ""
        yield (
            f"Patients drop out{since} at a constant rate, independently of their outcomes; if "
            f"nothing else happened, the share lost by {_time(plan, plan.tau)} would be "
            f"{_by_role(plan, shares)}."
        )
    elif not particulars.has_own_losses:
        yield "Nobody is assumed to drop out."


def _answer(plan: "Plan", particulars: Particulars) -> Iterator[str]:
    assert plan.events_by_tau is not None
    assert plan.at_risk_at_tau is not None
    sizes = [f"{n:,} in group {g}" for n, g in zip(plan.sample_size, plan.groups, strict=True)]
    patients = f"{sum(plan.sample_size):,} patients ({joined(sizes)})"
    if plan.clusters and particulars.clusters_span_arms:
        patients = f"{plan.clusters[0]:,} clusters shared by the groups with about {patients}"
    elif plan.clusters:
        patients = f"{sizes_text(plan.clusters)} clusters with about {patients}"
    power = f"{100 * plan.power:.1f}%"
    if plan.target_power:
        yield (
            f"Under these assumptions, a power of {100 * plan.target_power:g}% needs {patients}; "
            f"the simulated power at that size is {power}."
        )
    else:
        yield f"Under these assumptions, {patients} give a power of {power}."
    events = [
        f"{sum(counts):,.0f} of {_outcome(plan, particulars, cause)}"
        for cause, counts in enumerate(zip(*plan.events_by_tau, strict=True))
    ]
    when = f"by {_time(plan, plan.tau)}"
    if particulars.options.landmark:
        when = f"between the landmark and {_time(plan, plan.tau)}"
    yield (
        f"The expected events {when} are {joined(events)}, with "
        f"{sum(plan.at_risk_at_tau):,.0f} patients still at risk then."
    )


def _simulation(plan: "Plan", particulars: Particulars) -> Iterator[str]:
    draws = ""
    if particulars.method.uses_bootstrap:
        draws = f", {plan.bootstrap:,} bootstrap draws in each test"
        if plan.decision_risk:
            draws += f" with early stopping at a risk of {plan.decision_risk:g}"
    yield (
        f"The power comes from {plan.replicates:,} simulated trials (equirisk {__version__}, seed "
        f"{plan.seed}{draws}; {_error(plan.power, plan.replicates, *plan.power_interval)})."
    )
    if plan.untestable:
        share = percent_text(plan.untestable)
        yield f"In {share} of them the test had no answer, which counted as a failure."
    else:
        yield "The test had an answer in all of them."
    if particulars.doubtful:
        yield (
            f"In about {percent_text(particulars.doubtful)} of the trials that counted as "
            "successes, events or clusters were too few for the test's level to be trusted."
        )
    if level := plan.type_one_error:
        yield (
            f"On the margin, with {on_the_margin(plan)}, the type I error in "
            f"{level.replicates:,} simulated trials was {100 * level.rate:.1f}% "
            f"({_error(level.rate, level.replicates, level.lower, level.upper)})."
        )
    if plan.nonparametric:
        power = f"{100 * plan.nonparametric.power:.1f}%"
        yield f"A test that assumes no model of the hazards would have a power of {power}."
    if at_tau := plan.ending_at_tau:
        outcome = f"the power would be {100 * at_tau.power:.1f}%"
        if plan.target_power:
            outcome = f"groups of {at_tau.n1:,} and {at_tau.n2:,} patients would be needed"
        yield (
            f"The power rests on events after {_time(plan, plan.tau)} too; if follow-up ended "
            f"then, {outcome}."
        )


def _variants(plan: "Plan") -> Iterator[str]:
    """The least favourable of the other assumptions that were tried."""
    others = [variant for variant in plan.variants[1:] if variant.sample_size is not None]
    if others:
        if plan.target_power:
            worst = max(others, key=lambda variant: sum(variant.sample_size or ()))
            outcome = f"needs {sum(worst.sample_size or ()):,} patients"
        else:
            worst = min(others, key=lambda variant: variant.power or 0)
            outcome = f"gives a power of {100 * (worst.power or 0):.1f}%"
        yield f"The most demanding of the other assumptions ({variant_text(worst)}) {outcome}."
    if hopeless := [f"({variant_text(v)})" for v in plan.variants if v.sample_size is None]:
        yield f"No size was found under {joined(hopeless)}."


def _by_role(plan: "Plan", values: Sequence[str]) -> str:
    """One value for the first group, and one for the rest."""
    if values[0] == values[1]:
        return values[0]
    rest = "the other groups" if plan.groups[2:] else f"group {plan.groups[1]}"
    return f"{values[0]} in group {plan.groups[0]} and {values[1]} in {rest}"


def _margin(plan: "Plan", particulars: Particulars, margin: float) -> str:
    contrast = particulars.options.estimand(plan.tau).contrast
    is_one_way = particulars.options.one_sided and not particulars.options.benefit
    return margin_in_words(margin, particulars.method.scale, contrast, is_one_way)


def _error(rate: float, replicates: int, lower: float, upper: float) -> str:
    """At a rate of 0 or 1, only the interval shows the error."""
    interval = f"95% interval {100 * lower:.1f}% to {100 * upper:.1f}%"
    if not 0 < rate < 1:
        return f"Monte Carlo {interval}"
    error = 100 * math.sqrt(rate * (1 - rate) / replicates)
    return f"Monte Carlo standard error {error:.2g} percentage points, {interval}"


def _outcome(plan: "Plan", particulars: Particulars, cause: int) -> str:
    return outcome_text(plan.causes[cause], particulars.options.estimand(plan.tau).noun)


def _time(plan: "Plan", time: float) -> str:
    return time_text(time, plan.time_unit)


def _duration(plan: "Plan", time: float) -> str:
    unit = plan.time_unit or ("time unit" if time == 1 else "time units")
    return f"{time:g} {unit}"
