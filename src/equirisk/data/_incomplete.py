"""Refuse rows with a missing value or, if asked, leave their patients out and count the loss."""

from dataclasses import replace

import numpy as np

from equirisk._errors import InputError, listing
from equirisk._spelling import option
from equirisk.core._cohort import starts_of_runs
from equirisk.core._types import Flags, Floats, Ints
from equirisk.data._groups import Remarks
from equirisk.data._labels import BLANK, Labels
from equirisk.data._notices import repeated_identifiers
from equirisk.data._outcomes import Events, blank_hint
from equirisk.data._reading import Reading
from equirisk.data._records import Records

_P_VALUE = 0.01  # below which missing values are taken to go with the outcome


def complete_records(
    records: Records, events: Events, group: Labels, how: Reading, remarks: Remarks
) -> Records:
    missing = {name: rows for name, rows in records.missing.items() if rows.any()}
    if not missing:
        return records
    rows, columns = records.rows, records.columns
    words = [word for labels in (*events.labels, group) for word in labels.missing_words]
    words += [word for each in records.confounders.values() for word in each.missing_words]
    words = list(dict.fromkeys(words))
    pairs = zip(how.event, events.labels, strict=True)
    blank = next((own for name, own in pairs if name in missing and BLANK not in own.codes), None)
    # A blank cannot mean censored where the event is known to have happened, or has no time.
    if blank and (events.has_status or _lack_their_times(records, how)):
        blank = None
    # With no code for censored, the rows without a code are most likely the censored patients.
    are_likely_censored = blank is not None and not events.censored_codes
    patient = _patients(records)
    of_unknown_cause = np.zeros(len(patient), bool)
    if events.has_status:
        of_unknown_cause = missing.get(how.event[0], of_unknown_cause)
    bias = _link_to_outcome(records, missing, patient, how)
    if of_unknown_cause.any():
        bias = f"the rows that lack {how.event[0]!r} have an event, which needs a code like 'other'"
    n_events = _events(records).sum(axis=0) + of_unknown_cause

    if not how.drop_incomplete:
        places = [f"{name!r} in {columns.where(flagged)}" for name, flagged in missing.items()]
        fixes = [blank_hint(blank)] if blank else []
        fill = "Otherwise fill them in" if blank else "Fill them in"
        if identifier := _identifier_that_may_help(records, how):
            fixes.append(f"If a patient has several rows, add {option('--id', identifier)}.")
        elif are_likely_censored:
            fixes.append(f"{fill}.")
        elif bias:
            fixes.append(f"{fill}. Leaving those patients out would bias the curves: {bias}.")
        else:
            fixes.append(
                f"{fill} or, if they are missing for reasons unrelated to the outcome, leave "
                "those patients out with --drop-incomplete."
            )
        if words:
            kept = option("--keep-label", words[0])
            fixes.append(f"{listing(words)} counts as missing; if it is real, add {kept}.")
        raise InputError(f"Values are missing: {'; '.join(places)}. {' '.join(fixes)}")

    # What is left of a patient would look like a whole one.
    lost = {name: np.isin(patient, patient[flagged]) for name, flagged in missing.items()}
    is_lost = np.logical_or.reduce(list(lost.values()))
    taken = f" ({listing(words)} counted as missing)" if words else ""
    remarks.notes.append(f"Dropped {is_lost.sum():,} incomplete: {columns.where(is_lost)}{taken}.")
    for name, flagged in lost.items():
        remarks.notes.append(f"For want of {name!r}, {_losses(records, flagged, n_events, group)}.")
    if len(lost) > 1:
        remarks.notes.append(f"In all, {_losses(records, is_lost, n_events, group)}.")
    if blank and are_likely_censored:
        remarks.doubts.append(
            f"Nobody is censored, and rows without an event code were dropped. {blank_hint(blank)}"
        )
    elif bias:
        remarks.objections.append(
            f"--drop-incomplete biases the curves here: {bias}. Fill the values in."
        )
    return replace(records, rows=rows.take(~is_lost))


def _patients(records: Records) -> Ints:
    """Number the patients from 0. A row without an identifier is a patient of its own."""
    rows = records.rows
    if rows.patient is None:
        return rows.row
    own_numbers = np.where(rows.patient < 0, -1 - rows.row, rows.patient)
    return np.unique(own_numbers, return_inverse=True)[1]


def _lack_their_times(records: Records, how: Reading) -> bool:
    """Whether no row that lacks its event has a time."""
    lacks_event = np.logical_or.reduce([records.missing[name] for name in how.event])
    return bool(np.isnan(records.rows.time[lacks_event]).all())


def _identifier_that_may_help(records: Records, how: Reading) -> str | None:
    """Find a column by which every incomplete row belongs to a patient with other rows."""
    if how.id or how.count:
        return None
    is_incomplete = np.logical_or.reduce(list(records.missing.values()))
    for name, patient in repeated_identifiers(records.columns, how).items():
        has_others = (patient >= 0) & (np.bincount(patient + 1)[patient + 1] > 1)
        if has_others[is_incomplete].all() and is_incomplete.mean() > 0.1:
            return name
    return None


def _sizes(records: Records) -> Floats:
    """The number of patients that each row stands for."""
    if records.counts is None:
        return np.ones(len(records.rows.row))
    return np.nan_to_num(records.counts, nan=1)


def _losses(records: Records, is_lost: Flags, n_events: Ints, group: Labels) -> str:
    rows, patient, size = records.rows, _patients(records), _sizes(records)
    of_groups, without_group = [], []
    for position in np.unique(rows.group):
        own = np.flatnonzero(is_lost & (rows.group == position))
        one_row_each = own[np.unique(patient[own], return_index=True)[1]]
        loss = (
            f"{size[one_row_each].sum():,.0f} patient(s) with "
            f"{n_events[own] @ size[own]:,.0f} event(s)"
        )
        if position >= 0:
            name = group.names[position]
            of_groups.append(f"group {name!r} loses {loss if len(own) else 'nobody'}")
        elif len(own):
            without_group.append(f"{loss} who have no group are left out")
    return ", and ".join([*without_group, *of_groups])


def _events(records: Records) -> Flags:
    """Whether each row is known to have an event of each cause, of shape (cause, row)."""
    if records.entered_at is not None:
        return ~np.isnan(records.entered_at)
    cause = _moves(records) if records.are_stays else records.rows.cause
    return np.asarray(cause == np.arange(len(records.causes.codes))[:, None])


def _moves(records: Records) -> Ints:
    """The rows' causes, but -1 for a visit that gives the first state or sees a state again."""
    rows, start = records.rows, records.times.start
    patient = _patients(records)
    order = np.lexsort((rows.time if start is None else rows.time + start, patient))
    order = order[rows.cause[order] >= 0]
    is_first = starts_of_runs(patient[order])
    is_seen_again = ~is_first & (rows.cause[order] == np.roll(rows.cause[order], 1))
    is_first_visit = is_first & (rows.time[order] == 0)
    cause = rows.cause.copy()
    cause[order[is_seen_again | is_first_visit]] = -1
    return cause


def goes_with(one: Flags, other: Flags, n_tests: int, size: Floats | None = None) -> bool:
    """Fisher's exact test, with Bonferroni's correction. `size` counts each entry's patients."""
    from scipy.stats import fisher_exact  # it is slow to import

    table = np.bincount(2 * one + other, size, minlength=4).reshape(2, 2)
    return bool(fisher_exact(table.astype(int)).pvalue < _P_VALUE / n_tests)


def _link_to_outcome(
    records: Records, missing: dict[str, Flags], patient: Ints, how: Reading
) -> str | None:
    """Say how the patients who lack a value differ in their outcome, if they clearly do.

    Each cause is tested. Where the event itself is missing, the lengths of follow-up are compared
    by ranks.
    """
    from scipy.stats import mannwhitneyu  # it is slow to import

    size = np.bincount(patient, _sizes(records)) / np.bincount(patient)

    def of_patients(rows: Flags) -> Flags:
        return np.bincount(patient, rows) > 0

    has_event = {"an event": of_patients(_events(records).sum(axis=0) > 0)}
    for name, rows in zip(records.causes.names, _events(records), strict=True):
        if rows.any():
            has_event[f"the event {name!r}"] = of_patients(rows)
    for name, rows in missing.items():
        lacks, time = of_patients(rows), records.rows.time
        if name in (*how.event, how.status):
            own, others = (time[flags & ~np.isnan(time)] for flags in (rows, ~rows))
            if len(own) and len(others) and mannwhitneyu(own, others).pvalue < _P_VALUE:
                longer = "longer" if np.mean(own) > np.mean(others) else "shorter"
                return f"the rows that lack {name!r} have {longer} times than the others"
            continue
        for event, has in has_event.items():
            if goes_with(lacks, has, len(has_event), size):
                with_it, others = (np.average(lacks[own], weights=size[own]) for own in (has, ~has))
                return (
                    f"{name!r} is missing for {with_it:.0%} of the patients with {event}, and for "
                    f"{others:.0%} of the others"
                )
    return None
