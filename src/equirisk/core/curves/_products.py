"""Products of long sequences of small matrices, without a Python loop over a sequence.

A matrix's row and column are the *first* two axes here, and the last two are the data set and the
step. NumPy's inner loops then run along the steps, and not along two or three states.
"""

from collections.abc import Callable

import numpy as np

from equirisk.core._types import Flags, Floats, Ints

_MOST_WITHOUT_BLAS = 5  # states; a call of BLAS for each matrix pays only for larger ones


def product(left: Floats, right: Floats) -> Floats:
    """Multiply matrices whose rows and columns are the first two axes."""
    if len(right) <= _MOST_WITHOUT_BLAS:
        return _product_without_blas(left, right)
    left, right = (np.moveaxis(a, (0, 1), (-2, -1)).copy() for a in (left, right))
    return np.moveaxis(left @ right, (-2, -1), (0, 1))


def _product_without_blas(left: Floats, right: Floats) -> Floats:
    """Unlike BLAS, it rounds a column alike however many there are."""
    result = left[:, 0, None] * right[0]
    for inner in range(1, len(right)):
        result += left[:, inner, None] * right[inner]
    return result


class MatrixProducts:
    """A binary tree. Level 0 holds the matrices, and each level the products of pairs below it.

    So an entry on level k is the product of 2^k neighbouring matrices. Pairs are counted from the
    first step, so that steps which fill a batch up at the end change no rounding.
    """

    def __init__(self, matrices: Floats) -> None:
        self._levels = [matrices]
        while self._levels[-1].shape[-1] > 1:
            below = self._levels[-1]
            self._levels.append(product(below[..., :-1:2], below[..., 1::2]))

    def accumulate(
        self, added: Floats, move: Callable[[Floats, Floats], Floats] = product, level: int = 0
    ) -> Floats:
        """Return every x[t] = move(x[t - 1], matrices[t]) + added[t], with x[0] = added[0].

        This is a parallel prefix sum (Blelloch 1990): two steps at a time follow the same
        recursion on the next level, which gives the odd t, and one more step gives the even ones.
        """
        if added.shape[-1] == 1:
            return added
        matrices = self._levels[level]
        added_in_pairs = move(added[..., :-1:2], matrices[..., 1::2]) + added[..., 1::2]
        values = np.empty_like(added)
        values[..., 0] = added[..., 0]
        values[..., 1::2] = self.accumulate(added_in_pairs, move, level + 1)
        values[..., 2::2] = move(values[..., 1:-1:2], matrices[..., 2::2]) + added[..., 2::2]
        return values

    def accumulate_backwards(self, added: Floats, level: int = 0) -> Floats:
        """Return every x[t] = added[t] + matrices[t + 1] x[t + 1], where the last x is as added.

        Each column of x is a problem of its own, and their number may depend on the batch.
        """
        multiply = _product_without_blas
        if added.shape[-1] == 1:
            return added
        matrices, n_followed = self._levels[level], (added.shape[-1] - 1) // 2
        added_in_pairs = added[..., 1::2].copy()
        added_in_pairs[..., :n_followed] += multiply(matrices[..., 2::2], added[..., 2::2])
        values = added.copy()
        values[..., 1::2] = at_odd_steps = self.accumulate_backwards(added_in_pairs, level + 1)
        values[..., :-1:2] += multiply(matrices[..., 1::2], at_odd_steps)
        return values

    def carry(self, vectors: Floats, data_set: Ints, first: Ints, stop: Ints) -> Floats:
        """Multiply each row vector by its own stretch of the matrices, `first` to before `stop`.

        `vectors` has shape (component, vector). A stretch is covered by ever longer entries of the
        tree, and then by ever shorter ones.
        """
        carried = vectors.copy()
        # Most patients begin with a vector of 0, which stays 0.
        moving = np.flatnonzero(vectors.any(axis=0) & (first < stop))
        if not moving.size:
            return carried
        vectors, data_set = vectors[None, :, moving], data_set[moving]
        position, stop = first[moving], stop[moving]

        def advance(level: int, chosen: Flags | bool) -> None:
            rows = np.flatnonzero(chosen & (position + 2**level <= stop))
            if rows.size:
                matrices = self._levels[level][:, :, data_set[rows], position[rows] >> level]
                vectors[..., rows] = product(vectors[..., rows], matrices)
                position[rows] += 2**level

        for level in range(len(self._levels)):
            is_second_of_pair = (position & 2**level) > 0
            advance(level, is_second_of_pair)
        for level in reversed(range(len(self._levels))):
            advance(level, True)
        carried[:, moving] = vectors[0]
        return carried
