"""The sentences that say what a plan takes for granted, and what may make it wrong."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from equirisk.report.prose._numbers import joined, outcome_text, percent_text

if TYPE_CHECKING:
    from equirisk.core._method import Method
    from equirisk.core._options import Options
    from equirisk.planning._plan import PowerPoint, TypeOneError

CONSTANT_HAZARDS = "Patients are simulated with hazards that are constant over time."
COUNTED_FROM_0 = "Sizes count the patients at time 0, before the landmark."
COUNTED_AT_LANDMARK = (
    "Sizes count only the patients who are still followed, and free of events, after the landmark."
)
GAP_IS_NOISE = (
    "The pilot's own gap is taken as true, although much of it may be noise. To state the gap that "
    "you expect, give --true-difference."
)
OWN_PATIENTS_REWEIGHTED = (
    "Each group is drawn from its own patients, reweighted to have the assumed risks."
)
LATE_ENTRANTS_COUNT = "Sizes include the patients who enter too late to be compared."
NOISE_BEFORE_TAU = (
    "The groups' risks are set at tau only. Before that, the gap between the pilot's own curves "
    "remains, and is part of the true distance. With --distance end, it does not count."
)
DRAWN_FROM_CURVES = (
    "Outcomes are drawn from the pilot's Aalen-Johansen curves, with the stated entry and "
    "censoring in place of its own."
)
ACCRUAL_ON_TOP = (
    "The study's end censors on top of the pilot's own censoring. To replace that, give --dropout."
)
LOSSES_STAY_IN_CLUSTERS = (
    "The pilot's own censoring cannot be taken out of its clusters, so the stated censoring comes "
    "on top of it, and the power errs low."
)
ENTRY_IS_NOT_ACCRUAL = (
    "entry() makes patients enter late on their own clock, so their first events are never seen. "
    "For recruitment over a period, leave it out, and give --accrual and --study-end."
)
NONPARAMETRIC_NOT_SIMULATED = "The nonparametric test cannot be simulated at this size and alpha."


def resampled(
    groups: Sequence[str], sizes: Sequence[int], options: "Options", enters_late: bool
) -> str:
    pilot = joined([f"{n:,} in group {group}" for group, n in zip(groups, sizes, strict=True)])
    unit = "Whole patients"
    if options.clustered_by:
        unit = f"Whole clusters ({options.clustered_by})"
    has = {
        "outcomes": True,
        "times of entry": enters_late,
        "states": options.multi_state,
        "weights": options.weights,
        "covariates": options.terms,
    }
    kept = joined([name for name, is_there in has.items() if is_there])
    return (
        f"{unit} are drawn with replacement from a pilot's patients ({pilot}), with their {kept}."
    )


def all_like_the_control(control: str) -> str:
    return (
        f"Every group is drawn from the patients of group {control}, reweighted to have the "
        "assumed risks."
    )


def own_losses(groups: Sequence[str], shares: Sequence[float]) -> str:
    pairs = zip(groups, shares, strict=True)
    lost = joined([f"{percent_text(share)} of group {group}" for group, share in pairs])
    return f"Patients keep the pilot's own censoring, which ends the follow-up of {lost} early."


def few_clusters(count: int) -> str:
    return (
        f"In effect, a group is drawn from only {count} of the pilot's clusters. They tend to "
        "understate how much clusters differ, so the power may be too high."
    )


def clusters_changed(share: float) -> str:
    return (
        f"To reach the assumed risks, {percent_text(share)} of a group's patients give way to "
        "others. That changes how much clusters differ, so the power may be well too high or too "
        "low. Assume risks nearer to the pilot's, or plan from a --generator."
    )


def few_events(group: str, counts: Mapping[str, int], noun: str) -> str:
    events = joined([f"{n} of {outcome_text(cause, noun)}" for cause, n in counts.items()])
    return (
        f"The pilot has few events by tau in group {group!r}: {events}. Its curves are then too "
        "coarse to stand for the truth, and the power may be too high. Compare it with a plan from "
        f"{'a --generator' if noun == 'state' else '--probabilities'}."
    )


def many_covariates(n_coefficients: int, n_patients: int) -> str:
    return (
        f"The covariates and strata have {n_coefficients} coefficients, and a group is drawn "
        f"from, in effect, {n_patients} of the pilot's patients. By chance alone they would seem "
        f"to save about {min(n_coefficients / n_patients, 1):.0%} of the patients, so the power is "
        "too high. Name fewer terms, or plan without them."
    )


def generated(label: str, n_patients: int) -> str:
    return (
        f"Patients are made by the function {label}. Their probabilities, distance and expected "
        f"events are estimated from {n_patients:,} of them."
    )


def sizes_are_arguments(patients_each: Sequence[float]) -> str:
    text = "Sizes are the n1 and n2 that the function is given"
    if all(abs(count - 1) < 0.02 for count in patients_each):
        return f"{text}."
    first, second = patients_each
    return f"{text}, for each of which it makes {first:.3g} and {second:.3g} patients."


def warned(line: str) -> str:
    return f"The generator gave a warning. {line}"


def papers_test(method: "Method", is_searched: bool, nonparametric: "PowerPoint | None") -> str:
    text = (
        f"No --method was given, so the {'size' if is_searched else 'power'} is for the paper's "
        f"test, which assumes {method.assumes}."
    )
    if nonparametric is None:
        return text
    text += (
        f" At this size, --method nonparametric, which does not, has power "
        f"{nonparametric.power:.3f} (95% interval {nonparametric.lower:.3f} to "
        f"{nonparametric.upper:.3f})."
    )
    if nonparametric.untestable >= 0.01:
        text += f" It cannot test {percent_text(nonparametric.untestable)} of the trials."
    return text


def no_nonparametric(reason: str) -> str:
    return f"The nonparametric test would have no power. {reason}"


def follow_up_after_tau(
    tau: float, method: "Method", at_tau: "PowerPoint | None", is_searched: bool
) -> str:
    text = (
        f"Follow-up goes on after tau = {tau:g}, and the test learns from the later events, since "
        f"it assumes {method.assumes} throughout. If follow-up ends at tau (--follow-up {tau:g}),"
    )
    if at_tau is None:
        return f"{text} no size that can be simulated is enough."
    if is_searched:
        return f"{text} it takes {at_tau.n1:,} and {at_tau.n2:,} patients."
    return f"{text} the power is {at_tau.power:.3f}."


def ends_before_tau(end: float, tau: float, method: "Method") -> str:
    return (
        f"Follow-up ends at {end:g}, before tau = {tau:g}. What happens after that is not seen, "
        f"and rests wholly on the assumption of {method.assumes}."
    )


def no_type_one_error(is_exact: bool, distance_over_margin: float) -> str:
    if is_exact:
        return "The type I error was not simulated: no change in one risk reaches the margin."
    if distance_over_margin > 0.95:
        return (
            "The generator's estimated distance is near the margin or beyond it. If the true one "
            "is not below the margin, this power is a type I error."
        )
    return (
        "The type I error was not simulated, since a generator cannot be moved onto the margin. "
        "Write one that lies on it, and plan that with --sample-size: its power is that error."
    )


def level_too_high(level: "TypeOneError", alpha: float, method: "Method") -> str:
    advice = "Plan for more patients."
    if method.assumes:
        advice = "Plan for --method nonparametric, with a margin in probability and no --model."
    return (
        f"At this size the type I error is {level.rate:.3f} (95% interval {level.lower:.3f} to "
        f"{level.upper:.3f}), well above alpha = {alpha:g}, so the power flatters the test. "
        f"{advice}"
    )


def often_untestable(share: float, method: "Method") -> str:
    reason = "too few are at risk at some time up to tau, or a stratum or category is empty"
    if method.assumes:
        reason = "the model cannot be fitted, or nobody is left at the landmark"
    return (
        f"The test has no answer in {percent_text(share)} of the trials, which count as failures: "
        f"{reason}."
    )


def too_few_clusters(fewest: int) -> str:
    return (
        f"A group has fewer than {fewest} clusters, so `equirisk test` would call every rejection "
        "doubtful. Plan for more."
    )


def often_doubted(doubted: int, rejections: int) -> str:
    return (
        f"The power counts every rejection, but `equirisk test` would call {doubted} of the first "
        f"{rejections} doubtful, because events are sparse. Try a larger --sample-size, until this "
        "caveat is gone."
    )
