"""Weigh the rest of the evidence against a test: what contradicts a rejection, and what to heed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from equirisk.analysis.checks._balance import IMBALANCE
from equirisk.analysis.checks._noise import sampling_noise
from equirisk.analysis.checks._sparse_events import sparse_events
from equirisk.analysis.steps._ask import Question
from equirisk.analysis.steps._check import Checks
from equirisk.analysis.steps._estimate import Evidence
from equirisk.analysis.steps._test import Tests
from equirisk.core._limits import FEW_CLUSTERS
from equirisk.core._method import boundary
from equirisk.core._types import Margin, all_causes
from equirisk.core.constant._incidence import incidence
from equirisk.core.parametric._families import FAMILIES
from equirisk.core.parametric._likelihood import FEW_EVENTS
from equirisk.report.prose import _caveats
from equirisk.report.prose._caveats import Advice

# docs/methods/validation.md has the measurements behind these two.
MISFIT_P_VALUE = 0.05
MISFIT_SHARE_OF_MARGIN = 0.25
EVENTS_PER_COEFFICIENT = 5  # Vittinghoff and McCulloch (2007), American Journal of Epidemiology 165


@dataclass(frozen=True)
class Doubts:
    question: Question
    evidence: Evidence
    tests: Tests
    checks: Checks

    @property
    def advice(self) -> Advice:
        question = self.question
        is_one_comparison = len(question.tested) * len(question.estimand.side.higher_groups) == 1
        return Advice.of(question.method, self.evidence.selection is not None, is_one_comparison)

    @property
    def _groups(self) -> list[str]:
        return [str(group.label) for group in self.evidence.summaries]

    def objections(self, margin: Margin, statistic: float) -> Iterator[str]:
        """Reasons not to believe a rejection: in the rows, or in a model that it rests on."""
        method, comparison = self.question.method, self.evidence.comparison
        if self.evidence.selection is not None:
            yield from self.evidence.selection.patients.objections
        yield from self.checks.outcomes_as_terms
        if self.checks.clusters is not None:
            for group, count in zip(self._groups, self.checks.clusters.counts, strict=True):
                if count < FEW_CLUSTERS:
                    yield _caveats.few_clusters(group, count, FEW_CLUSTERS)
        if not method.assumes:
            question, alpha = self.question, self.question.settings.alpha
            if method.is_built_in and comparison is not None:
                yield from sparse_events(
                    comparison, question.causes, question.estimand, margin, alpha
                )
            return
        noise = sampling_noise(method, self.evidence.input.sample, self.question.settings.tau)
        standard_error = np.hypot(*noise)
        # A one-sided estimate below 0 leaves more room than the margin alone.
        room = np.subtract(margin, min(statistic, 0))
        if statistic >= boundary(margin):
            yield _caveats.estimate_not_below(margin, self.advice)
        elif (standard_error > room).any():
            yield _caveats.margin_below_noise(margin, standard_error.max(), self.advice)
        if comparison and method.scale == "probability" and comparison.gap >= boundary(margin):
            yield _caveats.curves_reach_margin(comparison, margin, self.advice)

    def misfit(self, margin: Margin) -> str | None:
        """Whether the model fits so badly that it matters beside this margin."""
        fit, method = self.checks.fit, self.question.method
        if fit is None or fit.p_value is None or fit.p_value >= MISFIT_P_VALUE:
            return None
        in_probability = float(np.min(margin))
        if method.scale != "probability":  # the probability that such an intensity amounts to
            total = all_causes(self.evidence.input.sample.rates).mean(axis=0)
            tau = self.question.settings.tau
            in_probability = incidence(np.array(in_probability), total, tau).item()
        if fit.largest_gap <= MISFIT_SHARE_OF_MARGIN * in_probability:
            return None
        return _caveats.misfit(str(method.assumes), fit, in_probability, self.advice)

    def caveats(self, objections: Sequence[str], shown: Sequence[Margin]) -> tuple[str, ...]:
        """The objections, a misfit at the smallest margin, and then the lesser doubts.

        `shown` has the margins at which the claim is shown.
        """
        caveats, margins = list(objections), self.tests.margins_to_judge
        if margins and (misfit := self.misfit(min(margins, key=np.min))):
            caveats.append(misfit)
        caveats += [*self._at_any_margin(), *self._rests_on_model(shown)]
        return tuple(dict.fromkeys(caveats))

    def _rests_on_model(self, shown: Sequence[Margin]) -> Iterator[str]:
        """For a user who chose no method, and wherever the verdict prints an interval."""
        question, comparison = self.question, self.evidence.comparison
        needs_telling = question.request.method is None or question.options.one_sided
        if needs_telling and question.method.assumes and comparison and shown:
            margin, bound = float(np.min(shown)), comparison.upper_bound
            if bound is None or bound >= margin:
                yield _caveats.only_under_model(question.method.assumes, margin, bound, self.advice)

    def _at_any_margin(self) -> Iterator[str]:
        evidence, alpha = self.evidence, self.question.settings.alpha
        if self.question.options.one_sided and not self.question.request.names_control:
            assert evidence.selection is not None
            yield _caveats.control_assumed(self._groups, evidence.selection.patients.group_codes)
        if evidence.selection is not None:
            yield from evidence.selection.patients.doubts
        yield from evidence.input.doubts
        if self.question.method.assumes:
            yield from self._few_events()
            if self.tests.was_untestable:
                yield _caveats.model_gave_no_answer(self.advice)
            yield from self._extrapolation()
        elif evidence.comparison and evidence.comparison.problem:
            yield evidence.comparison.problem
        yield from self._delayed_entry()
        yield from self._adjustment()
        yield from self._many_covariates()
        for level in self.checks.levels:
            if level.lower > alpha:
                yield _caveats.level_too_high(level, alpha, self.advice)

    def _adjustment(self) -> Iterator[str]:
        if uneven := [row.term for row in self.checks.balance if abs(row.after) > IMBALANCE]:
            yield _caveats.imbalance(uneven, IMBALANCE, self.checks.term_that_helps)
        yield from map(_caveats.number_like_a_code, self.checks.numbers_like_codes)

    def _many_covariates(self) -> Iterator[str]:
        question, selection = self.question, self.evidence.selection
        if selection is None or selection.population is None:
            return
        n_coefficients, tau = selection.population.n_coefficients, question.estimand.window.tau
        n_events = {
            question.causes[cause]: sum(c.n_events(cause + 1, tau) for c in selection.cohorts)
            for cause in question.tested
        }
        rarest = min(n_events, key=n_events.__getitem__)
        if n_events[rarest] < EVENTS_PER_COEFFICIENT * n_coefficients:
            terms = [*question.options.covariate, *question.options.strata]
            yield _caveats.many_covariates(
                terms, n_coefficients, rarest, n_events[rarest], EVENTS_PER_COEFFICIENT
            )

    def _few_events(self) -> Iterator[str]:
        question = self.question
        if not self.evidence.input.sample.events.any():
            yield _caveats.no_events(self.advice)
            return
        has_shape = any(FAMILIES[name].shaped_term for name in question.options.model)
        for group in self.evidence.summaries:
            rare = [
                question.causes[j] for j in sorted(question.tested) if group.events[j] < FEW_EVENTS
            ]
            if rare:
                yield _caveats.few_events(
                    str(group.label), FEW_EVENTS, rare, has_shape, self.advice
                )

    def _extrapolation(self) -> Iterator[str]:
        evidence, tau = self.evidence, self.question.estimand.window.tau
        if evidence.selection is not None:
            ends = [float(cohort.time.max()) for cohort in evidence.selection.cohorts]
        else:
            ends = list(evidence.input.censoring.end or (np.inf, np.inf))
        for group, end in zip(evidence.summaries, ends, strict=True):
            if tau > end * (1 + 1e-6):
                yield _caveats.extrapolation(tau, str(group.label), end, self.advice)

    def _delayed_entry(self) -> Iterator[str]:
        """What is not known of the time before a patient entered."""
        selection, options = self.evidence.selection, self.question.options
        if selection is None:
            return
        origin = self.question.estimand.window.origin
        if options.adjust and any(cohort.enters_after(origin) for cohort in selection.cohorts):
            yield _caveats.ADJUSTED_WITH_ENTRY
        is_late = any(cohort.enters_after(0) for cohort in selection.patients.groups)
        if selection.patients.starting_states and origin and is_late:
            yield _caveats.STATES_BEFORE_ENTRY
