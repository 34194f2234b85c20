"""Notice a choice of rows that goes by something other than what was known at time 0."""

import numpy as np

from equirisk._errors import InputError
from equirisk.core._types import Flags, Ints
from equirisk.data._columns import Columns, name_key
from equirisk.data._conditions import Condition
from equirisk.data._incomplete import goes_with
from equirisk.data._labels import read_labels
from equirisk.data._outcomes import read_status
from equirisk.data._reading import Reading

# A condition that takes rows from so large a share of patients picks one of a file's tables.
_NEARLY_ALL = 0.9
_SAME_IN_ALL_ROWS = "Choose by a column that is the same in all of a patient's rows."
_MOST_CODES = 100


def refuse_to_cut_patients(
    table: Columns, meets: Flags, condition: Condition, how: Reading
) -> None:
    """A patient's intervals must stay together."""
    if not how.has_intervals or table.patient is None or not len(meets):
        return
    n_cut = _n_cut(table, meets)
    is_of_time = name_key(condition.column) in map(name_key, [*how.time, how.entry or ""])
    if n_cut and (is_of_time or n_cut < _NEARLY_ALL * len(np.unique(table.patient))):
        fix = (
            "To limit the time, use --landmark or --follow-up." if is_of_time else _SAME_IN_ALL_ROWS
        )
        raise InputError(
            f"{condition.as_option} would leave out only some of the rows of {n_cut:,} patients, "
            f"which biases the curves. {fix}"
        )


def objections_to_choice(table: Columns, wanted: Flags, how: Reading) -> list[str]:
    outcomes = {"cnsr", *map(name_key, how.outcome_columns)}
    if _picks_possible_transitions(table, wanted, how):
        outcomes.discard(name_key(how.event[0]))
    for condition in how.where:
        if name_key(condition.column) in outcomes:
            return [
                f"{condition.as_option} chooses rows by their outcome, which biases the curves. "
                "Choose by what was known at time 0. To limit the time, use --landmark or "
                "--follow-up; to test one cause, --cause."
            ]
    if not how.has_intervals or table.patient is None:
        return []
    n_cut = _n_cut(table, wanted)
    # If every patient loses rows, the condition picks one of several tables in the file.
    if n_cut in (0, len(np.unique(table.patient[wanted]))):
        return []
    return [
        f"--where leaves out only some of the rows of {n_cut:,} patients. If those rows are part "
        f"of their follow-up, that biases the curves. {_SAME_IN_ALL_ROWS}"
    ]


def objections_to_blanks(
    table: Columns, is_blank: Flags, condition: Condition, how: Reading
) -> list[str]:
    """A comparison leaves out the rows without a value, which may go with the outcome."""
    link = _link_to_events(table, is_blank, "without a value", how)
    if link is None:
        return []
    return [f"{condition.as_option} biases the curves here: {link}. Fill the values in."]


def doubts_on_weightless(table: Columns, weightless: Flags, group: Ints, how: Reading) -> list[str]:
    """These are no objections, since matching rightly leaves out patients of another prognosis."""
    for position in np.unique(group[weightless]):
        own = group == position
        if link := _link_to_events(table.keep(own), weightless[own], "with a weight of 0", how):
            return [
                f"Within a group, {link}. That biases the curves unless the weights of 0 go by "
                "what was known at time 0, as in matching, or the others' weights make up for it."
            ]
    return []


def _link_to_events(table: Columns, flagged: Flags, which: str, how: Reading) -> str | None:
    """Say how the flagged rows differ from the others in their event codes, if they clearly do."""
    for name in [how.status] if how.status else how.event:
        labels = read_labels(table, name, how.keep_labels)
        is_known = labels.index >= 0
        own, index = flagged[is_known], labels.index[is_known]
        for position, code in enumerate(labels.codes[:_MOST_CODES]):
            has_code = index == position
            if goes_with(own, has_code, n_tests=len(labels.codes) * len(how.event)):
                return (
                    f"{name!r} is {code!r} in {has_code[own].mean():.0%} of the rows {which}, "
                    f"and in {has_code[~own].mean():.0%} of the others"
                )
    return None


def _n_cut(table: Columns, wanted: Flags) -> int:
    """The number of patients who keep some of their rows and lose others."""
    assert table.patient is not None
    return len(np.intersect1d(table.patient[wanted], table.patient[~wanted]))


def _picks_possible_transitions(table: Columns, wanted: Flags, how: Reading) -> bool:
    """In mstate's long form, a row's event is only one that could have happened."""
    if not how.status:
        return False
    is_censored = read_status(table, how.status, how.keep_labels) == 0
    return bool(is_censored[wanted].any() and is_censored[~wanted].any())
