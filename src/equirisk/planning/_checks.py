"""What else is simulated at the size that was found, and the doubts that this raises."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from equirisk._errors import InputError
from equirisk.core._compatibility import default_method
from equirisk.core._limits import FEW_CLUSTERS
from equirisk.core._method import boundary
from equirisk.planning._boundary import on_margin
from equirisk.planning._follow_up import why_untestable
from equirisk.planning._plan import PowerPoint, TypeOneError
from equirisk.planning._request import Request
from equirisk.planning._search import Found, Search
from equirisk.planning._simulator import Simulator
from equirisk.planning._trial import Trial
from equirisk.report.prose import _plan_remarks

_ONE_IN = 4  # of the replicates, for a figure that does not decide the size
_LEAST_REPLICATES = 1000  # for it, unless the power itself has fewer
_MOST_PATIENTS = 50_000_000  # drawn in all, for the power of the nonparametric test
_FEWEST_TRIALS = 100  # of that, or it is left out
_NOTABLE = 0.01  # a share of the trials
_LIBERAL = 1.2  # times alpha, as in a study's verdicts on the level


@dataclass(frozen=True, kw_only=True)
class Checks:
    type_one_error: TypeOneError | None
    nonparametric: PowerPoint | None
    ending_at_tau: PowerPoint | None
    doubtful: float
    caveats: tuple[str, ...]
    notes: tuple[str, ...]


def check(simulator: Simulator, request: Request, trial: Trial, found: Found) -> Checks:
    caveats, notes = [], []
    ending_at_tau = nonparametric = None
    is_searched = trial.question.power is not None
    if _learns_after_tau(trial):
        ending_at_tau = _ending_at_tau(simulator, trial)
        caveats.append(
            _plan_remarks.follow_up_after_tau(
                trial.question.settings.tau, trial.question.method, ending_at_tau, is_searched
            )
        )
    if request.method is None and trial.question.method_name == default_method(()):
        nonparametric, reason = _without_a_model(simulator, trial, found)
        notes.append(_plan_remarks.papers_test(trial.question.method, is_searched, nonparametric))
        notes += filter(None, [reason])

    level = _type_one_error(simulator, trial, found)
    if level is None:
        nearness = trial.distance / boundary(trial.margin)
        notes.append(_plan_remarks.no_type_one_error(trial.truth.is_exact, nearness))
    elif level.lower > _LIBERAL * trial.question.settings.alpha:
        alpha = trial.question.settings.alpha
        caveats.append(_plan_remarks.level_too_high(level, alpha, trial.question.method))
    caveats += _of_the_design(trial, found)
    doubtful, caveat = _doubtful(trial, found)
    caveats += filter(None, [caveat])
    return Checks(
        type_one_error=level,
        nonparametric=nonparametric,
        ending_at_tau=ending_at_tau,
        doubtful=doubtful,
        caveats=tuple(caveats),
        notes=tuple(notes),
    )


def _learns_after_tau(trial: Trial) -> bool:
    """Whether a model's power rests on later events, though the user named no later end."""
    follow_up, question = trial.follow_up, trial.question
    goes_on = max(map(follow_up.censoring.longest, (0, 1))) > question.settings.tau
    return bool(question.method.assumes) and goes_on and not follow_up.states_end


def _ending_at_tau(simulator: Simulator, trial: Trial) -> PowerPoint | None:
    censoring = trial.follow_up.censoring.ending_by(trial.question.settings.tau)
    shorter = replace(trial, follow_up=replace(trial.follow_up, censoring=censoring))
    try:
        shorter.truth.under(shorter.follow_up)  # all may enter after tau
        return Search(simulator, shorter).run(with_curve=False).answer
    except InputError:
        return None


def _without_a_model(
    simulator: Simulator, trial: Trial, found: Found
) -> tuple[PowerPoint | None, str | None]:
    """The power of the nonparametric test, or else the reason why it has none."""
    question = trial.question.without_a_model()
    if reason := why_untestable(trial.follow_up.censoring, question):
        return None, _plan_remarks.no_nonparametric(reason)
    affordable = _MOST_PATIENTS // sum(found.sizes)
    if affordable < _FEWEST_TRIALS or question.settings.alpha >= 0.5:
        return None, _plan_remarks.NONPARAMETRIC_NOT_SIMULATED
    replicates = min(_replicates(trial), affordable)
    return simulator.one(replace(trial, question=question), found.sizes, replicates), None


def _type_one_error(simulator: Simulator, trial: Trial, found: Found) -> TypeOneError | None:
    reached = on_margin(trial)
    if reached is None:
        return None
    moved, move = reached
    point = simulator.one(moved, found.sizes, _replicates(trial))
    return TypeOneError(
        rate=point.power,
        lower=point.lower,
        upper=point.upper,
        replicates=point.replicates,
        untestable=point.untestable,
        group=trial.question.arms[move.arm],
        against=trial.question.arms[move.against],
        cause=trial.question.causes[move.cause],
        risks=moved.truth.curves.at_tau.tolist(),
    )


def _replicates(trial: Trial) -> int:
    in_full = trial.question.replicates
    return max(math.ceil(in_full / _ONE_IN), min(_LEAST_REPLICATES, in_full))


def _of_the_design(trial: Trial, found: Found) -> Iterator[str]:
    question, censoring = trial.question, trial.follow_up.censoring
    window = question.estimand.window
    if found.answer.untestable >= _NOTABLE:
        yield _plan_remarks.often_untestable(found.answer.untestable, question.method)
    shortest = min(map(censoring.longest, (0, 1)))
    if shortest < window.tau:
        yield _plan_remarks.ends_before_tau(shortest, window.tau, question.method)
    if censoring.entry and censoring.entry[0] >= window.origin:
        yield _plan_remarks.ENTRY_IS_NOT_ACCRUAL


def _doubtful(trial: Trial, found: Found) -> tuple[float, str | None]:
    """The share of the rejections that `equirisk test` would doubt, and a caveat if it matters."""
    question, clusters = trial.question, trial.truth.clusters
    if clusters is not None and min(clusters.counts(found.sizes)) < FEW_CLUSTERS:
        return 1.0, _plan_remarks.too_few_clusters(FEW_CLUSTERS)
    if not (question.options.clustered_by or question.estimand.contrast.is_relative):
        return 0.0, None
    from equirisk.planning._doubted import doubted_rejections  # pandas is slow to import

    doubted, rejections = doubted_rejections(trial, found.sizes)
    share = doubted / max(rejections, 1)
    return share, _plan_remarks.often_doubted(doubted, rejections) if share > _NOTABLE else None
