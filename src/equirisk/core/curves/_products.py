"""Products of a long sequence of small matrices, without a Python loop over the sequence."""

from collections.abc import Callable

import numpy as np

from equirisk.core._types import Floats, Ints


class Products:
    """A binary tree: each level holds the products of neighbouring pairs on the one below."""

    def __init__(self, matrices: Floats) -> None:
        self._levels = [matrices]
        while len(last := self._levels[-1]) > 1:
            self._levels.append(last[: len(last) - 1 : 2] @ last[1::2])

    def accumulate(
        self, added: Floats, move: Callable[[Floats, Floats], Floats] = np.matmul, level: int = 0
    ) -> Floats:
        """Return every x[t] = move(x[t - 1], matrices[t]) + added[t], from x = 0."""
        if len(added) == 1:
            return added
        matrices, values = self._levels[level], np.empty_like(added)
        pairs = move(added[: len(added) - 1 : 2], matrices[1::2]) + added[1::2]
        values[0], values[1::2] = added[0], self.accumulate(pairs, move, level + 1)
        values[2::2] = move(values[1 : len(added) - 1 : 2], matrices[2::2]) + added[2::2]
        return values

    def carry(self, vectors: Floats, first: Ints, stop: Ints) -> Floats:
        """Multiply each row vector by its own stretch of the matrices, `first` to before `stop`."""
        vectors, position = vectors.copy(), first.copy()
        upwards = [(level, True) for level in range(len(self._levels))]
        for level, rising in (*upwards, *((level, False) for level, _ in upwards[::-1])):
            fits = position + (1 << level) <= stop
            rows = np.flatnonzero(fits & (position & (1 << level) > 0) if rising else fits)
            if rows.size:
                matrices = self._levels[level][position[rows] >> level]
                vectors[rows] = np.einsum("ri,rij->rj", vectors[rows], matrices)
                position[rows] += 1 << level
        return vectors
