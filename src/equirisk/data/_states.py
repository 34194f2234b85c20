"""The state in which each stay is spent: read from a column, or noticed in one."""

import re
from collections.abc import Collection, Sequence

import numpy as np

from equirisk._errors import InputError, listing
from equirisk._spelling import option
from equirisk.core._limits import MAX_CAUSES
from equirisk.core._types import Flags, Ints
from equirisk.data._columns import Columns, name_key
from equirisk.data._groups import Remarks
from equirisk.data._intervals import Intervals
from equirisk.data._labels import Labels, factorize, read_labels

_OF_CURRENT_STATES = re.compile(
    r"i?state0|istate|from|(from|cur(rent)?|prev(ious)?|start(ing)?|init(ial)?|entry|baseline)"
    r"[-_.]?state|state[-_.]?(from|before|at[-_.]?(start|entry|baseline))|lex\.cst"
)
_DEATH = re.compile(r"(.*[-_. ])?(death|dead|died|deceased)([-_. ].*)?", re.IGNORECASE)
_NO_DEATH = re.compile(r"(^|[-_. ])(no|not|free|alive|without|or|donor)($|[-_. ])", re.IGNORECASE)
_FEWEST_AGREEING = 3  # later stays that agree with a column, before that is more than chance
_MOST_DIFFERING = 0.05  # share of later stays; so few are typing errors
_MANY_MOVES = 10


def read_states(
    columns: Columns, name: str, keep: Sequence[str], causes: Labels, censored: Collection[int]
) -> tuple[Labels, Labels]:
    """Return the column in the codes of `causes`, with its other states added; and as it is."""
    own = read_labels(columns, name, keep)
    codes, names, positions = list(causes.codes), list(causes.names), []
    for code, label in zip(own.codes, own.names, strict=True):
        position = _same_state(causes, code, label)
        if position is None or position in censored:
            position = len(codes)
            codes.append(code)
            names.append(label)
        positions.append(position)
    return Labels(np.array([*positions, -1])[own.index], codes, names, []), own


def _same_state(entered: Labels, code: str, label: str) -> int | None:
    """Go by the value label first, since two columns may number the same states differently."""
    by_label = entered.find(label)
    if by_label is not None:
        return by_label
    by_code = entered.find(code)
    if by_code is None or (label != code and entered.names[by_code] != entered.codes[by_code]):
        return None
    return by_code


def is_named_for_states(name: str) -> bool:
    return _OF_CURRENT_STATES.fullmatch(name_key(name)) is not None


def are_deaths(causes: Labels) -> Flags:
    """Flag the codes that are named for death. The last entry, for index -1, is False."""
    names = causes.names
    return np.array(
        [*(bool(_DEATH.fullmatch(n) and not _NO_DEATH.search(n)) for n in names), False]
    )


def final_states(stays: Intervals, causes: Labels) -> list[int]:
    """The states that nobody leaves, if they are named for death or mostly end follow-up."""
    state = stays.states
    moves = (stays.cause >= 0) & (stays.cause != state)
    never_left = np.setdiff1d(stays.cause[moves], state[moves]).tolist()
    return [
        each
        for each in never_left
        if are_deaths(causes)[each] or stays.is_last[moves & (stays.cause == each)].mean() > 0.5
    ]


def notice_current_states(
    stays: Intervals,
    whole: Columns,
    names: Sequence[str],
    causes: Labels,
    censored: Collection[int],
    initial: int | None,
    remarks: Remarks,
) -> None:
    """Look among these columns for one by which patients do not start as they are taken to.

    Several starting states are refused if that is clear, and else speak against similarity. One
    state that is entered again is only compared in two parts, which errs on the safe side.
    """
    for name in names:
        if len(factorize(whole.frame[name])[1]) > MAX_CAUSES:
            continue
        states, _ = read_states(whole, name, (), causes, censored)
        state = states.index[stays.row]
        starts = np.unique(state[stays.is_first & (state >= 0)])
        if len(starts) <= 1 and (not np.isin(starts, stays.cause).any() or initial in starts):
            continue
        is_clear = _follows_the_moves(stays, state, starts, name)
        if not (is_clear or is_named_for_states(name) or _are_first_states(stays, state, starts)):
            continue
        finding = (
            f"{name!r} looks like the state in which patients start or each stay is spent, and by "
            f"it they start in {listing(states.names[start] for start in starts)}."
        )
        if is_clear and len(starts) > 1:
            raise InputError(f"{finding} Add {option('--from', name)}.")
        (remarks.objections if len(starts) > 1 else remarks.doubts).append(
            f"{finding} It is not used, so all start in a state that is never entered again. Add "
            f"{option('--from', name)}, with the states in the codes of the events; or, if they "
            "are no states, remove the column."
        )


def _follows_the_moves(stays: Intervals, state: Ints, starts: Ints, name: str) -> bool:
    """Whether a column holds, in nearly all later stays, the state that the last move led to."""
    expected = stays.states
    can_be_checked = (expected >= 0) & (state >= 0)
    n_differing = np.count_nonzero(state[can_be_checked] != expected[can_be_checked])
    if n_differing > _MOST_DIFFERING * np.count_nonzero(can_be_checked):
        return False
    if name_key(name) == "istate":  # survival's own name
        return True
    if is_named_for_states(name):
        return bool(can_be_checked.any() and np.isin(starts, stays.cause).any())
    n_changes = np.count_nonzero((state != np.roll(state, 1)) & can_be_checked)
    return bool(n_changes >= _FEWEST_AGREEING and np.isin(starts, expected).any())


def _are_first_states(stays: Intervals, state: Ints, starts: Ints) -> bool:
    """Whether many patients move first to each of these states, but none who would start in it."""
    first_move, start = stays.cause[stays.is_first], state[stays.is_first]
    are_common = all(np.count_nonzero(first_move == each) >= _MANY_MOVES for each in starts)
    return len(starts) > 1 and are_common and not ((first_move == start) & (start >= 0)).any()
