"""Refuse rows with a missing value or, if asked, leave their patients out and count the loss."""

from dataclasses import replace

import numpy as np

from equirisk._errors import InputError, listing
from equirisk.core._types import Flags, Ints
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
    # With no code for censored, the rows without a code are most likely the censored patients.
    are_likely_censored = blank is not None and not events.censored_codes
    patient = _patients(records)
    bias = _link_to_outcome(records, missing, patient, how)

    if not how.drop_incomplete:
        places = [f"{name!r} in {columns.where(flagged)}" for name, flagged in missing.items()]
        fixes = [blank_hint(blank)] if blank else []
        fill = "Otherwise fill them in" if blank else "Fill them in"
        if identifier := _identifier_that_may_help(records, how):
            fixes.append(f"If a patient has several rows, add --id {identifier}.")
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
            fixes.append(
                f"{listing(words)} counts as missing; if it is real, add --keep-label={words[0]}."
            )
        raise InputError(f"Values are missing: {'; '.join(places)}. {' '.join(fixes)}")

    # What is left of a patient would look like a whole one.
    lost = {name: np.isin(patient, patient[flagged]) for name, flagged in missing.items()}
    is_lost = np.logical_or.reduce(list(lost.values()))
    taken = f" ({listing(words)} counted as missing)" if words else ""
    remarks.notes.append(f"Dropped {is_lost.sum():,} incomplete: {columns.where(is_lost)}{taken}.")
    for name, flagged in lost.items():
        remarks.notes.append(f"For want of {name!r}, {_losses(records, flagged, patient, group)}.")
    if len(lost) > 1:
        remarks.notes.append(f"In all, {_losses(records, is_lost, patient, group)}.")
    if blank and are_likely_censored:
        remarks.doubts.append(
            f"Nobody is censored, and rows without an event code were dropped. {blank_hint(blank)}"
        )
    elif bias:
        remarks.doubts.append(
            f"--drop-incomplete biases the curves here: {bias}. Fill the values in."
        )
    return replace(records, rows=rows.take(~is_lost))


def _patients(records: Records) -> Ints:
    """Number the patients from 0. A row without an identifier is a patient of its own."""
    rows = records.rows
    if rows.patient is None:
        return rows.row
    return np.unique(np.where(rows.patient < 0, -1 - rows.row, rows.patient), return_inverse=True)[
        1
    ]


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


def _losses(records: Records, is_lost: Flags, patient: Ints, group: Labels) -> str:
    rows = records.rows
    size = np.ones(len(patient)) if records.counts is None else np.nan_to_num(records.counts, nan=1)
    n_events = _events(records).sum(axis=0) * size
    parts = []
    for position in np.unique(rows.group)[::-1]:
        own = np.flatnonzero(is_lost & (rows.group == position))
        one_row_each = own[np.unique(patient[own], return_index=True)[1]]
        who = "no known group" if position < 0 else f"group {group.names[position]!r}"
        if position >= 0 or len(own):
            parts.append(
                f"{who} loses {size[one_row_each].sum():,.0f} patient(s) with "
                f"{n_events[own].sum():,.0f} event(s)"
            )
    return ", and ".join(reversed(parts))


def _events(records: Records) -> Flags:
    """Whether each row is known to have an event of each cause, of shape (cause, row)."""
    if records.entered_at is not None:
        return ~np.isnan(records.entered_at)
    return np.asarray(records.rows.cause == np.arange(len(records.causes.codes))[:, None])


def _link_to_outcome(
    records: Records, missing: dict[str, Flags], patient: Ints, how: Reading
) -> str | None:
    """Say how the patients who lack a value differ in their outcome, if they clearly do.

    Each cause has Fisher's exact test, with Bonferroni's correction. Where the event itself is
    missing, the lengths of follow-up are compared by ranks.
    """
    from scipy.stats import fisher_exact, mannwhitneyu  # it is slow to import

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
            table = np.bincount(2 * lacks + has, minlength=4).reshape(2, 2)
            if fisher_exact(table).pvalue < _P_VALUE / len(has_event):
                return (
                    f"{name!r} is missing for {lacks[has].mean():.0%} of the patients with "
                    f"{event}, and for {lacks[~has].mean():.0%} of the others"
                )
    return None
