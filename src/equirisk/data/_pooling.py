"""Count several causes or states as one."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from equirisk._errors import InputError, listing
from equirisk.core._types import Ints
from equirisk.data._groups import Remarks
from equirisk.data._intervals import Intervals
from equirisk.data._labels import Labels
from equirisk.data._pools import Pool
from equirisk.data._records import Records
from equirisk.data._states import final_states


def pooled(records: Records, pools: Sequence[Pool], remarks: Remarks) -> Records:
    """A pool takes the place of the first of its members."""
    rows, known = records.rows, records.causes
    codes, names = list(known.codes), list(known.names)
    members_of = _members(records, pools)
    target = np.append(np.arange(len(codes)), -1)
    for pool, members in zip(pools, members_of, strict=True):
        target[members] = min(members)
        codes[min(members)] = names[min(members)] = pool.name
        parts = listing((known.names[member] for member in members), len(members))
        remarks.note_of_population(f"{pool.name!r} counts {parts} as one.")
    if records.are_stays:
        for pool, members in zip(pools, members_of, strict=True):
            rows = _ended_in_a_final_pool(rows, pool, members, known)
    state = None if rows.state is None else target[rows.state]
    rows = replace(rows, cause=target[rows.cause], state=state)
    return replace(records, rows=rows, causes=replace(known, codes=codes, names=names))


def _members(records: Records, pools: Sequence[Pool]) -> list[list[int]]:
    positions = [i for i in range(len(records.causes.codes)) if i not in records.censored]
    codes, names = (
        [texts[i] for i in positions] for texts in (records.causes.codes, records.causes.names)
    )
    known, used = replace(records.causes, codes=codes, names=names), set[int]()
    members_of = []
    for pool in pools:
        members = []
        for code in pool.members(lambda text: known.find(text) is not None):
            position = known.find(code)
            if position is None:
                raise InputError(
                    f"In --pool, {code!r} is not a cause. They are {listing(names, 50)}."
                )
            if position in used:
                raise InputError(f"--pool names {code!r} twice. A cause can be in one pool only.")
            used.add(position)
            members.append(positions[position])
        members_of.append(members)
    others = [i for i in range(len(positions)) if i not in used]
    taken = {texts[i] for texts in (codes, names) for i in others}
    for pool in pools:
        if pool.name in taken:
            raise InputError(f"--pool would give two codes the name {pool.name!r}. Choose another.")
        taken.add(pool.name)
    return members_of


def _ended_in_a_final_pool(
    stays: Intervals, pool: Pool, members: list[int], known: Labels
) -> Intervals:
    """Follow-up stops in a final state, such as death, and must not be taken for censoring.

    So a pool with such a member must be final as a whole, and nothing after it is needed.
    """
    state = stays.states
    final = [each for each in final_states(stays, known) if each in members]
    if not final:
        return stays
    is_inside = np.isin(state, members)
    leaves: Ints = state[is_inside & (stays.cause >= 0) & ~np.isin(stays.cause, members)]
    if len(leaves):
        raise InputError(
            f"--pool cannot count {known.names[final[0]]!r}, which is final, as one with "
            f"{known.names[leaves[0]]!r}, which patients leave for a state outside {pool.name!r}. "
            "Compare them as states of their own."
        )
    return stays.take(stays.is_first | ~is_inside)
