"""Step 4: estimate two groups' curves, and put their data in the form that the method reads."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from equirisk._errors import InputError
from equirisk.analysis.checks._shapes import shape_at_limit
from equirisk.analysis.results._comparison import Comparison
from equirisk.analysis.results._parts import Gap
from equirisk.analysis.steps._ask import Question
from equirisk.analysis.steps._censoring import complete_censoring, detect_censoring, summarise
from equirisk.analysis.steps._curves import compare_curves
from equirisk.analysis.steps._select import Selection
from equirisk.analysis.steps._summaries import MethodInput, from_summaries
from equirisk.core._cohort import Cohort
from equirisk.core._data import Sample
from equirisk.core.constant._incidence import probability_gaps, times_of_gaps
from equirisk.core.parametric._families import FAMILIES
from equirisk.core.parametric._likelihood import Likelihood
from equirisk.core.parametric._model import Model
from equirisk.core.parametric._probability_scale import ProbabilityScale
from equirisk.core.truth._censoring import Censoring
from equirisk.data._summary import GroupSummary
from equirisk.report.prose import _caveats, _notes


@dataclass(frozen=True, kw_only=True)
class Evidence:
    """What two groups' data say before any margin is tested. The last three need patients."""

    summaries: tuple[GroupSummary, GroupSummary]
    input: MethodInput
    largest_gap: Gap  # in probability, as the method estimates it
    notes: tuple[str, ...]
    selection: Selection | None = None
    first_events: Sequence[Cohort] = ()  # one stay a patient, on the window's own clock
    comparison: Comparison | None = None


def estimate(question: Question, selection: Selection) -> Evidence:
    method, window = question.method, question.estimand.window
    if not any(cohort.moves.any() for cohort in selection.cohorts):
        raise InputError(
            "There are no events, so there is nothing to compare: every patient is censored. "
            "Check --event, --censored and --follow-up."
        )
    first_events = [window.restart(cohort.until_first_event()) for cohort in selection.cohorts]
    _refuse_events_at_time_0(question, first_events)
    comparison = compare_curves(
        selection.cohorts,
        question.causes,
        question.estimand,
        question.settings.alpha,
        selection.population,
    )
    if comparison.is_past_follow_up and method.is_built_in and not method.assumes:
        raise InputError(comparison.problem)

    # Times at risk are summed as they were recorded, since ties make no difference to them.
    as_recorded = [window.restart(cohort.until_first_event()) for cohort in selection.as_recorded]
    if method.needs_patients:
        first, second = summarise(as_recorded, len(question.causes), None)
        sample = Sample.of_rows((first_events[0].rows, first_events[1].rows), len(question.causes))
        given = MethodInput(replace(sample, curves=comparison.curves), Censoring(), "any")
        note = _notes.censoring_of_patients(method, question.stated_censoring is not None)
    else:
        censoring = _censoring(question, selection, as_recorded)
        first, second = summarise(as_recorded, len(question.causes), censoring.end)
        given = from_summaries((first, second), censoring, window)
        source = "detected" if question.stated_censoring is None else "of the kind given"
        note = _notes.censoring(given.censoring.ending_later(window.origin), source)

    if method.assumes:
        largest_gap = _fitted_gap(question, given.sample, (first, second))
    else:
        largest_gap = Gap(size=comparison.gap, cause=comparison.cause, time=comparison.time)
    return Evidence(
        summaries=(first, second),
        input=given,
        largest_gap=largest_gap,
        notes=(*selection.patients.notes, *selection.notes, note),
        selection=selection,
        first_events=first_events,
        comparison=comparison,
    )


def estimate_from_counts(question: Question, groups: Sequence[GroupSummary]) -> Evidence:
    given = from_summaries(groups, question.stated_censoring, question.estimand.window)
    first, second = (
        replace(group, label=group.label or str(number)) for number, group in enumerate(groups, 1)
    )
    source = "assumed from the counts" if question.stated_censoring is None else "of the kind given"
    return Evidence(
        summaries=(first, second),
        input=given,
        largest_gap=_fitted_gap(question, given.sample, (first, second)),
        notes=(_notes.censoring(given.censoring, source),),
    )


def _censoring(question: Question, selection: Selection, cohorts: Sequence[Cohort]) -> Censoring:
    """The scheme that a bootstrap of summaries imitates, on the window's own clock."""
    origin, follow_up = question.estimand.window.origin, question.request.follow_up
    if question.stated_censoring is None:
        return detect_censoring(cohorts, None if follow_up is None else follow_up - origin)
    complete = complete_censoring(selection.as_recorded, question.stated_censoring)
    return complete.ending_later(-origin)


def _refuse_events_at_time_0(question: Question, cohorts: Sequence[Cohort]) -> None:
    for cause, name in enumerate(question.options.families(len(question.causes)), 1):
        family = FAMILIES[name]
        if family.may_be_infinite_at_0 and any(cause in c.event[c.time == 0] for c in cohorts):
            raise InputError(
                f"A {family.title} hazard cannot be fitted to events at time 0. Use --model "
                "gompertz or piecewise."
            )


def _fitted_gap(question: Question, sample: Sample, groups: Sequence[GroupSummary]) -> Gap:
    """The largest of the tested causes' gaps between the model's fitted probabilities."""
    estimand, options, tested = (
        question.estimand_from_origin,
        question.method.options,
        question.tested,
    )
    if options.model:
        families = options.families(sample.causes)
        model = Model(families, options.breaks, estimand.window.tau)
        likelihood = Likelihood(model, model.in_own_unit(sample.patients))
        labels = [str(group.label) for group in groups]
        if shape := shape_at_limit(likelihood, families, labels, question.causes):
            raise InputError(
                f"{_caveats.shape_beyond_limit(shape)} Leave out --model, and use --method "
                "nonparametric."
            )
        sizes, shares_of_window = ProbabilityScale(model, estimand).gaps(likelihood.estimate)
        times = shares_of_window * estimand.window.tau
    else:
        sizes = probability_gaps(sample.rates, estimand)[tested]
        times = times_of_gaps(sample.rates, estimand)[tested]
    widest = int(np.argmax(sizes))
    return Gap(
        size=sizes[widest].item(),
        cause=question.causes[tested[widest]],
        time=question.estimand.window.origin + times[widest].item(),
    )
