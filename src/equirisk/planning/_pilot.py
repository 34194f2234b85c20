"""The truth of a plan that is taken from a pilot's patients.

Every assumption is a set of chances with which those patients are drawn. The true curves are thus
always the weighted Aalen-Johansen curves of the pilot itself, and a patient is never taken apart.
"""

import hashlib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import least_squares

from equirisk.core._cohort import Cohort
from equirisk.core._types import Floats
from equirisk.core.question._summary import GAP_AT_END
from equirisk.core.truth._censoring import Censoring
from equirisk.core.truth._pilot_arms import Clusters, PilotArm
from equirisk.core.truth._resampled_pilot import ResampledPilot
from equirisk.core.truth._scenario import Generator, Scenario, StepCurves
from equirisk.core.truth._several_arms import ArmPair, scenario_of_pair
from equirisk.planning._follow_up import FollowUp
from equirisk.planning._population import chance_of_follow_up, curves_of, expected_of
from equirisk.planning._question import Question
from equirisk.planning._reweighting import NO_SUCH_MIX, lost_before, tilted, without_losses
from equirisk.planning._trial import HopelessError
from equirisk.planning._truth import (
    Expected,
    Remarks,
    TrueCurves,
    Truth,
    expected_under,
    refuse_endless,
)
from equirisk.report.prose import _plan_remarks

_FEW_TO_RESAMPLE = 10  # events or clusters in a group
_PATIENTS_A_COEFFICIENT = 20
# Shares of a group's patients that are exchanged within their clusters, or together with them.
_MANY_WITHIN_CLUSTERS, _MANY_WITH_CLUSTERS = 0.05, 0.25
_REACHED = 1e-7  # in a probability
_MOST_STEPS = 50
_LARGEST_LOG_FACTOR = 10.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Pilot(Truth):
    question: Question
    arms: tuple[PilotArm, ...]
    horizon: float  # up to which the patients are followed
    clusters_span_arms: bool
    n_coefficients: int  # of the covariates and strata
    as_read: Remarks
    sets_contrast: bool = False
    has_stated_risks: bool = False

    @property
    def refusal_words(self) -> tuple[str, str]:
        if not self.sets_contrast:
            return "pilot's distance", "state the gap that you expect, as in --true-difference 0"
        if self._keeps_noise_before_tau:
            return (
                "distance between the pilot's own curves",
                "assume closer groups, and compare them with --distance end",
            )
        return super().refusal_words

    def scenario(self, pair: ArmPair, censoring: Censoring) -> Scenario | Generator:
        if censoring.entry:
            return scenario_of_pair(self._step_curves, pair)
        return ResampledPilot(
            pair,
            len(self.question.causes),
            self.arms,
            self.clusters,
            origin=self.question.estimand.window.origin,
            has_losses=any(self._lost_shares),
            reads_columns=self.question.options.reads_columns,
            name=self._name,
        )

    @cached_property
    def curves(self) -> TrueCurves:
        patients = [1.0, *[self.question.ratio] * (len(self.arms) - 1)]
        if self.clusters is not None and self.clusters.span_arms:
            patients = list(self.clusters.mean_sizes)
        shares = [
            n * arm.chance / len(arm.chance) for n, arm in zip(patients, self.arms, strict=True)
        ]
        return curves_of(self.question, [arm.cohort for arm in self.arms], shares)

    def expected(self, censoring: Censoring) -> Expected:
        if censoring.entry:
            return expected_under(self._step_curves, censoring, self.question.estimand.window)
        shares = []
        for number, arm in enumerate(self.arms):
            # Censoring runs from a patient's entry.
            at_entry = chance_of_follow_up(censoring, number, arm.cohort.entry[arm.cohort.is_first])
            shares.append(arm.chance / len(arm.chance) / np.where(at_entry > 0, at_entry, np.inf))
        return expected_of(self.question, [arm.cohort for arm in self.arms], shares, censoring)

    def remarks(self, follow_up: FollowUp) -> Remarks:
        assumptions, notes = list(self.as_read.assumptions), list(self.as_read.notes)
        caveats = [*self.as_read.caveats, *self._weaknesses()]
        if not self.sets_contrast:
            notes.insert(0, _plan_remarks.GAP_IS_NOISE)
        if self._all_like_the_control:
            assumptions.append(_plan_remarks.all_like_the_control(self.question.arms[0]))
        elif self.has_stated_risks:
            assumptions.append(_plan_remarks.OWN_PATIENTS_REWEIGHTED)
        if self.sets_contrast and self._keeps_noise_before_tau:
            caveats.append(_plan_remarks.NOISE_BEFORE_TAU)
        if follow_up.censoring.entry:
            assumptions.append(_plan_remarks.DRAWN_FROM_CURVES)
        elif any(self._lost_shares):
            assumptions.append(_plan_remarks.own_losses(self.question.arms, self._lost_shares))
            if follow_up.states_losses:
                caveats.append(_plan_remarks.LOSSES_STAY_IN_CLUSTERS)
            elif follow_up.has_accrual:
                notes.append(_plan_remarks.ACCRUAL_ON_TOP)
        return Remarks(
            assumptions=tuple(assumptions),
            notes=tuple(notes),
            caveats=tuple(caveats),
            has_own_losses=any(self._lost_shares) and not follow_up.censoring.entry,
        )

    def _weaknesses(self) -> Iterator[str]:
        """Where the pilot is too small to stand for a population."""
        question = self.question
        sources = self.arms[:1] if self._all_like_the_control else self.arms
        for arm in sources:
            label = arm.cohort.label
            n_events = {question.causes[j]: self._n_changes(arm.cohort, j) for j in question.tested}
            if rare := {cause: n for cause, n in n_events.items() if n < _FEW_TO_RESAMPLE}:
                yield _plan_remarks.few_events(label, rare, question.estimand.noun)
        if self.clusters is not None:
            n_clusters = min(_effective_number(arm.cluster_chance) for arm in self.arms)
            if n_clusters < _FEW_TO_RESAMPLE:
                yield _plan_remarks.few_clusters(n_clusters)
            share = max(arm.share_exchanged for arm in self.arms)
            is_whole = self.arms[0].reweights_whole_clusters
            if share > (_MANY_WITH_CLUSTERS if is_whole else _MANY_WITHIN_CLUSTERS):
                yield _plan_remarks.clusters_changed(share)
        # Useless covariates seem to explain a share k / n of the variance in n patients.
        n_patients = min(_effective_number(arm.chance) for arm in self.arms)
        if self.n_coefficients * _PATIENTS_A_COEFFICIENT > n_patients:
            yield _plan_remarks.many_covariates(self.n_coefficients, n_patients)

    def _n_changes(self, cohort: Cohort, cause: int) -> int:
        """A cause's events by tau, or the moves into and out of a state."""
        is_involved = (cohort.event == cause + 1) | (cohort.state == cause + 1)
        return int(np.sum(cohort.moves & is_involved & (cohort.time <= self.question.settings.tau)))

    def under(self, follow_up: FollowUp) -> Truth:
        """Stated losses replace the pilot's own, except where that would break up its clusters."""
        if follow_up.censoring.entry:
            refuse_endless(self._step_curves, follow_up.censoring)
            return self
        if not follow_up.states_losses or self.clusters is not None:
            return self
        complete = replace(self, arms=tuple(without_losses(arm, self.horizon) for arm in self.arms))
        # With entry, states or weights, that moves the curves a little. If they cannot be moved
        # back, the plan still shows the risks that it simulates.
        with suppress(HopelessError):
            complete = complete._solved_for(self.curves.at_tau[:, self.question.tested])
        return complete

    def like_the_control(self) -> Truth:
        arms = self.arms
        if not self._arms_differ_by_design:
            control = self.arms[0]
            cohorts = (replace(control.cohort, label=label) for label in self.question.arms)
            arms = tuple(replace(control, cohort=cohort) for cohort in cohorts)
        return replace(self, arms=arms, sets_contrast=True)

    def with_risks(self, risks: Floats) -> Truth:
        return replace(self._solved_for(risks), has_stated_risks=True)

    def _solved_for(self, risks: Floats) -> "Pilot":
        """Find a factor for each arm and tested outcome, so that these are the risks at tau."""
        tested = self.question.tested

        def reweighted(log_factors: Floats) -> "Pilot":
            truth = self
            for arm, own in enumerate(log_factors.reshape(risks.shape)):
                truth = truth._tilted(arm, dict(zip(tested, own.tolist(), strict=True)))
            return truth

        def misses(log_factors: Floats) -> Floats:
            return (reweighted(log_factors).curves.at_tau[:, tested] - risks).ravel()

        if np.abs(self.curves.at_tau[:, tested] - risks).max() < _REACHED:
            return self
        found = least_squares(
            misses, np.zeros(risks.size), ftol=1e-6, xtol=None, gtol=1e-14, max_nfev=_MOST_STEPS
        )
        # Risks of 0 are reached only in the limit, where the patients who are left mean nothing.
        if np.abs(found.fun).max() > _REACHED or np.abs(found.x).max() > _LARGEST_LOG_FACTOR:
            raise HopelessError(NO_SUCH_MIX)
        # Ten decimals, so that a processor's rounding cannot key other random streams.
        return reweighted(found.x.round(10))

    def moved(self, arm: int, cause: int, log_factor: float) -> Truth:
        if abs(log_factor) > _LARGEST_LOG_FACTOR:
            raise HopelessError(NO_SUCH_MIX)
        return self._tilted(arm, {cause: log_factor})

    def _tilted(self, arm: int, log_factors: Mapping[int, float]) -> "Pilot":
        arms = tilted(self.arms, arm, log_factors, self.question, self.clusters_span_arms)
        return replace(self, arms=arms)

    @cached_property
    def clusters(self) -> Clusters | None:
        if not self.question.options.clustered_by:
            return None
        return Clusters.of(self.arms, self.clusters_span_arms)

    @property
    def _arms_differ_by_design(self) -> bool:
        """If so, the control's patients cannot stand in for those of another arm."""
        has_weights = any(np.ptp(arm.cohort.weight) > 0 for arm in self.arms)
        return bool(self.question.options.adjust or has_weights or self.clusters_span_arms)

    @property
    def _all_like_the_control(self) -> bool:
        return self.sets_contrast and not self._arms_differ_by_design

    @property
    def _keeps_noise_before_tau(self) -> bool:
        """Whether the distance still depends on the pilot's own gap, once that is set at tau."""
        return self._arms_differ_by_design and self.question.estimand.summary is not GAP_AT_END

    @property
    def _lost_shares(self) -> list[float]:
        return [
            float(np.mean(arm.chance * lost_before(arm.cohort, self.horizon))) for arm in self.arms
        ]

    @cached_property
    def _step_curves(self) -> tuple[StepCurves, ...]:
        """A stated entry() replaces the pilot's own, so patients come from its curves instead."""
        starts, heights = self.curves.starts, self.curves.heights
        others, origin = range(1, len(self.arms)), self.question.estimand.window.origin
        return tuple(StepCurves(starts, heights[[0, arm]], origin) for arm in others)

    @cached_property
    def _name(self) -> str:
        """Single precision, so that a processor's rounding cannot key other random streams."""
        parts = (
            np.asarray(values, "<f4").tobytes()
            for arm in self.arms
            for values in (arm.cohort.time, arm.cohort.event, arm.chance)
        )
        return hashlib.blake2b(b"".join(parts), digest_size=16).hexdigest()


def _effective_number(chance: Floats | None) -> int:
    """Of equally likely patients or clusters that would vary as much (Kish 1965)."""
    assert chance is not None
    return round(chance.sum() ** 2 / (chance @ chance))
