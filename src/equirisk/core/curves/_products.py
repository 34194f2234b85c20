"""Products of a long sequence of small matrices, without a Python loop over the sequence."""

from collections.abc import Callable

import numpy as np

from equirisk.core._types import Floats, Ints


class MatrixProducts:
    """A binary tree. Level 0 holds the matrices, and each level the products of pairs below it.

    So an entry on level k is the product of 2^k neighbouring matrices.
    """

    def __init__(self, matrices: Floats) -> None:
        self._levels = [matrices]
        while len(self._levels[-1]) > 1:
            below = self._levels[-1]
            self._levels.append(below[: len(below) - 1 : 2] @ below[1::2])

    def accumulate(
        self, added: Floats, move: Callable[[Floats, Floats], Floats] = np.matmul, level: int = 0
    ) -> Floats:
        """Return every x[t] = move(x[t - 1], matrices[t]) + added[t], with x[0] = added[0].

        This is a parallel prefix sum (Blelloch 1990): two steps at a time follow the same
        recursion on the next level, which gives the odd t, and one more step gives the even ones.
        """
        if len(added) == 1:
            return added
        matrices, last = self._levels[level], len(added) - 1
        added_in_pairs = move(added[:last:2], matrices[1::2]) + added[1::2]
        values = np.empty_like(added)
        values[0] = added[0]
        values[1::2] = self.accumulate(added_in_pairs, move, level + 1)
        values[2::2] = move(values[1:last:2], matrices[2::2]) + added[2::2]
        return values

    def carry(self, vectors: Floats, first: Ints, stop: Ints) -> Floats:
        """Multiply each row vector by its own stretch of the matrices, `first` to before `stop`.

        A stretch is covered by ever longer entries of the tree, and then by ever shorter ones.
        """
        vectors, position = vectors.copy(), first.copy()

        def advance(level: int, chosen: Ints) -> None:
            rows = np.flatnonzero(chosen & (position + 2**level <= stop))
            if rows.size:
                matrices = self._levels[level][position[rows] // 2**level]
                vectors[rows] = np.einsum("ri,rij->rj", vectors[rows], matrices)
                position[rows] += 2**level

        for level in range(len(self._levels)):
            is_second_of_pair = (position & 2**level) > 0
            advance(level, is_second_of_pair)
        every_row = np.ones(len(position), bool)
        for level in reversed(range(len(self._levels))):
            advance(level, every_row)
        return vectors
