"""The steps of an analysis, in order. No step changes what it is given."""

from collections.abc import Sequence

from equirisk._errors import InputError
from equirisk.analysis.results._analysis import Analysis
from equirisk.analysis.results._arms import Arms
from equirisk.analysis.steps._ask import Question, Request, ask, ask_of_counts, refuse_early
from equirisk.analysis.steps._check import check
from equirisk.analysis.steps._conclude import conclude, conclude_for_arms
from equirisk.analysis.steps._estimate import Evidence, estimate, estimate_from_counts
from equirisk.analysis.steps._read import Source, read
from equirisk.analysis.steps._select import Selection, select
from equirisk.analysis.steps._test import test
from equirisk.core.truth._several_arms import pairs_of_arms
from equirisk.data._summary import GroupSummary


def analyse_patients(source: Source, request: Request) -> Analysis | Arms:
    refuse_early(request)
    patients = read(source)
    question = ask(request, patients)
    selection = select(patients, question.options, question.estimand.window, request.follow_up)
    if request.reference is None and not request.all_pairs:
        return _analyse(question, estimate(question, selection))
    comparisons = [
        _analyse_pair(question, selection.of_arms(pair))
        for pair in pairs_of_arms(len(patients.groups), request.all_pairs)
    ]
    return conclude_for_arms(question, comparisons)


def analyse_counts(
    groups: Sequence[GroupSummary], causes: Sequence[object] | None, request: Request
) -> Analysis:
    question = ask_of_counts(request, groups, causes)
    return _analyse(question, estimate_from_counts(question, groups))


def _analyse(question: Question, evidence: Evidence) -> Analysis:
    tests = test(question, evidence)
    checks = check(question, evidence, tests)
    return conclude(question, evidence, tests, checks)


def _analyse_pair(question: Question, pair: Selection) -> Analysis:
    try:
        return _analyse(question, estimate(question, pair))
    except InputError as error:
        first, second = (cohort.label for cohort in pair.cohorts)
        raise InputError(f"{first!r} and {second!r}: {error}") from None
