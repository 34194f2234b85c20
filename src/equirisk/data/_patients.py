"""From a table's columns to groups of patients, accounting for every row."""

import os
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from equirisk._errors import InputError, listing
from equirisk.core._cohort import START, Cohort
from equirisk.core._limits import MAX_CAUSES
from equirisk.core._types import Flags
from equirisk.data._bias_of_choice import doubts_on_weightless
from equirisk.data._clusters import refuse_patients_in_two_clusters
from equirisk.data._columns import Columns, Request
from equirisk.data._confounders import covariates_of
from equirisk.data._copies import notice_imputations
from equirisk.data._groups import Patients, Remarks
from equirisk.data._in_memory import table_reader
from equirisk.data._incomplete import complete_records
from equirisk.data._intervals import Intervals, patient_numbers
from equirisk.data._labels import Labels, read_labels
from equirisk.data._long_form import refuse_unnamed_status
from equirisk.data._notices import is_telling, notice_spare_columns
from equirisk.data._outcomes import Events
from equirisk.data._pooling import pooled
from equirisk.data._reading import Reading
from equirisk.data._records import Records, read_records
from equirisk.data._stays import as_stays, up_to_first_events
from equirisk.data._times import holds_dates
from equirisk.data._weights import has_no_weight, read_weights, until_weight_0, weights_of_stays
from equirisk.data._where import choose_rows
from equirisk.data._within_patients import with_patients_values, without_carriers
from equirisk.data.formats._files import file_reader

_MOST_ARMS = 20
_MOST_SPARE_CELLS = 10_000_000  # that are searched for a column which should have been named


def read_patients(source: object, how: Reading) -> Patients:
    table = _open(source, how)
    if how.start is None and how.is_wide and holds_dates(table, how.time[0]):
        raise InputError(
            f"{how.time[0]!r} holds dates. Give each as an --end, and that of time 0 as --start."
        )
    if how.start is None and len(how.time) == 2 and holds_dates(table, how.time[0]):
        how = replace(how, start=how.time[0], time=how.time[1:])
    remarks = Remarks(notes=list(table.notes))

    columns = choose_rows(without_carriers(table, how, remarks.notes), how, remarks)
    remarks.doubts.extend(notice_imputations(table, columns, how))
    refuse_unnamed_status(columns, how)
    columns = with_patients_values(columns, how, remarks.notes)

    events, group = Events(columns, how), read_labels(columns, how.group, how.keep_labels)
    remarks.doubts.extend(events.doubts)
    remarks.objections.extend(events.objections)
    for name, labels in (*zip(how.event, events.labels, strict=True), (how.group, group)):
        remarks.doubts.extend(labels.doubts(name))
    chosen = _choose_groups(group, how)
    relevant = _relevant_rows(columns, group, chosen, how, remarks)

    records = read_records(columns, relevant, events, group, how, remarks)
    records = complete_records(records, events, group, how, remarks)
    n_dropped = len(records.columns.frame) - len(records.rows.row)
    _refuse_empty_groups(records.rows, group, chosen)
    if records.cluster is not None:
        refuse_patients_in_two_clusters(records.rows, records.cluster, records.columns, how)
    records = _followed_over_time(records, how, remarks)
    if how.pool:
        records = pooled(records, how.pool, remarks)
    _refuse_empty_groups(records.rows, group, chosen)

    rows, codes, names = records.rows, records.causes.codes, records.causes.names
    starts = [] if rows.state is None else np.unique(rows.state[rows.is_first]).tolist()
    causes = _causes(rows, starts, how)
    return Patients(
        groups=_cohorts(records, causes, {p: group.names[p] for p in chosen}, how),
        causes=tuple(names[cause] for cause in causes),
        censored_codes=events.censored_codes,
        dropped_rows=n_dropped,
        notes=tuple(dict.fromkeys(remarks.notes)),
        doubts=tuple(dict.fromkeys([*remarks.objections, *remarks.doubts])),
        cause_codes=tuple(codes[cause] for cause in causes),
        group_codes=tuple(group.codes[position] for position in chosen),
        file=table.file,
        time_unit="days" if records.times.in_days else None,
        starting_states=tuple(names[state] for state in starts),
        starting_codes=tuple(codes[state] for state in starts),
        objections=tuple(remarks.objections),
        of_population=tuple(remarks.of_population),
        refusals=tuple(remarks.refusals),
        pools=tuple(how.pool),
    )


def _open(source: object, how: Reading) -> Columns:
    others = [*(condition.column for condition in how.where), *how.identifiers]
    others += filter(None, [how.clustered_by])
    request = Request(how.roles, others, is_telling, how.encoding, how.table, how.terms)
    read = _reader(source)
    table = read(request)
    if table.frame.empty:
        raise InputError("The table has column names but no rows.")

    @cache
    def read_all() -> Columns:
        n_spare = _MOST_SPARE_CELLS // len(table.frame)
        return read(replace(request, n_spare=n_spare))

    patient = patient_numbers(table, how.identifiers) if how.identifiers else None
    return replace(table, patient=patient, read_all=read_all)


def _reader(source: object) -> Callable[[Request], Columns]:
    if isinstance(source, str | os.PathLike):
        return file_reader(source)
    return table_reader(source)


def _choose_groups(group: Labels, how: Reading) -> list[int]:
    if how.all_pairs or how.reference is not None:
        arms = [group.position(g, how.group, "--groups") for g in how.groups or ()] or list(
            range(len(group.codes))
        )
        if not 2 <= len(set(arms)) <= _MOST_ARMS:
            raise InputError(f"{how.group!r} needs 2 to {_MOST_ARMS} arms, and has {group.seen()}.")
        first = [] if how.all_pairs else [group.position(how.reference, how.group, "--reference")]
        return list(dict.fromkeys([*first, *arms]))
    if how.groups is None:
        if len(group.codes) == 2:
            return [0, 1]
        fix = "The test needs two."
        if len(group.codes) > 2:
            fix = "Pick two with --groups A B. In a test, --reference or --all-pairs compares all."
        if group.missing_words:
            fix += f" To keep {listing(group.missing_words)} as a group, use --keep-label."
        raise InputError(
            f"{how.group!r} has {len(group.codes):,} group(s): {group.seen() or 'none'}. {fix}"
        )
    chosen = [group.position(label, how.group, "--groups") for label in how.groups]
    if len(chosen) != 2 or chosen[0] == chosen[1]:
        raise InputError(f"--groups needs two different groups out of {group.seen()}.")
    return chosen


def _relevant_rows(
    columns: Columns, group: Labels, chosen: list[int], how: Reading, remarks: Remarks
) -> Flags:
    """Leave out the other groups, and patients without weight. Their cells may hold anything."""
    relevant = np.isin(group.index, [*chosen, -1])  # a row without a group might be one of ours
    if n_others := np.count_nonzero(~relevant):
        remarks.notes.append(f"Left out {n_others:,} rows of other groups.")
    ours = columns.keep(relevant)
    weights = read_weights(ours, how)
    if weights is not None and (weightless := has_no_weight(weights, ours)).any():
        n_rows = np.count_nonzero(weightless)
        remarks.note_of_population(f"Left out {n_rows:,} rows with a weight of 0.")
        remarks.doubts.extend(doubts_on_weightless(ours, weightless, group.index[relevant], how))
        relevant[np.flatnonzero(relevant)[weightless]] = False
        if lost := set(chosen) - set(group.index[relevant].tolist()):
            raise InputError(
                f"{how.weights!r} is 0 throughout the group {group.names[min(lost)]!r}. Check "
                "that it is the column of weights."
            )
    return relevant


def _refuse_empty_groups(rows: Intervals, group: Labels, chosen: list[int]) -> None:
    for position in chosen:
        if not rows.time[rows.group == position].sum() > 0:
            raise InputError(
                f"The group {group.names[position]!r} has no time at risk: no complete row, or "
                "all times 0."
            )


def _followed_over_time(records: Records, how: Reading, remarks: Remarks) -> Records:
    """Turn the complete rows into patients, each with stays that follow one another."""
    rows, columns, start = records.rows, records.columns, records.times.start
    is_complete = np.zeros(len(columns.frame), bool)
    is_complete[rows.row] = True
    own_start = None if start is None else start[is_complete]
    notice_spare_columns(columns.keep(is_complete), how, rows, own_start, remarks)
    if records.counts is not None:
        copies = np.repeat(np.arange(len(rows.row)), records.counts[rows.row].astype(np.intp))
        records = replace(records, rows=rows.take(copies))

    rows = (as_stays if how.multi_state else up_to_first_events)(records, how, remarks)
    if records.weights is not None and rows.patient is not None:
        rows = until_weight_0(rows, records.weights, columns, how, remarks)
        weights = records.weights[rows.row]
        changes = (weights != np.roll(weights, 1)) & ~rows.is_first
        if n_patients := len(np.unique(np.cumsum(rows.is_first)[changes])):
            remarks.notes.append(
                f"{how.weights!r} changes over the rows of {n_patients:,} patients. Each row has "
                "its own weight."
            )
    return replace(records, rows=rows)


def _causes(rows: Intervals, starts: list[int], how: Reading) -> list[int]:
    """The codes that are events or states. The one state that all start in and leave is neither."""
    causes = set(np.unique(rows.cause[rows.cause >= 0]).tolist())
    if rows.state is not None:
        without_code = set(starts) if len(starts) == 1 else set()
        causes |= set(np.unique(rows.state).tolist()) - without_code
    if len(causes) > MAX_CAUSES:
        raise InputError(
            f"{how.event[0]!r} has {len(causes)} causes; the limit is {MAX_CAUSES}. Count some as "
            "one, with --pool A,B=NAME."
        )
    return sorted(causes)


def _cohorts(
    records: Records, causes: list[int], labels: dict[int, str], how: Reading
) -> tuple[Cohort, ...]:
    """Number the causes from 1, and make a cohort of each group that has a label."""
    number = np.full(len(records.causes.codes) + 1, START, np.intp)  # censored is 0 too
    number[causes] = np.arange(1, len(causes) + 1)
    covariates = covariates_of(records.confounders, records.rows.row, records.columns, how)
    cohorts = []
    for position, label in labels.items():
        in_group = records.rows.group == position
        rows = records.rows.take(in_group)
        cohorts.append(
            Cohort.of(
                label,
                rows.time,
                number[rows.cause],
                entry=rows.entry,
                patient=rows.patient,
                state=None if rows.state is None else number[rows.state],
                weight=None if records.weights is None else weights_of_stays(rows, records.weights),
                covariates={term: values[in_group] for term, values in covariates.items()},
                cluster=None if records.cluster is None else records.cluster[rows.row],
                may_be_lost=None if records.may_be_lost is None else records.may_be_lost[rows.row],
            )
        )
    return tuple(cohorts)
