"""Prepare summaries or patients for one method."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from equirisk._errors import InputError
from equirisk.analysis._comparison import Comparison, compare, past_follow_up
from equirisk.analysis._detection import complete_censoring, detect_censoring, summarise
from equirisk.analysis._scheme import Observed, observe
from equirisk.analysis._tester import Tester
from equirisk.core._data import Rows, Sample, Table
from equirisk.core._options import Options, option_flag
from equirisk.core._registry import find_method
from equirisk.core.truth._censoring import Censoring
from equirisk.data._groups import Group, Patients
from equirisk.data._summary import GroupSummary


@dataclass(frozen=True)
class Subject:
    summaries: Sequence[GroupSummary]
    causes: tuple[str, ...]
    observed: Observed
    notes: tuple[str, ...]
    options: Options = field(default_factory=Options)
    patients: Patients | None = None
    from_origin: Sequence[Group] = ()  # the patients, with the clock started at the landmark
    comparison: Comparison | None = None


def from_summaries(
    tester: Tester,
    groups: Sequence[GroupSummary],
    causes: Sequence[object] | None,
    censoring: str | None,
) -> Subject:
    if tester.method.needs_patients:
        raise InputError(
            f"The {tester.name} test needs each patient's time, not counts. "
            "Give the patients' data, or use --method calibrated."
        )
    stated = None if censoring is None else Censoring.parse(censoring)
    observed = observe(groups, stated, tester.tau)
    count = observed.sample.causes
    names = tuple(map(str, range(1, count + 1) if causes is None else causes))
    if len(names) != count:
        raise InputError(f"causes has {len(names)} names for {count} counts. Give one for each.")
    summaries = [replace(g, label=g.label or str(number)) for number, g in enumerate(groups, 1)]
    source = "as given" if stated else "assumed from the counts"
    return Subject(summaries, names, observed, (_censoring_note(observed.censoring, source),))


def from_patients(
    tester: Tester,
    patients: Patients,
    options: Options,
    censoring: str | None,
    follow_up: float | None,
) -> Subject:
    """Also set the tester's method up with the options."""
    stated = None if censoring is None else Censoring.parse(censoring)
    options.check_against(len(patients.causes), tester.tau)
    if follow_up is not None:
        patients = patients.cut_at(follow_up)
    if options.landmark is not None:
        patients = patients.after(options.landmark)
    if not any(group.cause.any() for group in patients.groups):
        raise InputError(
            "There are no events, so there is nothing to compare: every patient is censored. "
            "Check --event, --censored and --follow-up."
        )
    origin = options.origin
    restarted = tuple(group.until_first_event().counted_from(origin) for group in patients.groups)
    features = ["entry"] * any(group.entry is not None for group in restarted)
    # A method that knows no landmark gets those still at risk then, as a new cohort.
    restarts = "landmark" not in tester.method.takes
    own = options.counted_from_origin() if restarts else options
    if tester.method.is_built_in:
        tester.method = find_method(tester.name, own, features)
    elif own.given:
        raise InputError(
            f"{option_flag(next(iter(own.given)))} is for built-in tests. Leave it out."
        )
    tester.restart_clock(origin * restarts)

    for number, family in enumerate(
        options.model * (len(patients.causes) // len(options.model or [1])), 1
    ):
        if family == "weibull" and any((g.cause[g.time == 0] == number).any() for g in restarted):
            raise InputError(
                "A Weibull hazard cannot be fitted to events at time 0. Use --model gompertz or "
                "piecewise, or --landmark 0."
            )
    comparison = compare(patients, tester.tau, tester.settings.alpha, options)
    if comparison.problem and (problem := past_follow_up(comparison, tester.tau)):
        if tester.method.is_built_in and not tester.method.assumes:
            raise InputError(problem)
        comparison = replace(comparison, problem=problem)

    if tester.method.needs_patients:
        summaries = summarise(restarted, len(patients.causes), None)
        rows = replace(patients, groups=restarted).rows if restarts else patients.rows
        observed = _as_rows(summaries, rows, [patients.table] if options.reads_columns else None)
        note = "Censoring may follow any law that is independent of the events."
        if tester.method.assumes:
            note = "The bootstrap draws censoring from each group's Kaplan-Meier estimate of it."
        note += " --censoring is not used." * bool(stated)
    else:
        if stated is None:
            scheme = detect_censoring(restarted, follow_up and follow_up - origin)
        else:
            scheme = _moved(complete_censoring(patients.groups, stated), -origin)
        summaries = summarise(restarted, len(patients.causes), scheme.end)
        observed = observe(summaries, scheme, tester.settings.tau)
        shown = _moved(observed.censoring, origin)
        observed = replace(observed, censoring_text=shown.rounded())
        note = _censoring_note(shown, "as given" if stated else "detected")
    notes = (*patients.notes, note, *_assumptions(patients, options))
    return Subject(
        summaries, patients.causes, observed, notes, options, patients, restarted, comparison
    )


def _assumptions(patients: Patients, options: Options) -> Iterator[str]:
    if options.multi_state:
        first = (
            repr(patients.causes[options.initial - 1])
            if options.initial
            else "a state that is never entered again (see --initial)"
        )
        yield (
            f"All start in {first}. Censoring must not depend on the state; no Markov property is "
            "assumed."
        )
    if options.weights:
        yield f"{options.weights!r} holds sampling weights, which are taken as known."
    if options.adjust:
        kinds = {name: patients.groups[0].attributes[name].dtype.kind for name in options.adjust}
        terms = (
            f"{name} ({'a number' if kind == 'f' else 'categories'})"
            for name, kind in kinds.items()
        )
        yield (
            f"Both groups are weighted to their common population by {', '.join(terms)}. This "
            "assumes that there is no other confounder, that the log odds of the group are "
            "linear in these, and that censoring does not depend on them."
        )


def _as_rows(
    summaries: Sequence[GroupSummary], rows: tuple[Rows, Rows], tables: list[Table] | None
) -> Observed:
    events = np.array([group.events for group in summaries], float)[:, :, None]
    exposure = np.array([[group.exposure] for group in summaries])
    sample = Sample((summaries[0].n, summaries[1].n), events, exposure, None, None, rows, tables)
    return Observed(sample, Censoring(), (), "any")


def _moved(censoring: Censoring, by: float) -> Censoring:
    end = censoring.end
    return replace(censoring, end=end and (end[0] + by, end[1] + by))


def _censoring_note(censoring: Censoring, source: str) -> str:
    kinds = ["exponential"] * bool(censoring.rate) + ["administrative"] * bool(censoring.end)
    words = f"{' and '.join(kinds)}, {censoring.rounded()}" if kinds else "none"
    return f"Censoring, {source}: {words}."
