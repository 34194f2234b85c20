"""Step 7: say what may be concluded, and gather everything in the result."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from equirisk.analysis.checks._tipping_point import tipping_points
from equirisk.analysis.results._analysis import Analysis
from equirisk.analysis.results._arms import Arms
from equirisk.analysis.results._parts import Verdict
from equirisk.analysis.results._rows import TippingPoint
from equirisk.analysis.results._similarity import SimilarityResult
from equirisk.analysis.steps._ask import Question
from equirisk.analysis.steps._check import Checks
from equirisk.analysis.steps._doubts import Doubts
from equirisk.analysis.steps._estimate import Evidence
from equirisk.analysis.steps._tabulate import follow_up, risks_and_contrasts
from equirisk.analysis.steps._test import Tests
from equirisk.core._types import Margin
from equirisk.core.constant._incidence import incidence_curves
from equirisk.report.prose import _caveats, _notes
from equirisk.report.prose._non_inferiority import OneSidedWording
from equirisk.report.prose._verdict import DOUBTFUL, NOT_SHOWN, SHOWN, Wording

_BEST_FIRST = (SHOWN, DOUBTFUL, NOT_SHOWN)


def conclude(question: Question, evidence: Evidence, tests: Tests, checks: Checks) -> Analysis:
    doubts = Doubts(question, evidence, tests, checks)
    time_unit = None if evidence.selection is None else evidence.selection.patients.time_unit
    wording = _wording(question, [str(group.label) for group in evidence.summaries], time_unit)
    if tests.results:
        results, verdict = _judge_margins(doubts, wording)
    else:
        results, verdict = (), _judge_smallest_margin(doubts, wording)
    is_superior = _is_superior(doubts, verdict.finding)
    if question.options.one_sided:
        lines = [verdict.text, *_signed_estimates(question, evidence, wording)]
        if is_superior and question.request.reference is None:  # else it is said of all arms
            lines.append(wording.superiority())
        verdict = replace(verdict, text="\n".join(lines))

    method, comparison = question.method, evidence.comparison
    shown = [result.margin for result in results if result.finding == SHOWN]
    tipping = _tipping_points(question, evidence, shown)
    notes = [*question.notes, *evidence.notes, *_notes_on_patients(question, evidence, checks)]
    if question.options.one_sided and verdict.finding == SHOWN and not tipping:
        notes.append(_notes.NO_TIPPING_POINT)
    return Analysis(
        verdict=verdict,
        method=question.method_name,
        options=_options_with_labels(question),
        scale=method.scale,
        assumes=method.assumes,
        tau=question.estimand.window.tau,
        alpha=question.settings.alpha,
        bootstrap=question.settings.bootstrap if method.uses_bootstrap else 0,
        seed=question.seed,
        groups=evidence.summaries,
        causes=question.causes,
        censoring=evidence.input.censoring_text,
        statistic=tests.statistic,
        upper_bound=None if comparison is None else comparison.upper_bound,
        largest_gap=evidence.largest_gap,
        aalen_johansen=comparison,
        tests=results,
        curve=tests.curve,
        smallest_margin=tests.smallest_margin,
        fit_check=checks.fit,
        transitions=checks.transitions,
        effective_sizes=checks.effective_sizes,
        balance=checks.balance,
        clusters=checks.clusters,
        tipping_points=tipping,
        models=checks.models,
        level_checks=checks.levels,
        notes=(*notes, *checks.notes),
        warnings=verdict.caveats,
        _is_built_in=method.is_built_in,
        _is_superior=is_superior,
        **_of_patients(question, evidence),
    )


def conclude_for_arms(question: Question, pairs: Sequence[Analysis]) -> Arms:
    """The claim for all arms is that for the weakest pair: an intersection-union test."""
    labels = list(dict.fromkeys(str(group.label) for pair in pairs for group in pair.groups))
    wording, all_pairs = _wording(question, labels, pairs[0].time_unit), question.request.all_pairs
    by_margin = list(zip(*(pair.tests for pair in pairs), strict=True))
    smallest = _largest([pair.smallest_margin for pair in pairs])
    if by_margin:
        findings = [_worst(test.finding for test in tests) for tests in by_margin]
        margins = zip(question.margins, findings, strict=True)
        lines = [wording.for_arms(margin, finding, all_pairs) for margin, finding in margins]
    else:
        findings = [_worst(pair.verdict.finding for pair in pairs)]
        lines = [wording.smallest_margin_for_arms(smallest, findings[0], all_pairs)]
    if question.options.one_sided:
        for pair in pairs:
            of_pair = replace(wording, groups=[str(group.label) for group in pair.groups])
            lines += of_pair.estimates(pair._own_curves.by_cause)
        if all(pair._is_superior for pair in pairs):
            lines.append(wording.superiority())
        else:  # picking out one arm would need a correction for their number
            pairs = [replace(pair, _is_superior=False) for pair in pairs]
    return Arms(
        verdict=Verdict(
            finding=min(findings, key=_BEST_FIRST.index),
            text="\n".join(lines),
            caveats=_caveats_of_pairs(pairs),
        ),
        upper_bound=_largest([pair.upper_bound for pair in pairs]),
        p_values=tuple(max(test.p_value for test in tests) for tests in by_margin),
        smallest_margin=smallest,
        comparisons=tuple(pairs),
    )


def _of_patients(question: Question, evidence: Evidence) -> dict[str, Any]:
    """The fields of an `Analysis` that counts alone do not give."""
    if evidence.selection is None or evidence.comparison is None:
        return {"censored_codes": None, "dropped_rows": 0}
    patients, comparison = evidence.selection.patients, evidence.comparison
    tau, alpha = question.estimand.window.tau, question.settings.alpha
    times = sorted({*question.times, tau})
    risks, contrasts = risks_and_contrasts(comparison, question.causes, times, alpha)
    return {
        "censored_codes": patients.censored_codes,
        "dropped_rows": patients.dropped_rows,
        "time_unit": patients.time_unit,
        "follow_up": tuple(follow_up(comparison.groups, tau)),
        "_file": patients.file,
        "_risks": tuple(risk for risk in risks if risk.time in question.times),
        "_risks_at_tau": tuple(risk for risk in risks if risk.time == tau),
        "_conditions": question.request.conditions,
        "_end_of_follow_up": question.request.follow_up,
        "_of_population": patients.of_population,
        "_contrasts_at_tau": tuple(row for row in contrasts if row.time == tau),
        "_contrasts": tuple(row for row in contrasts if row.time in question.times),
    }


def _notes_on_patients(question: Question, evidence: Evidence, checks: Checks) -> Iterator[str]:
    if evidence.selection is None:
        return
    options, window = question.options, question.estimand.window
    yield from _notes.assumptions(options, window, question.method, evidence.selection.patients)
    if checks.clusters is not None:
        groups = [cohort.label for cohort in evidence.selection.cohorts]
        yield _notes.clusters(str(options.clustered_by), groups, checks.clusters)


def _tipping_points(
    question: Question, evidence: Evidence, shown: Sequence[Margin]
) -> tuple[TippingPoint, ...]:
    comparison, alpha = evidence.comparison, question.settings.alpha
    has_bound = comparison is not None and comparison.upper_bound is not None
    if not (question.options.one_sided and shown and has_bound):
        return ()
    assert comparison is not None
    return tuple(tipping_points(comparison, question.causes, question.estimand, shown, alpha))


def _judge_margins(
    doubts: Doubts, wording: Wording
) -> tuple[tuple[SimilarityResult, ...], Verdict]:
    """Give each test its finding and conclusion. The verdict has the best of the findings."""
    judged, objections = [], []
    for result in doubts.tests.results:
        finding = NOT_SHOWN
        if result.rejected:
            against = list(doubts.objections(result.margin, result.statistic))
            finding = DOUBTFUL if against or doubts.misfit(result.margin) else SHOWN
            objections += against
        judged.append(
            replace(result, finding=finding, conclusion=wording.at_margin(result, finding))
        )
    verdict = Verdict(
        finding=min((result.finding for result in judged), key=_BEST_FIRST.index),
        text="\n".join(result.conclusion for result in judged),
        caveats=doubts.caveats(objections, [r.margin for r in judged if r.finding == SHOWN]),
    )
    return tuple(judged), verdict


def _judge_smallest_margin(doubts: Doubts, wording: Wording) -> Verdict:
    tests, smallest = doubts.tests, doubts.tests.smallest_margin
    finding, objections = NOT_SHOWN, []
    if smallest is not None:
        always_rejects = all(point.rejected for point in tests.curve)
        if doubts.question.method.assumes and always_rejects and tests.statistic >= 0:
            objections = [_caveats.rejects_at_every_margin(doubts.advice)]
        else:
            objections = list(doubts.objections(smallest, tests.statistic))
        finding = DOUBTFUL if objections or doubts.misfit(smallest) else SHOWN
    text = wording.smallest_margin(smallest, finding)
    shown = tests.margins_to_judge if finding == SHOWN else []
    return Verdict(finding=finding, text=text, caveats=doubts.caveats(objections, shown))


def _signed_estimates(question: Question, evidence: Evidence, wording: Wording) -> Iterator[str]:
    if evidence.comparison is not None:
        return wording.estimates(evidence.comparison.by_cause)
    rates, tau = evidence.input.sample.rates[..., 0], np.array([question.settings.tau])
    first, second = incidence_curves(rates, tau)[:, question.tested, 0]
    return wording.fitted_estimates((second - first).tolist())


def _is_superior(doubts: Doubts, finding: str) -> bool:
    """Testing for no effect once a margin is shown costs no alpha, since it is the same bound."""
    question, comparison = doubts.question, doubts.evidence.comparison
    if finding != SHOWN or question.method.assumes or comparison is None:
        return False
    bound, no_effect = comparison.upper_bound, question.estimand.contrast.no_effect
    if bound is None or bound >= no_effect:
        return False
    return not any(doubts.objections(no_effect, doubts.tests.statistic))


def _wording(question: Question, groups: Sequence[str], time_unit: str | None) -> Wording:
    kind = OneSidedWording if question.options.one_sided else Wording
    return kind(
        question.estimand,
        question.options,
        question.method,
        question.method_name,
        question.settings.alpha,
        [question.causes[cause] for cause in question.tested],
        groups,
        _state_left_out(question),
        [question.causes[cause] for cause in question.estimand.benefits],
        time_unit,
    )


def _state_left_out(question: Question) -> str | None:
    """Words for the state in which all start, which is not compared."""
    starts = question.starting_states
    if question.options.initial:
        return repr(question.causes[question.options.initial - 1])
    if not question.options.multi_state or len(starts) > 1:
        return None
    return repr(starts[0]) if starts else "the first"


def _options_with_labels(question: Question) -> dict[str, Any]:
    options, given = question.options, question.options.given
    for name in given.keys() & {"cause", "benefit"}:
        given[name] = [question.causes[number - 1] for number in given[name]]
    if options.initial:
        given["initial"] = question.causes[options.initial - 1]
    return given


def _worst(findings: Iterable[str]) -> str:
    return max(findings, key=_BEST_FIRST.index)


def _largest(values: Sequence[float | None]) -> float | None:
    """None if any of them is unknown."""
    known = [value for value in values if value is not None]
    return max(known) if len(known) == len(values) else None


def _caveats_of_pairs(pairs: Sequence[Analysis]) -> tuple[str, ...]:
    """A caveat that does not hold for every pair names those for which it does."""
    counts = Counter(caveat for pair in pairs for caveat in pair.verdict.caveats)
    caveats = []
    for pair in pairs:
        first, second = (str(group.label) for group in pair.groups)
        for caveat in pair.verdict.caveats:
            is_common = counts[caveat] == len(pairs)
            caveats.append(caveat if is_common else _caveats.of_pair(first, second, caveat))
    return tuple(dict.fromkeys(caveats))
