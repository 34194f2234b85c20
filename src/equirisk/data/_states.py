"""Read the column that gives the state in which each stay is spent."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from equirisk.core._cohort import states_of_stays
from equirisk.core._types import Ints
from equirisk.data._columns import Columns
from equirisk.data._intervals import Intervals, patient_error
from equirisk.data._labels import Labels, read_labels
from equirisk.data._outcomes import Events


@dataclass(frozen=True)
class States:
    """The event column's codes, and after them the states that occur in no event."""

    index: Ints  # into `codes`, for each row; -1 where the state is missing
    codes: list[str]
    names: list[str]
    as_read: Labels  # the column itself


def read_states(columns: Columns, name: str, keep: Sequence[str], events: Events) -> States:
    own, entered = read_labels(columns, name, keep), events.labels[0]
    codes, names, positions = list(entered.codes), list(entered.names), []
    for code, label in zip(own.codes, own.names, strict=True):
        position = _same_state(entered, code, label)
        if position is None or events.is_censored(position):
            position = len(codes)
            codes.append(code)
            names.append(label)
        positions.append(position)
    return States(np.array([*positions, -1])[own.index], codes, names, own)


def _same_state(entered: Labels, code: str, label: str) -> int | None:
    """Go by the value label first, since two columns may number the same states differently."""
    by_label = entered.find(label)
    if by_label is not None:
        return by_label
    by_code = entered.find(code)
    if by_code is None or (label != code and entered.names[by_code] != entered.codes[by_code]):
        return None
    return by_code


def check_states(stays: Intervals, columns: Columns, name: str, ids: Sequence[str]) -> None:
    """Each stay must be spent in the state that the one before it led to."""
    assert stays.state is not None
    expected = states_of_stays(stays.is_first, stays.cause + 1, stays.state + 1) - 1
    if (wrong := stays.state != expected).any():
        problem = f"is in a state, by {name!r}, that the row before did not lead to"
        raise patient_error(stays, wrong, problem, columns, ids)


def starting_states(stays: Intervals) -> list[int]:
    """The states in which patients are first seen, at time 0 or later."""
    assert stays.state is not None
    return np.unique(stays.state[stays.is_first]).tolist()
