"""Make times equal that differ by rounding alone, as `aeqSurv` does in R's survival package.

An event at 0.3 that was stored in single precision is read as 0.30000001, and would otherwise lie
after a tau of 0.3. The two ends of one stay are never made equal, however close they are.
"""

from collections.abc import Callable, Sequence

import numpy as np

from equirisk.core._data import Rows
from equirisk.core._types import Floats

# Relative errors. Single precision is good to 6e-8, and is often printed with seven digits.
SINGLE_PRECISION = 5e-7
DOUBLE_PRECISION = 1e-12

MoveTimes = Callable[[Floats, Floats, Sequence[float], float], tuple[Floats, Floats]]
"""`snap_stays` or `merge_near_ties`."""


def rounding_of(times: Floats) -> float:
    """The relative error of computed times: those that single precision holds may come from it."""
    with np.errstate(over="ignore"):
        is_single = np.array_equal(times, times.astype(np.float32))
    return SINGLE_PRECISION if is_single else DOUBLE_PRECISION


def snap_rows(rows: Rows, named_times: Sequence[float], rounding: float) -> Rows:
    """Move the times of a batch onto the named times that they are within rounding of."""
    exit = _snapped(rows.exit, named_times, rounding)
    if rows.entry is None:
        return Rows(exit, rows.to)
    entry = _snapped(rows.entry, named_times, rounding)
    has_length = entry < exit
    return Rows(
        np.where(has_length, exit, rows.exit), rows.to, np.where(has_length, entry, rows.entry)
    )


def snap_stays(
    entry: Floats, time: Floats, named_times: Sequence[float], rounding: float
) -> tuple[Floats, Floats]:
    """The same for the stays of one data set, which must go on following one another."""
    ends = np.array([entry, time])
    snapped = _snapped(ends, named_times, rounding)
    if snapped is ends:
        return entry, time
    return _keeping_lengths(ends, snapped)


def merge_near_ties(
    entry: Floats, time: Floats, named_times: Sequence[float], rounding: float
) -> tuple[Floats, Floats]:
    """Give each run of times that are within rounding of one another its earliest value.

    A run that is wider than two rounding errors is dense data rather than a tie, and is left alone.
    So is a run that holds one of the named times, which must stay where it is.
    """
    ends = np.array([entry, time])
    in_order = np.sort(ends, axis=None)
    differs = np.append(True, in_order[:-1] < in_order[1:])
    distinct = in_order[differs]
    opens_run = np.append(True, distinct[:-1] < distinct[1:] * (1 - rounding))
    if opens_run.all():
        return entry, time
    run = np.cumsum(opens_run) - 1
    earliest, latest = distinct[opens_run], distinct[np.roll(opens_run, -1)]
    is_tie = earliest >= latest * (1 - 2 * rounding)
    is_tie[run[np.isin(distinct, named_times)]] = False
    merged = np.where(is_tie[run], earliest[run], distinct)
    return _keeping_lengths(ends, merged[np.searchsorted(distinct, ends)])


def _snapped(times: Floats, named_times: Sequence[float], rounding: float) -> Floats:
    """The array itself, if nothing moves. That is the usual case, and a study meets it often."""
    for named in named_times:
        is_near = np.abs(times - named) <= rounding * named
        if (times[is_near] != named).any():
            times = np.where(is_near, named, times)
    return times


def _keeping_lengths(ends: Floats, moved: Floats) -> tuple[Floats, Floats]:
    """Undo the move to any time at which a stay would lose its whole length."""
    collapsed = (moved[0] >= moved[1]) & (ends[0] < ends[1])
    if collapsed.any():
        moved = np.where(np.isin(moved, moved[1, collapsed]), ends, moved)
    return moved[0], moved[1]
