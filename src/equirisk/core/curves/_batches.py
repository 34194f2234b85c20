"""Put data sets of different sizes into one array, without changing any one's result.

A data set is far too small to keep NumPy busy: most of its time would go to the calls themselves.
So many are computed at once, and the shorter ones are filled up with zeros. The rounding of
`np.sum` and of BLAS depends on an array's length. They are therefore used only among data sets with
the same `filled_length`, which no other data set has a say in. Elsewhere, sums are running sums.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from functools import reduce
from itertools import accumulate, pairwise

import numpy as np

from equirisk.core._types import Flags, Floats, Ints

_MULTIPLE = 32


def alike(forms: Iterable[Hashable]) -> list[list[int]]:
    """Group the positions of equal forms."""
    positions = defaultdict(list)
    for position, form in enumerate(forms):
        positions[form].append(position)
    return list(positions.values())


def filled_length(length: int) -> int:
    """Round up, so that data sets of nearly the same size can share a batch."""
    return max(-(-length // _MULTIPLE), 1) * _MULTIPLE


def stacked(arrays: Sequence[Floats]) -> Floats:
    """Add a first axis for the data sets, and fill the last one up with zeros."""
    length = filled_length(max(values.shape[-1] for values in arrays))
    stack = np.zeros((len(arrays), *arrays[0].shape[:-1], length), arrays[0].dtype)
    for row, values in zip(stack, arrays, strict=True):
        row[..., : values.shape[-1]] = values
    return stack


def slices_of(sizes: Iterable[int]) -> list[slice]:
    """Where parts of these sizes lie, if one follows another."""
    return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]


def flagged_positions(flags: Flags, filler: int, spare: int = 0) -> Ints:
    """List each row's flagged positions. The lists end in at least `spare` copies of `filler`."""
    flagged = np.flatnonzero(flags)
    row_starts = np.arange(len(flags) + 1) * flags.shape[1]
    counts = np.diff(np.searchsorted(flagged, row_starts))
    positions = np.full((len(flags), counts.max() + spare), filler)
    is_listed = np.arange(positions.shape[1]) < counts[:, None]
    positions[is_listed] = flagged - np.repeat(row_starts[:-1], counts)
    return positions


def in_each_row(table: Floats, positions: Ints) -> Floats:
    """Pick from the last axis, where the one before it is the data set: (..., data set, pick)."""
    return flattened(table).take(flat_places(positions, table.shape[-1]), axis=-1)


def flat_places(positions: Ints, row_length: int) -> Ints:
    """Turn positions within each data set's row into places in the `flattened` table."""
    return positions + row_length * np.arange(len(positions))[:, None]


def flattened(table: Floats) -> Floats:
    """Join the last two axes, so that one data set follows another."""
    return table.reshape(*table.shape[:-2], table.shape[-2] * table.shape[-1])


def sum_by(cell: Ints, values: Floats | None, n_cells: int) -> Floats:
    """Add values up within cells, along their last axis. None stands for values of 1."""
    if values is None:
        return np.bincount(cell, minlength=n_cells)
    if values.ndim == 1:
        return np.bincount(cell, values, n_cells).astype(float, copy=False)  # even if it is empty
    sums = np.empty((*values.shape[:-1], n_cells))
    for row in np.ndindex(values.shape[:-1]):
        sums[row] = np.bincount(cell, values[row], n_cells)
    return sums


def total(by_state: Floats) -> Floats:
    """Sum over the first axis in a fixed order."""
    return reduce(np.add, by_state)


def one_step_later(values: Floats, first: float) -> Floats:
    """Put a step with this value before the others."""
    later = np.empty((*values.shape[:-1], values.shape[-1] + 1), values.dtype)
    later[..., 0], later[..., 1:] = first, values
    return later


def each_value_times(rows: Floats, matrices: Floats) -> Floats:
    """Multiply rows of shape (data set, value, k) by each data set's own matrix.

    BLAS is given one row at a time, since the number of values depends on the batch.
    """
    return (rows[:, :, None] @ matrices[:, None])[:, :, 0]
