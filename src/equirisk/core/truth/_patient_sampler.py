"""Simulate patients one by one."""

from itertools import count

import numpy as np

from equirisk.core._data import Rows, Sample
from equirisk.core._streams import positions, uniforms, words
from equirisk.core._types import Floats, Ints, Keys
from equirisk.core.question._ties import SINGLE_PRECISION
from equirisk.core.truth._censoring import Censoring
from equirisk.core.truth._design import Design

_BLOCK = 16_384  # patients at a time, so that memory need not grow with the design


def draw_sample(design: Design, keys: Keys, keep_rows: bool = False) -> Sample:
    """Draw one data set for each key."""
    censoring = design.censoring
    counts = np.zeros((2, design.law.causes + 1, len(keys)))  # dropouts, then the causes
    exposure = np.zeros((2, len(keys)))
    kept = []
    for group, size in enumerate(design.sizes):
        shape = (len(keys), size if keep_rows else 0)
        entries = np.empty(shape) if censoring.entry else None
        kept.append(Rows(np.empty(shape), np.empty(shape, np.int8), entries))
        end = censoring.end[group] if censoring.end else np.inf
        step = max(_BLOCK // size, 1)
        for start in range(0, len(keys), step):
            part = slice(start, start + step)
            for first in range(0, size, _BLOCK):
                numbers = np.arange(first, min(first + _BLOCK, size))
                rows = draw_patients(design, group, keys[part], numbers)
                exposure[group, part] += rows.exposure
                counts[group, :, part] += rows.counts(design.law.causes, end)
                for name, values in vars(rows).items():
                    if keep_rows and values is not None:
                        getattr(kept[group], name)[part, first : first + _BLOCK] = values
    dropouts = counts[:, 0] if censoring.is_random else None
    both = (kept[0], kept[1]) if keep_rows else None
    rounding = SINGLE_PRECISION if design.law.step else 0.0  # other times are exact
    return Sample(
        design.sizes, counts[:, 1:], exposure, dropouts, censoring.end, both, rounding=rounding
    )


def draw_patients(design: Design, group: int, keys: Keys, numbers: Ints) -> Rows:
    """Draw the numbered patients of each data set."""
    at = positions(keys[:, None], numbers)
    rows = _draw(design, group, at)
    if rows.entry is None:
        return rows
    # Who leaves before entering is never seen, and another patient takes that place.
    unseen = np.flatnonzero((rows.entry > 0) & (rows.exit <= rows.entry))
    for attempt in count():
        if not unseen.size:
            break
        others = _draw(design, group, words(at.take(unseen), f"attempt {attempt}"))
        for name in ("exit", "to", "entry"):
            getattr(rows, name).put(unseen, getattr(others, name))
        entry = rows.entry.take(unseen)
        unseen = unseen[(entry > 0) & (others.exit <= entry)]
    return rows


def dropout_times(
    censoring: Censoring, group: int, at: Keys, after: Floats | float = 0.0
) -> Floats:
    """For patients who are known to be still followed at the time `after`."""
    time = np.full(at.shape, np.inf)
    if censoring.rate and censoring.rate[group]:
        time = after - np.log(uniforms(at, f"group {group} outcome 0")) / censoring.rate[group]
    if censoring.uniform:
        low, high = np.maximum(censoring.uniform[0], after), censoring.uniform[1]
        np.minimum(time, low + (high - low) * uniforms(at, f"group {group} uniform"), out=time)
    return time


def _draw(design: Design, group: int, at: Keys) -> Rows:
    censoring, entry = design.censoring, None
    time, cause = design.law.draw(group, at)
    last: Floats | float = censoring.end[group] if censoring.end else np.inf
    if design.law.step:  # eight steps of 1/12 must not lie beyond an end of 2/3
        time = np.where(np.isclose(time, last, SINGLE_PRECISION, 0), last, time)
    if censoring.is_random:
        last = np.minimum(design.law.recorded(dropout_times(censoring, group, at)), last)
    if censoring.entry:
        low, high = censoring.entry
        entry = low + (high - low) * uniforms(at, f"group {group} entry")
        entry = np.maximum(entry, design.law.origin)
    return Rows(np.minimum(time, last), cause * (time <= last), entry)
