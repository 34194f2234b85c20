"""Step 6: check the model, the level and the balance, as far as they apply or were asked for."""

from dataclasses import dataclass, replace

import numpy as np

from equirisk.analysis.checks._balance import (
    balance,
    effective_sizes,
    numbers_like_codes,
    term_that_helps,
)
from equirisk.analysis.checks._constant_hazards import check_constant_hazards
from equirisk.analysis.checks._level import check_level
from equirisk.analysis.checks._models import fit_models
from equirisk.analysis.checks._outcome_as_term import outcomes_among_terms
from equirisk.analysis.checks._transitions import transitions
from equirisk.analysis.results._comparison import Comparison
from equirisk.analysis.results._fits import FitCheck, ModelFit
from equirisk.analysis.results._parts import Balance, Clusters, LevelCheck, Transition
from equirisk.analysis.steps._ask import Question
from equirisk.analysis.steps._estimate import Evidence
from equirisk.analysis.steps._test import Tests
from equirisk.core._registry import Procedure
from equirisk.core.boundary._tilted_curves import OutOfReachError
from equirisk.report.prose import _caveats, _notes


@dataclass(frozen=True, kw_only=True)
class Checks:
    levels: tuple[LevelCheck, ...]
    notes: tuple[str, ...]
    fit: FitCheck | None = None  # of the method's own model
    models: tuple[ModelFit, ...] = ()
    transitions: tuple[Transition, ...] = ()
    effective_sizes: tuple[float, float] | None = None
    balance: tuple[Balance, ...] = ()
    term_that_helps: str | None = None  # against imbalance
    numbers_like_codes: tuple[str, ...] = ()  # among the terms of `--adjust`
    outcomes_as_terms: tuple[str, ...] = ()  # a caveat for each
    clusters: Clusters | None = None


def check(question: Question, evidence: Evidence, tests: Tests) -> Checks:
    levels, notes = _levels(question, evidence, tests)
    selection, options = evidence.selection, question.options
    if selection is None or evidence.comparison is None:
        return Checks(levels=levels, notes=notes)
    models: tuple[ModelFit, ...] = ()
    if options.model or question.request.compare_models:
        models, beyond_limits = fit_models(
            evidence.first_events,
            question.causes,
            question.method.options,
            evidence.comparison,
        )
        notes += tuple(
            f"{_caveats.shape_beyond_limit(shape)} That model is not shown."
            for shape in beyond_limits
        )
        if question.estimand.window.origin and not question.method.assumes:
            notes += (_notes.clock_of_models("The models are", question.estimand.window),)
    moves: tuple[Transition, ...] = ()
    if options.multi_state:
        moves = transitions(selection.cohorts, question.causes, selection.patients.starting_states)
    balances = balance(options.adjust, selection.as_recorded, selection.cohorts)
    is_weighted = options.weights or options.adjust
    return Checks(
        levels=levels,
        notes=notes,
        fit=_fit_of_own_model(question, evidence, models),
        models=models,
        transitions=moves,
        effective_sizes=effective_sizes(selection.cohorts) if is_weighted else None,
        balance=balances,
        term_that_helps=term_that_helps(options.adjust, selection.as_recorded, balances),
        numbers_like_codes=numbers_like_codes(
            options.adjust, selection.as_recorded, selection.cohorts
        ),
        outcomes_as_terms=tuple(
            outcomes_among_terms(
                selection.patients.groups, question.causes, question.estimand.window.tau
            )
        ),
        clusters=_clusters(evidence.comparison),
    )


def _clusters(comparison: Comparison) -> Clusters | None:
    first, second = (cohort.cluster for cohort in comparison.groups)
    if first is None or second is None:
        return None
    return Clusters(
        counts=(len(np.unique(first)), len(np.unique(second))),
        degrees_of_freedom=comparison.curves.degrees_of_freedom,
    )


def _levels(
    question: Question, evidence: Evidence, tests: Tests
) -> tuple[tuple[LevelCheck, ...], tuple[str, ...]]:
    """Return the checks that were asked for, and a note for each that could not be made."""
    if not question.request.check_level:
        return (), ()
    if tests.was_untestable:
        return (), (_notes.NO_LEVEL_WITHOUT_ANSWER,)
    if not tests.margins_to_judge:
        return (), (_notes.NO_LEVEL_WITHOUT_MARGIN,)
    sample, censoring = evidence.input.sample, evidence.input.censoring
    levels, notes = [], []
    for margin in tests.margins_to_judge:
        procedure = Procedure(question.method_name, margin, question.method.options)
        try:
            level = check_level(procedure, sample, censoring, question.settings, question.seed)
        except OutOfReachError:
            notes.append(_notes.no_level_out_of_reach(margin))
        else:
            levels.append(level)
    return tuple(levels), tuple(notes)


def _fit_of_own_model(
    question: Question, evidence: Evidence, models: tuple[ModelFit, ...]
) -> FitCheck | None:
    if not question.method.assumes:
        return None
    if question.options.model:
        return models[0].check
    rates, window = evidence.input.sample.rates[..., 0], question.estimand.window
    fit = check_constant_hazards(evidence.first_events, question.causes, rates, window.length)
    return replace(fit, time=window.origin + fit.time)
