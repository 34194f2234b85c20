"""Move a planned trial onto the margin, where its rejection rate is the type I error."""

from dataclasses import dataclass, replace

import numpy as np

from equirisk._errors import InputError
from equirisk.core._method import boundary
from equirisk.core._roots import rising_root
from equirisk.core._types import Floats, Ints
from equirisk.planning._approximation import one_way_tests
from equirisk.planning._trial import Trial

_LOG_FACTORS = 0.25 * 2.0 ** np.arange(8)[:, None]  # tried in turn, to bracket the margin


@dataclass(frozen=True)
class OnMargin:
    trial: Trial
    arm: int  # in which the cause was made more or less likely
    cause: int


def on_margin(trial: Trial) -> OnMargin | None:
    """Change the one risk whose test is hardest, or failing that the next, and nothing else."""
    if not trial.truth.is_exact:
        return None
    for arm, cause, sign in _moves(trial):
        try:
            if moved := _moved_to_margin(trial, arm, cause, sign):
                return OnMargin(moved, arm, cause)
        except InputError:  # the truth cannot go that far
            continue
    return None


def _moves(trial: Trial) -> list[tuple[int, int, int]]:
    """An arm, a cause and a direction for each. The first arm of a pair is moved last."""
    question, rates = trial.question, trial.truth.intensities
    if question.method.scale == "probability":
        ways = [(test.pair, test.cause, test.higher_arm) for test in one_way_tests(trial)]
    else:
        assert rates is not None
        ways = [(p, cause, arm) for p in question.pairs for cause in question.tested for arm in p]
        ways.sort(key=lambda way: rates[list(way[0]), way[1]].mean() - rates[way[2], way[1]])
    return [
        (pair[position], cause, 1 if pair[position] == higher_arm else -1)
        for position in (1, 0)
        for pair, cause, higher_arm in ways
    ]


def _moved_to_margin(trial: Trial, arm: int, cause: int, sign: int) -> Trial | None:
    start, limit = trial.distance, boundary(trial.margin)

    def moved(log_factor: float) -> Trial:
        return replace(trial, truth=trial.truth.moved(arm, cause, sign * log_factor))

    def share_of_the_way(log_factor: Floats, _: Ints | None = None) -> Floats:
        return np.array([(moved(log_factor.item()).distance - start) / (limit - start)])

    for log_factor in _LOG_FACTORS:
        if share_of_the_way(log_factor) > 1:
            root = rising_root(share_of_the_way, log_factor).item()
            return None if np.isnan(root) else moved(float(f"{root:.10g}"))
    return None
