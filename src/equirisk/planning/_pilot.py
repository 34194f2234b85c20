"""The truth of a plan that is taken from a pilot's patients.

Every assumption is a set of chances with which those patients are drawn. The true curves are thus
always the weighted Aalen-Johansen curves of the pilot itself, and a patient is never taken apart.
"""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from equirisk._errors import InputError
from equirisk.core._cohort import Cohort
from equirisk.core._data import Rows
from equirisk.core._types import Flags, Floats
from equirisk.core.curves._calibration import restoring_means
from equirisk.core.curves._censoring_times import CensoringTimes
from equirisk.core.truth._censoring import Censoring
from equirisk.core.truth._resampled_pilot import Clusters, PilotArm, ResampledPilot
from equirisk.core.truth._scenario import Generator, Scenario, StepCurves
from equirisk.core.truth._several_arms import ArmPair, scenario_of_pair
from equirisk.planning._follow_up import FollowUp
from equirisk.planning._population import chance_of_follow_up, curves_of, expected_of
from equirisk.planning._question import Question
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

_RAKINGS = 200
_RAKED = 1e-9  # in a probability
_LONGEST = 1.0  # step in the log odds
_NO_SUCH_MIX = (
    "No mix of the pilot's patients has these risks. Assume risks nearer to the pilot's, name the "
    "outcome that they are meant for with --cause, or plan from --probabilities or a --generator."
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Pilot(Truth):
    question: Question
    arms: tuple[PilotArm, ...]
    horizon: float  # up to which the patients are followed
    clusters_span_arms: bool
    as_read: Remarks
    sets_contrast: bool = False

    @property
    def refusal_words(self) -> tuple[str, str]:
        if self.sets_contrast:
            return super().refusal_words
        return "pilot's distance", "state the difference that you expect, as in --true-difference 0"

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
        if self.clusters_span_arms:
            patients = [len(arm.chance) for arm in self.arms]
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
        assumptions, caveats = list(self.as_read.assumptions), list(self.as_read.caveats)
        notes = list(self.as_read.notes)
        if not self.sets_contrast:
            notes.insert(0, _plan_remarks.GAP_IS_NOISE)
        elif self._arms_differ_by_design:
            assumptions.append(_plan_remarks.OWN_PATIENTS_REWEIGHTED)
        else:
            assumptions.append(_plan_remarks.all_like_the_control(self.question.arms[0]))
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

    def under(self, follow_up: FollowUp) -> Truth:
        """Stated losses replace the pilot's own, except where that would break up its clusters."""
        if follow_up.censoring.entry:
            refuse_endless(self._step_curves, follow_up.censoring)
            return self
        if not follow_up.states_losses or self.clusters is not None:
            return self
        return replace(self, arms=tuple(map(self._without_losses, self.arms)))

    def like_the_control(self) -> Truth:
        arms = self.arms
        if not self._arms_differ_by_design:
            control = self.arms[0]
            cohorts = (replace(control.cohort, label=label) for label in self.question.arms)
            arms = tuple(replace(control, cohort=cohort) for cohort in cohorts)
        return replace(self, arms=arms, sets_contrast=True)

    def with_risks(self, risks: Floats) -> Truth:
        """Rake the chances (Deming and Stephan 1940, Annals of Mathematical Statistics 11).

        The odds of each tested outcome against all others are multiplied by what is wanted over
        what they are, again and again: censoring and covariates make each step fall short.
        """
        truth, tested = self, self.question.tested
        for _ in range(_RAKINGS):
            present = truth.curves.at_tau[:, tested]
            is_missed = np.abs(present - risks) > _RAKED
            if not is_missed.any():
                return truth
            if not np.all((present[is_missed] > 0) & (risks[is_missed] > 0)):
                break
            log_factors = np.clip(_log_odds(risks) - _log_odds(present), -_LONGEST, _LONGEST)
            for arm in np.flatnonzero(is_missed.any(axis=1)).tolist():
                truth = truth._tilted(arm, dict(zip(tested, log_factors[arm], strict=True)))
        raise HopelessError(_NO_SUCH_MIX)

    def moved(self, arm: int, cause: int, log_factor: float) -> Truth:
        return self._tilted(arm, {cause: log_factor})

    def _tilted(self, number: int, log_factors: Mapping[int, float]) -> "Pilot":
        """Multiply the chances of those who are seen to have these outcomes at tau.

        The arm keeps the means of its covariates, as it would under any treatment.
        """
        arm, options, tau = self.arms[number], self.question.options, self.question.settings.tau
        by_cause = [size * arm.cohort.is_in(cause + 1, tau) for cause, size in log_factors.items()]
        factor = np.exp(np.sum(by_cause, axis=0))
        if options.terms:
            weight = arm.chance * arm.cohort.weight[arm.cohort.is_first]
            terms, strata = (*options.adjust, *options.covariate), options.terms_of_strata
            restoring = restoring_means(arm.cohort, terms, strata, weight, weight * factor)
            if restoring is None:
                raise HopelessError(_NO_SUCH_MIX)
            factor = factor * restoring
        arms = list(self.arms)
        arms[number] = arm.reweighted(factor)
        return replace(self, arms=tuple(arms))

    @cached_property
    def clusters(self) -> Clusters | None:
        if not self.question.options.clustered_by:
            return None
        return Clusters.of([arm.cohort for arm in self.arms], self.clusters_span_arms)

    @property
    def _arms_differ_by_design(self) -> bool:
        """If so, the control's patients cannot stand in for those of another arm."""
        options = self.question.options
        return bool(options.adjust or options.weights or self.clusters_span_arms)

    @property
    def _lost_shares(self) -> list[float]:
        return [float(np.mean(arm.chance * self._is_lost(arm.cohort))) for arm in self.arms]

    def _is_lost(self, cohort: Cohort) -> Flags:
        return (~cohort.moves & (cohort.time < self.horizon))[cohort.is_last]

    def _without_losses(self, arm: PilotArm) -> PilotArm:
        """Let those who were followed to the end stand for those who were lost.

        Each is weighted by one over his or her chance of not being lost. Under plain competing
        risks, that leaves the curves as they are (Satten and Datta 2001, The American
        Statistician 55).
        """
        cohort, is_lost = arm.cohort, self._is_lost(arm.cohort)
        entry, exit = cohort.entry[cohort.is_first], cohort.time[cohort.is_last]
        if is_lost[exit == exit.max()].any():
            raise InputError(
                f"The pilot follows group {cohort.label!r} only up to {exit.max():.10g}, so it "
                f"cannot say what happens up to {self.horizon:g}. Choose a --tau and a "
                "--follow-up that it reaches, or keep its own censoring."
            )
        censoring = CensoringTimes(Rows(exit, (~is_lost).astype(int), entry))
        staying = censoring.chance_of_staying(np.minimum(exit, self.horizon))
        return arm.reweighted(~is_lost / np.where(entry < self.horizon, staying, 1))

    @cached_property
    def _step_curves(self) -> tuple[StepCurves, ...]:
        """A stated entry() replaces the pilot's own, so patients come from its curves instead."""
        starts, heights = self.curves.starts, self.curves.heights
        return tuple(StepCurves(starts, heights[[0, arm]]) for arm in range(1, len(self.arms)))

    @cached_property
    def _name(self) -> str:
        """Single precision, so that a processor's rounding cannot key other random streams."""
        parts = (
            np.asarray(values, "<f4").tobytes()
            for arm in self.arms
            for values in (arm.cohort.time, arm.cohort.event, arm.chance)
        )
        return hashlib.blake2b(b"".join(parts), digest_size=16).hexdigest()


def _log_odds(risks: Floats) -> Floats:
    """Of each outcome against none of them; the arms are on the first axis."""
    rest = 1 - risks.sum(axis=1, keepdims=True)
    return np.log(np.maximum(risks, _RAKED) / np.maximum(rest, _RAKED))
