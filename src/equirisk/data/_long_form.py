"""mstate's long form, in which a stay has a row for each transition that could end it."""

from contextlib import suppress
from itertools import permutations

import numpy as np
import pandas as pd

from equirisk._errors import InputError
from equirisk._spelling import option
from equirisk.core._types import Ints
from equirisk.data._columns import Columns, name_key
from equirisk.data._intervals import Intervals, patient_error
from equirisk.data._labels import factorize, read_labels
from equirisk.data._notices import spare_columns
from equirisk.data._outcomes import read_status
from equirisk.data._reading import Reading
from equirisk.data._states import is_named_for_states

_FINDING = "Each stay has a row for every transition that could end it, as in mstate's long form."


def one_row_a_stay(rows: Intervals, columns: Columns, how: Reading, notes: list[str]) -> Intervals:
    """Of the rows of a stay, keep the one whose transition happened, or else the first."""
    if rows.patient is None:
        return rows
    parts = (rows.patient, rows.group, rows.entry, rows.time, rows.state)
    stay = _combinations([part for part in parts if part is not None])
    happened = rows.cause >= 0
    if (twice := np.bincount(stay, happened)[stay] > 1).any():
        problem = f"has a stay in which, by {how.status!r}, two transitions happened"
        raise patient_error(rows, twice, problem, columns, how.id)
    order = np.lexsort((~happened, stay))
    kept = np.sort(order[np.unique(stay[order], return_index=True)[1]])
    if len(kept) < len(stay):
        notes.append(f"Joined {len(stay):,} rows of possible transitions into {len(kept):,} stays.")
    return rows.take(kept)


def refuse_unnamed_status(columns: Columns, how: Reading) -> None:
    """Without `--status`, every transition that was possible would be taken to have happened."""
    if len(how.event) > 1:
        return
    _refuse_by_names(columns, how)
    if how.status and not how.id:
        _refuse_rows_as_patients(columns, how)
    if how.status or not how.multi_state or columns.patient is None:
        return
    stay = _combinations([columns.patient, factorize(columns.frame[how.time[0]])[0]])
    has_twin = np.bincount(stay)[stay] > 1
    if len(np.unique(columns.patient[has_twin])) <= len(np.unique(columns.patient)) / 2:
        return
    whole = columns.whole()
    others = spare_columns(whole, how)
    for name in others:
        with suppress(InputError):
            n_happened = np.bincount(stay, read_status(whole, name, ()))
            if n_happened.max() == 1 and n_happened[stay[has_twin]].any():
                break
    else:
        return
    states = [other for other in others if is_named_for_states(other) and not how.from_]
    needed = [*(option("--from", other) for other in states[:1]), option("--status", name)]
    raise InputError(f"{_FINDING} Add {' '.join(needed)}.")


def _refuse_by_names(columns: Columns, how: Reading) -> None:
    names = {name_key(name): name for name in columns.frame}
    if not {"from", "to", "trans", "status"} <= names.keys():
        return
    event = name_key(how.event[0])
    has_one_transition = columns.frame[names["trans"]].nunique() == 1
    if event not in ("to", "trans", "status") or (event == "status" and has_one_transition):
        return
    is_cut_to_events = any(name_key(condition.column) == "status" for condition in how.where)
    if not is_cut_to_events and _has_a_row_a_stay(columns, names, event):
        return
    needed = []
    if not how.identifiers and "id" in names and not has_one_transition:
        needed.append(option("--id", names["id"]))
    if event == "status" or (event == "trans" and how.multi_state):
        needed.append(option("--event", names["to"]))
    if not how.status:
        if how.multi_state and not how.from_:
            needed.append(option("--from", names["from"]))
        needed.append(option("--status", names["status"]))
    if not needed:
        return
    fix = f"Use {' '.join(needed)}"
    if is_cut_to_events:
        fix += ", and leave out the --where on it, which loses the censored patients"
    raise InputError(f"{_FINDING} {fix}.")


def _has_a_row_a_stay(columns: Columns, names: dict[str, str], event: str) -> bool:
    """Whether no stay repeats in these rows, and the events are those that happened."""
    if "id" not in names and columns.patient is None:
        return False
    patient = (
        factorize(columns.frame[names["id"]])[0] if columns.patient is None else columns.patient
    )
    keys = ("from", *(key for key in ("tstart", "tstop", "time") if key in names))
    stay = _combinations([patient, *(factorize(columns.frame[names[key]])[0] for key in keys)])
    if len(np.unique(stay)) < len(stay):
        return False
    if event == "status":
        return True
    code, status = (factorize(columns.frame[names[key]])[0] for key in (event, "status"))
    return len(np.unique(_combinations([code, status]))) == len(np.unique(code))


def _refuse_rows_as_patients(columns: Columns, how: Reading) -> None:
    """In the long form, the times of one possible transition all recur among those of another."""
    assert how.status is not None
    event = read_labels(columns, how.event[0], how.keep_labels).index
    is_censored = read_status(columns, how.status, how.keep_labels) == 0
    possible = np.unique(event[is_censored & (event >= 0)])
    if len(possible) < 2:
        return
    time = factorize(columns.frame[how.time[0]])[0] + 1
    counts = [np.bincount(time[event == code], minlength=time.max() + 1) for code in possible]
    if any((one <= other).all() for one, other in permutations(counts, 2)):
        raise InputError(
            f"{_FINDING} Name the column of patients with --id or, if each row is another "
            "patient, add --id none."
        )


def _combinations(parts: list[Ints]) -> Ints:
    """Number the distinct combinations of the parts' values."""
    frame = pd.DataFrame(dict(enumerate(parts)))
    return frame.groupby(list(frame), sort=False).ngroup().to_numpy(np.intp)
