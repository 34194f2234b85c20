"""A distance between curves, as the largest difference in a set of pairs of proportions."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from equirisk.core._data import Rows
from equirisk.core._options import Options
from equirisk.core._types import Floats, Ints, Margin
from equirisk.core.curves._aalen_johansen import AalenJohansen
from equirisk.core.curves._estimates import Curves, Shares
from equirisk.core.curves._score import score, upper_limit


@dataclass(frozen=True)
class Pairs:
    """Pairs of proportions, sorted by their `owner`: a flat index into (cause, replicate)."""

    share: Floats
    size: Floats
    owner: Ints
    shape: tuple[int, int]

    @classmethod
    def of(cls, curves: Curves, causes: int, options: Options) -> "Pairs":
        replicates, tested = len(curves.start), options.tested(causes)
        shares, sizes, owners = [], [], []
        for position, cause in enumerate(tested):
            estimates, replicate = _compared(curves, cause, options.distance)
            shares.append(estimates.value)
            sizes.append(estimates.size)
            owners.append(position * replicates + replicate)
        share, size = np.hstack(shares)[::-1], np.hstack(sizes)[::-1]  # second group minus first
        owner = np.concatenate(owners)
        if not options.one_sided:
            share, size = (np.stack([a, a[::-1]], axis=-1).reshape(2, -1) for a in (share, size))
            owner = np.repeat(owner, 2)
        return cls(share, size, owner, (len(tested), replicates))

    @property
    def gaps(self) -> Floats:
        return self._largest(self.share[0] - self.share[1])

    def scores(self, margin: Margin) -> Floats:
        margins = np.array(margin)[self.owner // self.shape[1]] if np.ndim(margin) else margin
        return self._largest(score(self.share, self.size, margins))  # type: ignore[arg-type]

    def bounds(self, alpha: float) -> Floats:
        """The largest upper limit. It is solved for only where a likely one falls short."""
        z = -ndtri(alpha)
        share, size = self.share, self.size
        spread = (share * (1 - share) + 1 / size) / size
        likely = share[0] - share[1] + z * np.sqrt(spread[0] + spread[1])
        best = np.flatnonzero(likely == self._largest(likely).ravel()[self.owner])
        bound = np.full(self.shape, -1.0).ravel()
        np.maximum.at(bound, self.owner[best], upper_limit(share[:, best], size[:, best], z))
        beyond = np.flatnonzero(score(share, size, bound[self.owner]) > -z)
        np.maximum.at(bound, self.owner[beyond], upper_limit(share[:, beyond], size[:, beyond], z))
        return bound.reshape(self.shape)

    def _largest(self, values: Floats) -> Floats:
        firsts = np.searchsorted(self.owner, np.arange(self.shape[0] * self.shape[1]))
        return np.maximum.reduceat(values, firsts).reshape(self.shape)


def _compared(curves: Curves, cause: int, distance: str) -> tuple[Shares, Ints]:
    """Return the pairs whose largest difference is the distance, and the replicate of each."""
    replicates, steps = curves.start.shape
    if distance == "mean":
        return curves.mean(cause), np.arange(replicates)
    if distance == "end":
        chosen = np.arange(1, replicates + 1) * steps - 1
    else:
        chosen = np.flatnonzero(curves.weakest_steps(cause))
    return curves.steps(cause).take(chosen), chosen // steps


def cause_p_values(groups: tuple[Rows, Rows], causes: int, tau: float, margin: float) -> Floats:
    """The test of each cause's largest gap, of shape (cause, replicate)."""
    curves = AalenJohansen(groups, tau, None)
    return np.where(curves.untestable, 1, ndtr(Pairs.of(curves, causes, Options()).scores(margin)))
