"""Describe data with several states or with weights: the transitions, and the balance."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from equirisk.core._types import Floats
from equirisk.core.curves._pathways import Pathways

START, CENSORED = "(start)", "(censored)"
IMBALANCE = 0.1  # a standardised difference


@dataclass(frozen=True, kw_only=True)
class Transition:
    """How many stays in `origin` ended by entering `target`, in each group."""

    origin: str
    target: str
    counts: tuple[int, int]


@dataclass(frozen=True, kw_only=True)
class Balance:
    """The second group's mean less the first's, in standard deviations."""

    term: str
    before: float
    after: float


def transitions(curves: Pathways, states: Sequence[str]) -> tuple[Transition, ...]:
    names, counts = [START, *states], []
    for stays in curves.stays:
        ended = (stays.state != stays.following) | np.roll(stays.first, -1)
        counts.append(
            Counter(zip(stays.state[ended].tolist(), stays.following[ended].tolist(), strict=True))
        )
    return tuple(
        Transition(
            origin=names[a],
            target=CENSORED if a == b else names[b],
            counts=(counts[0][a, b], counts[1][a, b]),
        )
        for a, b in sorted(
            counts[0] + counts[1], key=lambda pair: (pair[0], pair[0] == pair[1], pair)
        )
    )


def effective_sizes(curves: Pathways) -> tuple[float, float]:
    """Kish's: the square of the sum of the weights, over the sum of their squares."""
    first, second = (curves.patient_weights[own] for own in (~curves.second, curves.second))
    return float(first.sum() ** 2 / (first @ first)), float(second.sum() ** 2 / (second @ second))


def balance(curves: Pathways) -> tuple[Balance, ...]:
    groups = (~curves.second, curves.second)

    def means(values: Floats, weights: Floats) -> Floats:
        return np.array([np.average(values[own], weights=weights[own]) for own in groups])

    rows = []
    for term, values in curves.propensity.terms.items() if curves.propensity else ():
        before = means(values, curves.sampling_weights)
        variances = means(
            (values - before[curves.second.astype(int)]) ** 2, curves.sampling_weights
        )
        spread = np.sqrt(variances.mean()) if np.ptp(values) else np.inf
        gaps = np.diff([before, means(values, curves.patient_weights)])[:, 0] / spread
        rows.append(Balance(term=term, before=float(gaps[0]), after=float(gaps[1])))
    return tuple(rows)
