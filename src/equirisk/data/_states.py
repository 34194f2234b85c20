"""The state in which each stay is spent: read from a column, or noticed in one."""

import re
from collections.abc import Collection, Sequence

import numpy as np

from equirisk._errors import InputError, listing
from equirisk.core._limits import MAX_CAUSES
from equirisk.core._types import Flags
from equirisk.data._columns import Columns, name_key
from equirisk.data._intervals import Intervals
from equirisk.data._labels import Labels, factorize, read_labels

_OF_CURRENT_STATES = re.compile(
    r"i?state0|istate|from|(from|cur(rent)?|prev(ious)?|start(ing)?|init(ial)?|entry|baseline)"
    r"[-_.]?state|state[-_.]?(from|before|at[-_.]?(start|entry|baseline))|lex\.cst"
)
_DEATH = re.compile(r"(.*[-_. ])?(death|dead|died|deceased)([-_. ].*)?", re.IGNORECASE)
_NO_DEATH = re.compile(r"(^|[-_. ])(no|not|free|alive|without|or)($|[-_. ])", re.IGNORECASE)
_FEWEST_AGREEING = 3  # later stays that agree with a column, before that is more than chance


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


def notice_current_states(
    stays: Intervals,
    whole: Columns,
    names: Sequence[str],
    causes: Labels,
    censored: Collection[int],
    initial: int | None,
) -> list[str]:
    """Look among these columns for one by which patients do not start as they are taken to.

    Refuse if it clearly holds the stays' states and they start in several. Else return a doubt.
    """
    expected, is_first, doubts = stays.states, stays.is_first, []
    for name in names:
        if len(factorize(whole.frame[name])[1]) > MAX_CAUSES:
            continue
        states, _ = read_states(whole, name, (), causes, censored)
        state = states.index[stays.row]
        starts = np.unique(state[is_first & (state >= 0)])
        entered_starts = np.intersect1d(starts, stays.cause)
        if len(starts) <= 1 and (len(entered_starts) == 0 or initial in starts):
            continue
        can_be_checked = (expected >= 0) & (state >= 0)
        agrees = np.all(state[can_be_checked] == expected[can_be_checked])
        if is_named_for_states(name):
            is_clear = agrees and (len(entered_starts) > 0 or name_key(name) == "istate")
        else:
            changes = (state != np.roll(state, 1)) & can_be_checked
            is_clear = agrees and changes.sum() >= _FEWEST_AGREEING
            is_clear = is_clear and np.isin(starts, expected).any()
        finding = (
            f"{name!r} looks like the state in which each stay is spent, and by it patients start "
            f"in {listing(states.names[start] for start in starts)}."
        )
        if is_clear and len(starts) > 1:
            raise InputError(f"{finding} Add --from {name}.")
        if is_clear or is_named_for_states(name):
            doubts.append(
                f"{finding} It is not used, so all start in a state that is never entered again. "
                f"If it holds each row's state in the codes of the events, add --from {name}."
            )
    return doubts
