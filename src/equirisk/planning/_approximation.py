"""A normal approximation to the power. It says where to look; every figure is then simulated.

Each comparison is taken as one of two binomial proportions, with the sizes reduced by the share of
events that censoring hides. Its power is Phi(-z - z_alpha), where z is the score statistic at the
true probabilities: the formula of Farrington and Manning (1990), with one variance for both
hypotheses. The comparisons are taken as independent.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from equirisk.core._method import own_margin
from equirisk.core._types import Floats
from equirisk.core.truth._several_arms import ArmPair, role
from equirisk.planning._trial import Trial

_LEAST_SEEN = 1e-3


@dataclass(frozen=True)
class OneWay:
    """The test of one cause, between two arms, in one direction."""

    pair: ArmPair
    cause: int
    higher_arm: int  # the one whose probability may be too high
    score: float  # at the truth, for one patient in the first arm; it grows with the root of that


def one_way_tests(trial: Trial) -> list[OneWay]:
    """All that must reject, the hardest first. Among equals, a rise in a later arm comes first."""
    question, curves, tests = trial.question, trial.truth.curves, []
    estimand, sizes = question.estimand, _effective_sizes(trial)
    values = estimand.summary.of_steps(curves.heights, curves.starts, estimand.window)
    for pair in question.pairs:
        for position, cause in enumerate(question.tested):
            margin = own_margin(trial.margin, position)
            for arms in estimand.directions(estimand.oriented(np.array(pair), cause))[::-1]:
                scores = estimand.contrast.score(values[arms, cause], sizes[arms, None], margin)
                tests.append(OneWay(pair, cause, int(arms[0]), float(scores.max())))
    return sorted(tests, key=lambda test: -round(test.score, 9))


def approximate_size(trial: Trial, power: float, largest: float) -> float:
    """That of the first arm, or `largest` if that is not enough."""
    scores = np.array([test.score for test in one_way_tests(trial)])
    sizes = np.geomspace(1, largest, 2000)
    each = ndtr(ndtri(trial.question.settings.alpha) - np.sqrt(sizes)[:, None] * scores)
    enough = np.flatnonzero(each.prod(axis=1) >= power)
    return float(sizes[enough[0]]) if enough.size else largest


def _effective_sizes(trial: Trial) -> Floats:
    """Each arm's, for one patient in the first."""
    truth, question = trial.truth, trial.question
    seen = truth.expected(trial.follow_up.censoring).events_in_window.sum(axis=1)
    risk = truth.curves.at_tau.sum(axis=1)
    share_seen = np.divide(seen, risk, out=np.ones(len(risk)), where=risk > 0)
    patients = [(1, question.ratio)[role(arm)] for arm in range(len(question.arms))]
    return patients * np.clip(share_seen, _LEAST_SEEN, 1)
