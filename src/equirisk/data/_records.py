"""Read each row's times, event, state, weight and confounders, and see what it lacks."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from equirisk.core._covariates import Factor
from equirisk.core._types import Flags, Floats, Ints
from equirisk.data._clusters import read_clusters
from equirisk.data._columns import Columns
from equirisk.data._confounders import Confounder, read_confounders
from equirisk.data._groups import Remarks
from equirisk.data._intervals import Intervals
from equirisk.data._labels import Labels
from equirisk.data._outcomes import Events
from equirisk.data._reading import Reading
from equirisk.data._states import read_states
from equirisk.data._times import Times, read_times
from equirisk.data._weights import read_counts, read_weights
from equirisk.data._within_patients import notice_later_values


@dataclass(frozen=True, kw_only=True)
class Records:
    """The rows of the chosen groups. Later steps replace `rows`, whose `row` indexes the rest."""

    rows: Intervals
    columns: Columns
    times: Times
    causes: Labels  # the codes that `rows.cause` and `rows.state` point into
    censored: frozenset[int]  # those of them that mean censored
    entered_at: Floats | None  # as in `Outcomes`
    weights: Floats | None
    counts: Floats | None
    confounders: Mapping[Factor, Confounder]
    cluster: Ints | None
    may_be_lost: Flags | None  # whether the patient's last row has a code of `--lost`
    missing: Mapping[str, Flags]  # by column
    are_stays: bool  # in several states


def read_records(
    all_rows: Columns,
    relevant: Flags,
    events: Events,
    group: Labels,
    how: Reading,
    remarks: Remarks,
) -> Records:
    """Read the `relevant` rows. The events and the groups have been read for all rows."""
    columns = all_rows.keep(relevant)
    times = read_times(columns, how)
    if times.in_days:
        remarks.notes.append("Time is in days.")
    outcomes = events.outcomes(relevant, times.exits)
    remarks.notes.extend(outcomes.notes)
    rows = Intervals(
        np.arange(len(outcomes.time)),
        group.index[relevant],
        times.entry,
        outcomes.time,
        outcomes.index,
        columns.patient,
    )
    baseline_row = _baseline_rows(rows, times.start)
    remarks.doubts.extend(notice_later_values(columns, baseline_row == rows.row, how))
    confounders = read_confounders(columns, how, baseline_row, rows.group, remarks)
    weights, counts = read_weights(columns, how), read_counts(columns, how)

    missing = {**outcomes.missing, how.group: rows.group < 0}
    for factor, confounder in confounders.items():
        is_missing = confounder.is_missing & (baseline_row == rows.row)
        missing[factor.column] = is_missing | missing.get(factor.column, False)
    for name, values in ((how.weights, weights), (how.entry, times.entry), (how.count, counts)):
        if name is not None and values is not None:
            missing[name] = np.isnan(values)
    cluster = read_clusters(columns, how, remarks.doubts)
    if how.clustered_by is not None and cluster is not None:
        missing[how.clustered_by] = (cluster < 0) | missing.get(how.clustered_by, False)
    may_be_lost = None
    if how.lost:
        has_code = events.has_code_for_lost(relevant, outcomes)
        may_be_lost = _ends_with(has_code, rows, baseline_row, times.start)
    if rows.patient is not None:
        missing[" or ".join(how.id)] = rows.patient < 0

    causes = Labels(outcomes.index, outcomes.codes, outcomes.names, [])
    censored = frozenset(events.censored_positions)
    if how.from_:
        causes, own = read_states(columns, how.from_, how.keep_labels, causes, censored)
        remarks.doubts.extend(own.doubts(how.from_))
        rows = replace(rows, state=causes.index)
        # A later stay's state follows from the row before, and a row of length 0 gives its own.
        gives_state = (rows.time == (0 if rows.entry is None else rows.entry)) & (rows.cause >= 0)
        missing[how.from_] = (causes.index < 0) & (baseline_row == rows.row) & ~gives_state
    return Records(
        rows=rows,
        columns=columns,
        times=times,
        causes=causes,
        censored=censored,
        entered_at=outcomes.entered_at,
        weights=weights,
        counts=counts,
        confounders=confounders,
        cluster=cluster,
        may_be_lost=may_be_lost,
        missing=missing,
        are_stays=how.multi_state,
    )


def _ends_with(flagged: Flags, rows: Intervals, patient: Ints, start: Floats | None) -> Flags:
    """For each row, whether its patient's follow-up ends in a flagged row."""
    end = rows.time if start is None else rows.time + start
    is_last = end == pd.Series(end).groupby(patient).transform("max").to_numpy()
    return np.isin(patient, patient[flagged & is_last])


def _baseline_rows(rows: Intervals, start: Floats | None) -> Ints:
    """For each row, the earliest row of its patient."""
    if rows.patient is None:
        return rows.row
    origin = 0 if start is None else start
    begin = origin + (np.zeros(len(rows.row)) if rows.entry is None else rows.entry)
    order = np.lexsort((origin + rows.time, begin, rows.patient))
    patients, first = np.unique(rows.patient[order], return_index=True)
    earliest = order[first][np.searchsorted(patients, rows.patient)]
    return np.where(rows.patient < 0, rows.row, earliest)
