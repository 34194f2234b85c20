"""Make an outcome more or less likely in one of a pilot's arms, by changing who is drawn."""

from collections.abc import Mapping

import numpy as np

from equirisk._errors import InputError
from equirisk.core._cohort import Cohort
from equirisk.core._data import Rows
from equirisk.core._types import Flags, Floats
from equirisk.core.curves._calibration import restoring_means
from equirisk.core.curves._censoring_times import CensoringTimes
from equirisk.core.truth._pilot_arms import PilotArm
from equirisk.planning._question import Question
from equirisk.planning._trial import HopelessError

_LEAST_LOG_FACTOR = -60.0
NO_SUCH_MIX = (
    "No mix of the pilot's patients has these risks. Assume risks nearer to the pilot's, name the "
    "outcome that they are meant for with --cause, or plan from --probabilities or a --generator."
)


def tilted(
    arms: tuple[PilotArm, ...],
    number: int,
    log_factors: Mapping[int, float],
    question: Question,
    clusters_span_arms: bool,
) -> tuple[PilotArm, ...]:
    """Multiply the hazards of these causes in one arm; for states, their odds at tau."""
    arm, tau = arms[number], question.settings.tau
    if question.options.multi_state:
        by_cause = [size * arm.cohort.is_in(state + 1, tau) for state, size in log_factors.items()]
    else:
        by_cause = [_on_hazard(arm, cause, size) for cause, size in log_factors.items()]
    of_patients = np.sum(by_cause, axis=0)
    if not arm.reweights_whole_clusters:
        changed = arm.reweighted(_factors(of_patients))
        return (*arms[:number], _with_covariates_of(arm, changed, question), *arms[number + 1 :])
    factor = _factors(_of_clusters(arm, of_patients))
    return tuple(
        own.with_clusters_reweighted(factor) if clusters_span_arms or position == number else own
        for position, own in enumerate(arms)
    )


def _factors(log_factors: Floats) -> Floats:
    """Only their ratios matter. None is quite 0, so that every cluster keeps a patient."""
    return np.exp(np.maximum(log_factors - log_factors.max(), _LEAST_LOG_FACTOR))


def _of_clusters(arm: PilotArm, of_patients: Floats) -> Floats:
    """A cluster's log factor is the sum of its patients', as if it were of average size.

    The true sum would hand nearly all the chance to the largest clusters. Centring keeps the mix
    of large and small ones nearly as it was.
    """
    assert arm.cluster_chance is not None
    cluster, n_codes = np.asarray(arm.cohort.cluster), len(arm.cluster_chance)
    size = np.bincount(cluster, minlength=n_codes)
    centred = of_patients - np.average(of_patients, weights=arm.chance)
    return np.bincount(cluster, centred, n_codes) * size[size > 0].mean() / np.maximum(size, 1)


def _on_hazard(arm: PilotArm, cause: int, log_factor: float) -> Floats:
    """Each patient's log likelihood ratio, if a cause's hazard is multiplied by f at all times.

    It is (has the cause) log f - (f - 1) H, where H is the Nelson-Aalen hazard of the cause over
    the patient's time at risk. The other causes and the censoring keep their hazards, and a model
    fits as well as it did before, after tau too.
    """
    cohort, chance = arm.cohort, arm.chance
    has_cause = (cohort.event == cause + 1) & (chance > 0)
    times, position = np.unique(cohort.time[has_cause], return_inverse=True)
    first = np.where(cohort.entry > 0, np.searchsorted(times, cohort.entry, "right"), 0)
    stop = np.searchsorted(times, cohort.time, "right")
    entering, leaving = (np.bincount(step, chance, len(times) + 1) for step in (first, stop))
    at_risk = np.cumsum(entering - leaving)[:-1]
    events = np.bincount(position, chance[has_cause], len(times))
    hazard = np.append(0, np.cumsum(events / np.maximum(at_risk, events)))
    return has_cause * log_factor - np.expm1(log_factor) * (hazard[stop] - hazard[first])


def _with_covariates_of(before: PilotArm, after: PilotArm, question: Question) -> PilotArm:
    """An arm keeps the means of its covariates, as it would under any treatment."""
    options, cohort = question.options, before.cohort
    if not options.terms:
        return after
    weight = cohort.weight[cohort.is_first]
    terms, strata = (*options.adjust, *options.covariate), options.terms_of_strata
    factor = restoring_means(cohort, terms, strata, weight * before.chance, weight * after.chance)
    if factor is None:
        raise HopelessError(NO_SUCH_MIX)
    return after.reweighted(factor)


def lost_before(cohort: Cohort, horizon: float) -> Flags:
    """Whether each patient is censored before a time."""
    return (~cohort.moves & (cohort.time < horizon))[cohort.is_last]


def without_losses(arm: PilotArm, horizon: float) -> PilotArm:
    """Let those who were followed up to a time stand for those who were lost before it.

    Each is weighted by one over his or her chance of not being lost. Under plain competing risks,
    that leaves the curves as they are (Satten and Datta 2001, The American Statistician 55).
    """
    cohort, is_lost = arm.cohort, lost_before(arm.cohort, horizon)
    entry, exit = cohort.entry[cohort.is_first], cohort.time[cohort.is_last]
    if is_lost[exit == exit.max()].any():
        raise InputError(
            f"The pilot follows group {cohort.label!r} only up to {exit.max():.10g}, so it cannot "
            f"say what happens up to {horizon:g}. Choose a --tau and a --follow-up that it "
            "reaches, or keep its own censoring."
        )
    censoring = CensoringTimes(Rows(exit, (~is_lost).astype(int), entry))
    staying = censoring.chance_of_staying(np.minimum(exit, horizon))
    return arm.reweighted(~is_lost / np.where(entry < horizon, staying, 1))
