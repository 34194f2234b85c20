"""The curves and the expected events of a population that is given as weighted patients."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from equirisk._errors import InputError
from equirisk.core._cohort import Cohort
from equirisk.core._types import Floats
from equirisk.core.curves._estimator import aalen_johansen
from equirisk.core.curves._preparation import prepare_simulated
from equirisk.core.truth._censoring import Censoring
from equirisk.core.truth._several_arms import role
from equirisk.planning._question import Question
from equirisk.planning._truth import Expected, TrueCurves, by_arm


def curves_of(
    question: Question, cohorts: Sequence[Cohort], shares: Sequence[Floats]
) -> TrueCurves:
    """What the test's own estimates tend to, in ever larger trials of these patients.

    `shares` gives each patient's part in the whole trial, up to a common factor.
    """
    window = question.estimand.window
    weighted = []
    for cohort, share in zip(cohorts, shares, strict=True):
        of_stay = share[cohort.patient]
        weighted.append(replace(cohort, weight=cohort.weight * of_stay).take(of_stay > 0))
    (prepared,) = prepare_simulated([weighted], question.options, window)
    if prepared.problem:
        raise InputError(prepared.problem)
    first, *others = prepared.cohorts
    moves = np.concatenate([cohort.time[cohort.moves] for cohort in prepared.cohorts])
    starts = np.union1d(window.origin, moves[moves <= window.tau])
    of_pairs = []
    for other in others:
        curves = aalen_johansen([first, other], window)
        in_force = curves.steps_in_force(starts)
        by_cause = [curves.heights(cause)[:, 0, in_force] for cause in range(len(question.causes))]
        of_pairs.append(np.stack(by_cause, axis=1))
    return TrueCurves(starts, by_arm(of_pairs))


def expected_of(
    question: Question, cohorts: Sequence[Cohort], shares: Sequence[Floats], censoring: Censoring
) -> Expected:
    """Add up the patients' events, each times its share and its chance of being seen."""
    tau, n_causes = question.settings.tau, len(question.causes)
    events, in_window, at_risk = [], [], []
    for arm, (cohort, share) in enumerate(zip(cohorts, shares, strict=True)):
        of_stay = share[cohort.patient]
        seen = of_stay * cohort.moves * chance_of_follow_up(censoring, arm, cohort.time)
        events.append(np.bincount(cohort.event, seen, n_causes + 1)[1:])
        in_window.append(np.bincount(cohort.event, seen * (cohort.time <= tau), n_causes + 1)[1:])
        spans_tau = (cohort.entry < tau) & (tau <= cohort.time)
        at_risk.append(of_stay @ spans_tau * chance_of_follow_up(censoring, arm, np.array(tau)))
    return Expected(np.array(events), np.array(in_window), np.array(at_risk))


def chance_of_follow_up(censoring: Censoring, arm: int, time: Floats) -> Floats:
    """The chance that the scheme has not censored a patient before a time."""
    return censoring.staying(role(arm), time) * (time <= censoring.longest(role(arm)))
