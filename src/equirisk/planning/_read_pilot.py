"""Read a pilot as `equirisk test` would, and refuse what no trial like it could answer."""

from dataclasses import fields, replace

import numpy as np

from equirisk._errors import InputError
from equirisk.analysis.checks._outcome_as_term import outcomes_among_terms
from equirisk.analysis.steps._ask import has_delayed_entry, initial_state
from equirisk.analysis.steps._curves import compare_curves
from equirisk.analysis.steps._read import Source, read
from equirisk.analysis.steps._select import Selection, select
from equirisk.core._cohort import Cohort
from equirisk.core._options import Options
from equirisk.core.question._ties import SINGLE_PRECISION
from equirisk.core.truth._pilot_arms import arms_of
from equirisk.data._groups import Patients
from equirisk.data._reading import Reading
from equirisk.planning._follow_up import follow_up_of
from equirisk.planning._pilot import Pilot
from equirisk.planning._question import Question, ask
from equirisk.planning._request import Request
from equirisk.planning._truth import Remarks
from equirisk.report.prose import _caveats, _plan_remarks
from equirisk.study.job._resolve import entry_features


def read_pilot(request: Request) -> Pilot:
    patients = _patients(request)
    given = request.options
    numbered = {
        "cause": patients.cause_numbers(given.get("cause")),
        "benefit": patients.cause_numbers(given.get("benefit"), "--benefit"),
        "initial": initial_state(given.get("initial"), patients),
    }
    options = Options.parse(**{**given, **numbered})
    window = options.window(request.tau)
    follow_up = follow_up_of(request, window)
    enters_late = has_delayed_entry(patients, window.origin, None)
    if follow_up.censoring.entry:
        if options.reads_columns:
            raise InputError(
                "With a pilot, entry() does not go with states, weights, covariates or clusters. "
                "Leave it out; the pilot's own --entry is simulated."
            )
        enters_late = bool(entry_features([follow_up.censoring], options))
    labels = [cohort.label for cohort in patients.groups]
    question = ask(request, labels, patients.causes, options, enters_late)
    if question.method.scale != "probability":
        raise InputError("A pilot's curves have no intensities. Use a test of probabilities.")

    # Only a model learns from what happens after tau.
    horizon = window.tau
    if question.method.assumes:
        horizon = max(window.tau, *map(follow_up.censoring.longest, (0, 1)))
    if follow_up.censoring.entry and horizon > window.tau:
        raise InputError(
            "With entry(), a pilot's curves are taken up to tau only. End the follow-up there."
        )
    selection = select(
        patients, options, replace(window, other_times=(*window.other_times, horizon))
    )
    _refuse_untestable(question, selection)
    cohorts = window.merge_near_ties(selection.as_recorded, SINGLE_PRECISION)
    arms, spans_arms = arms_of(cohorts, np.array([_n_rarest(c, question) for c in cohorts]))
    if spans_arms and question.ratio != 1:
        raise InputError(
            "The pilot's clusters hold patients of several groups, so they fix the ratio of the "
            "groups' sizes. Leave out --ratio, and give --sample-size as one number, for the "
            "first group."
        )
    population = selection.population
    return Pilot(
        question=replace(question, time_unit=patients.time_unit),
        arms=arms,
        horizon=horizon,
        clusters_span_arms=spans_arms,
        n_coefficients=0 if population is None else population.n_coefficients,
        as_read=_remarks(request, question, selection),
    )


def _patients(request: Request) -> Patients:
    if "lost" in request.reading:
        raise InputError("lost is for the tipping point of an analysis. Leave it out of a plan.")
    of_the_rows = {field.name for field in fields(Reading)}
    how = Reading.of(
        **request.reading,
        **{name: value for name, value in request.options.items() if name in of_the_rows},
        reference=request.reference,
        all_pairs=request.all_pairs,
    )
    return read(
        Source(request.pilot, how, request.cause_labels, request.time_unit, request.group_labels)
    )


def _refuse_untestable(question: Question, selection: Selection) -> None:
    tau = question.settings.tau
    if not any(cohort.moves[cohort.time <= tau].any() for cohort in selection.cohorts):
        raise InputError("The pilot has no events up to tau. Check --event, --censored and --tau.")
    for pair in question.pairs:
        two = selection.of_arms(pair)
        comparison = compare_curves(
            two.cohorts, question.causes, question.estimand, question.settings.alpha
        )
        if comparison.problem:
            raise InputError(f"The pilot cannot stand for a trial. {comparison.problem}")


def _n_rarest(cohort: Cohort, question: Question) -> int:
    tau = question.settings.tau
    counts = [np.count_nonzero(cohort.is_in(cause + 1, tau)) for cause in question.tested]
    return int(min(*counts, cohort.n_patients - max(counts)))


def _remarks(request: Request, question: Question, selection: Selection) -> Remarks:
    patients, cohorts, window = selection.patients, selection.cohorts, question.estimand.window
    enters_late = any(cohort.enters_after(window.origin) for cohort in cohorts)
    assumptions = [
        _plan_remarks.resampled(
            question.arms, [cohort.n_patients for cohort in cohorts], question.options, enters_late
        ),
        *patients.of_population,
    ]
    if window.landmark is not None:
        assumptions.append(_plan_remarks.COUNTED_AT_LANDMARK)
    if any(cohort.enters_after(window.tau) for cohort in cohorts):
        assumptions.append(_plan_remarks.LATE_ENTRANTS_COUNT)
    caveats = [
        *patients.objections,
        *outcomes_among_terms(patients.groups, question.causes, window.tau),
        *patients.doubts,
    ]
    names_control = request.reading.get("groups") is not None or request.reference is not None
    is_built_on_control = any(
        value is not None
        for variant in request.variants()
        for value in (variant.true_difference, variant.true_ratio, variant.control_risk)
    )
    needs_control = question.options.one_sided or is_built_on_control or question.ratio != 1
    if needs_control and not names_control and len(cohorts) == 2:
        caveats.append(_caveats.control_assumed(question.arms, patients.group_codes))
    notes = [note for note in patients.notes if note not in patients.of_population]
    notes += selection.notes
    return Remarks(assumptions=tuple(assumptions), notes=tuple(notes), caveats=tuple(caveats))
