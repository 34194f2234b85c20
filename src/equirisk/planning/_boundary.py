"""Move a planned trial onto the margin, where its rejection rate is the type I error."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from equirisk._errors import InputError
from equirisk.core._method import boundary
from equirisk.core._roots import rising_root
from equirisk.core._types import Floats, Ints
from equirisk.planning._approximation import OneWay, one_way_tests
from equirisk.planning._trial import Trial

_LOG_FACTORS = 0.25 * 2.0 ** np.arange(8)[:, None]  # tried in turn, to bracket the margin


@dataclass(frozen=True)
class Move:
    """Make a cause more likely (sign 1) or less likely (-1) in one arm, against another."""

    arm: int
    against: int
    cause: int
    sign: int


def on_margin(trial: Trial) -> tuple[Trial, Move] | None:
    """Change the one risk whose test is hardest, or failing that the next, and nothing else."""
    if not trial.truth.is_exact:
        return None
    for move in _moves(trial):
        try:
            if moved := _moved_to_margin(trial, move):
                return moved, move
        except InputError:  # the truth cannot go that far
            continue
    return None


def _moves(trial: Trial) -> list[Move]:
    """The later arm of each pair is moved, and the earlier one only if none of that succeeds."""
    moves = []
    for test in _tests(trial):
        earlier, later = test.pair
        moves.append(Move(later, earlier, test.cause, 1 if test.higher_arm == later else -1))
    return moves + [Move(move.against, move.arm, move.cause, -move.sign) for move in moves]


def _tests(trial: Trial) -> list[OneWay]:
    """The hardest first. Among intensities, that is the one with the widest gap."""
    question, rates = trial.question, trial.truth.intensities
    if question.method.scale == "probability":
        return one_way_tests(trial)
    assert rates is not None
    tests = []
    for pair, cause in product(question.pairs, question.tested):
        for higher, lower in (pair[::-1], pair):
            tests.append(OneWay(pair, cause, higher, rates[higher, cause] - rates[lower, cause]))
    return sorted(tests, key=lambda test: -test.score)


def _moved_to_margin(trial: Trial, move: Move) -> Trial | None:
    start, limit = trial.distance, boundary(trial.margin)

    def moved(log_factor: float) -> Trial:
        return replace(trial, truth=trial.truth.moved(move.arm, move.cause, move.sign * log_factor))

    def share_of_the_way(log_factor: Floats, _: Ints | None = None) -> Floats:
        return np.array([(moved(log_factor.item()).distance - start) / (limit - start)])

    for log_factor in _LOG_FACTORS:
        if share_of_the_way(log_factor) > 1:
            root = rising_root(share_of_the_way, log_factor).item()
            return None if np.isnan(root) else moved(float(f"{root:.10g}"))
    return None
