"""The sentences that say what an analysis did, and what it took for granted."""

from collections.abc import Collection, Iterator, Sequence
from typing import TYPE_CHECKING

from equirisk._errors import listing
from equirisk.core._compatibility import FEATURES
from equirisk.core._types import Margin
from equirisk.report.prose._numbers import margin_text

if TYPE_CHECKING:
    from equirisk.analysis.results._parts import Clusters
    from equirisk.core._method import Method
    from equirisk.core._options import Options
    from equirisk.core.question._window import Window
    from equirisk.core.truth._censoring import Censoring
    from equirisk.data._groups import Patients


NO_TIPPING_POINT = "There is no tipping point, since that needs a --margin and the patients' bound."
NO_LEVEL_WITHOUT_ANSWER = "The level was not checked, since these data give the test no answer."
NO_LEVEL_WITHOUT_MARGIN = "The level was not checked, since that needs a margin. Give a --margin."


def no_level_out_of_reach(margin: Margin) -> str:
    return (
        f"The level was not checked at margin {margin_text(margin)}: no curves with events at "
        "these times lie that far apart."
    )


def default_method(name: str, features: Collection[str]) -> str:
    reasons = [f.words for key, f in FEATURES.items() if key in features and f.picks_nonparametric]
    return f"No --method was given, so the test is {name}, the default with: {', '.join(reasons)}."


def follow_up(end: float, later_events: int, left_out: int) -> str:
    text = f"Follow-up is cut at {end:g}, which censors {later_events:,} later events."
    if left_out:
        text += f" Left out {left_out:,} patients who enter after that."
    return text


def landmark(time: float, left_out: int) -> str:
    text = f"All probabilities are conditional on no event by time {time:g}."
    if left_out:
        text += f" Left out {left_out:,} patients who had an event or were censored by then."
    return text


def censoring(scheme: "Censoring", source: str) -> str:
    kinds = []
    if scheme.rate:
        kinds.append("exponential")
    if scheme.end:
        kinds.append("administrative")
    if not kinds:
        return f"Censoring, {source}: none."
    return f"Censoring, {source}: {' and '.join(kinds)}, {scheme.rounded()}."


def censoring_of_patients(method: "Method", is_stated: bool) -> str:
    if method.assumes:
        text = "The bootstrap draws censoring from each group's Kaplan-Meier estimate of it."
    else:
        text = "Censoring may follow any law that is independent of the events."
    if is_stated:
        text += " --censoring is not used."
    return text


def clock_of_models(subject: str, window: "Window") -> str:
    return (
        f"{subject} fitted after the landmark only, on a clock that restarts there: its time 0 is "
        f"time {window.origin:g}. Rates, shapes, scales and the time at risk refer to that clock; "
        "tau and breaks are printed as times of the data."
    )


def restarted_clock(options: "Options", window: "Window", method: "Method") -> Iterator[str]:
    """What a landmark means for a test that takes the patients as a new cohort."""
    if not window.origin:
        return
    if not method.is_built_in:
        yield (
            f"Your test is given times that count from the landmark, and tau = {window.length:g}."
        )
    elif method.assumes:
        yield clock_of_models(f"The model of {method.assumes} is", window)
    if unused := [f"{time:g}" for time in options.breaks or () if time <= window.origin]:
        yield f"Breaks that are not after the landmark have no effect: {', '.join(unused)}."


def assumptions(
    options: "Options", window: "Window", method: "Method", patients: "Patients"
) -> Iterator[str]:
    yield from restarted_clock(options, window, method)
    if options.multi_state:
        yield from _states(options, patients)
    if options.weights:
        yield f"{options.weights!r} holds sampling weights, which are taken as known."
    if options.adjust:
        yield _adjustment(options, patients)
    if options.has_covariates:
        yield _covariates(options, patients)


def _states(options: "Options", patients: "Patients") -> Iterator[str]:
    starts = patients.starting_states
    if options.initial:
        starts = (patients.causes[options.initial - 1],)
    if len(starts) > 1:
        start = (
            f"Patients are first seen in {listing(starts)}. The curves begin at each group's own "
            "shares of these states, so a difference at the start counts towards the gap."
        )
    elif starts:
        start = f"All start in {starts[0]!r}."
    else:
        start = "All start in a state that is never entered again (see --initial and --from)."
    if not any(cohort.enters_after(0) for cohort in patients.groups):
        yield f"{start} Censoring must not depend on the state; no Markov property is assumed."
    elif patients.starting_states:
        yield (
            f"{start} Censoring and entry must not depend on the state; no Markov property is "
            "assumed."
        )
    else:
        yield (
            f"{start} Those who enter late are taken to be in that state too; if they are not, "
            "name their states with --from. If only patients in that state could enter, the "
            "process must be Markov. Censoring must not depend on the state."
        )


def _adjustment(options: "Options", patients: "Patients") -> str:
    terms = [f"{term} ({patients.groups[0].covariates[term].kind})" for term in options.adjust]
    who = "Both groups" if len(patients.groups) == 2 else f"All {len(patients.groups)} arms"
    return (
        f"{who} are weighted to their common population by {', '.join(terms)}. This assumes that "
        "there is no other confounder, that the log odds of the group are linear in these, and "
        "that censoring does not depend on them."
    )


def _covariates(options: "Options", patients: "Patients") -> str:
    parts = [f"{term} ({patients.groups[0].covariates[term].kind})" for term in options.covariate]
    if options.strata:
        parts.append(f"the strata of {' by '.join(options.strata)}")
    who = "all patients" if options.landmark is None else "all patients at the landmark"
    return (
        f"Each group is weighted to the means of {who} in {', '.join(parts)}. These must have "
        "been known before the groups were allocated."
    )


def clusters(column: str, groups: Sequence[str], found: "Clusters") -> str:
    counts = " and ".join(f"{n:,} in {g!r}" for g, n in zip(groups, found.counts, strict=True))
    return (
        f"Patients with the same {column!r} are a cluster: {counts}. Tests and intervals use "
        f"Student's t with {found.degrees_of_freedom:,.1f} degrees of freedom."
    )
