"""Put what was simulated into a `Plan`."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from equirisk.core._compatibility import default_method
from equirisk.planning._checks import Checks
from equirisk.planning._plan import Plan, Variant
from equirisk.planning._request import Request, as_plain
from equirisk.planning._search import Found
from equirisk.planning._trial import Trial
from equirisk.report.prose import _notes, _plan_remarks
from equirisk.report.prose._protocol import Particulars, protocol


def conclude(
    request: Request,
    trial: Trial,
    found: Found,
    checks: Checks,
    variants: Sequence[Variant],
    warnings: Sequence[str],
) -> Plan:
    """`warnings` are those of a user's generator."""
    question, truth, answer = trial.question, trial.truth, found.answer
    settings, censoring = question.settings, trial.follow_up.censoring
    sizes, expected = np.array(truth.patients(found.sizes)), truth.expected(censoring)
    remarks = truth.remarks(trial.follow_up)

    notes = [*checks.notes, *remarks.assumptions, *remarks.notes]
    if request.method is None and question.method_name != default_method(()):
        notes.insert(0, _notes.default_method(question.method_name, question.features))
    notes += _notes.restarted_clock(question.options, question.estimand.window, question.method)
    plan = Plan(
        sample_size=tuple(sizes.tolist()),
        power=answer.power,
        power_interval=(answer.lower, answer.upper),
        target_power=question.power,
        expected_events=(expected.events * sizes[:, None]).tolist(),
        curve=found.curve,
        intensities=as_plain(truth.intensities),
        true_distance=trial.distance,
        method=question.method_name,
        margin=as_plain(trial.margin),
        tau=settings.tau,
        censoring=trial.follow_up.text,
        alpha=settings.alpha,
        bootstrap=settings.bootstrap,
        replicates=question.replicates,
        seed=question.seed,
        decision_risk=settings.decision_risk,
        options=question.options.given,
        causes=list(question.causes),
        notes=notes,
        groups=list(question.arms),
        caveats=[*checks.caveats, *remarks.caveats, *map(_plan_remarks.warned, warnings)],
        untestable=answer.untestable,
        type_one_error=checks.type_one_error,
        risks=truth.curves.at_tau.tolist(),
        events_by_tau=(expected.events_in_window * sizes[:, None]).tolist(),
        at_risk_at_tau=(expected.at_risk_at_tau * sizes).tolist(),
        clusters=None if truth.clusters is None else truth.clusters.counts(found.sizes),
        nonparametric=checks.nonparametric,
        ending_at_tau=checks.ending_at_tau,
        variants=tuple(variants),
        time_unit=question.time_unit,
    )
    particulars = Particulars(
        options=question.options,
        method=question.method,
        all_pairs=request.all_pairs,
        censoring=censoring,
        start=trial.follow_up.start,
        has_accrual=trial.follow_up.has_accrual,
        has_own_losses=remarks.has_own_losses,
        assumptions=remarks.assumptions,
        clusters_span_arms=truth.clusters is not None and truth.clusters.span_arms,
        doubtful=checks.doubtful,
    )
    return replace(plan, protocol=protocol(plan, particulars))


def variant_of(request: Request, trial: Trial, found: Found) -> Variant:
    return Variant(
        assumptions=request.varied,
        true_distance=trial.distance,
        sample_size=tuple(trial.truth.patients(found.sizes)),
        power=found.answer.power,
        untestable=found.answer.untestable,
        curve=found.curve,
    )
