"""Count the transitions between states, so that the user can see how the stays were read."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from equirisk.analysis.results._parts import Transition
from equirisk.core._cohort import Cohort

_UNNAMED_START, _CENSORED = "(start)", "(censored)"


def transitions(
    cohorts: Sequence[Cohort], states: Sequence[str], starting_states: Sequence[str]
) -> tuple[Transition, ...]:
    """They are in order of the state left, with censoring after the moves out of it."""
    names = [starting_states[0] if starting_states else _UNNAMED_START, *states, _CENSORED]
    counts = []
    for cohort in cohorts:
        ends = cohort.moves | cohort.is_last
        target = np.where(cohort.moves, cohort.event, len(names) - 1)
        counts.append(Counter(zip(cohort.state[ends].tolist(), target[ends].tolist(), strict=True)))
    first, second = counts
    return tuple(
        Transition(origin=names[a], target=names[b], counts=(first[a, b], second[a, b]))
        for a, b in sorted(first + second)
    )
