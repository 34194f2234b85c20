"""Draw event counts and time at risk from their joint law, without drawing patients.

With constant intensities a group thins out in a chain of binomials: patients who leave before
follow-up ends, those of them with an event, then each cause in turn.
"""

import numpy as np

from equirisk.core._streams import normal_pairs, positions, uniforms, words
from equirisk.core._types import Floats, Ints, Keys
from equirisk.core.constant._quantiles import (
    binomial_quantile,
    gamma_quantile,
    truncated_sum_quantile,
    truncated_sum_terms,
)

DIRECT_SUM_BELOW = 16  # fewer exit times than this are summed one by one
_SINGLE_PRECISION_UP_TO = 5000  # patients; beyond it, rounding sends too many counts the slow way


class SummarySampler:
    """The laws of a batch of data sets.

    Each method takes `rows`, which picks laws from the batch, and stream positions `at`, which
    broadcast against it. The steps are separate so that a caller may stop after the first cause.
    """

    def __init__(
        self,
        sizes: tuple[int, int],
        rates: Floats,
        dropout_rates: Floats | None,
        end: tuple[float, float] | None,
        own_sizes: Ints | None = None,
    ) -> None:
        """`own_sizes`, of shape (group, law), take the place of `sizes` and do not exceed them."""
        self._sizes, self._own_sizes, self._end = sizes, own_sizes, end
        self._precision = np.float32 if max(sizes) <= _SINGLE_PRECISION_UP_TO else np.float64
        remaining = np.cumsum(rates[:, ::-1], axis=1)[:, ::-1]
        self._cause_share = _share(rates, remaining)
        total = remaining[:, 0]
        self._exit_rate = total + (0 if dropout_rates is None else dropout_rates)
        self._event_share = None if dropout_rates is None else _share(total, self._exit_rate)
        if end is not None:
            self._exit_hazard = self._exit_rate * np.array(end)[:, None]
            self._exit_share = -np.expm1(-self._exit_hazard)
            self._exit_terms = truncated_sum_terms(self._exit_hazard).astype(self._precision)

    def totals(self, rows: Ints, at: Keys) -> tuple[Floats, Floats, Floats]:
        """Draw the number who leave before follow-up ends, their events, and the time at risk."""
        sizes: tuple[int, int] | Ints = self._sizes
        exits = patients = self._by_group(self._sizes, at)
        if self._own_sizes is not None:
            sizes = self._own_sizes[:, rows]
            exits = patients = sizes.astype(self._precision)
        score = self._scores(at, "time")
        if self._end is None:
            exposure = np.stack([gamma_quantile(score[g], sizes[g]) for g in (0, 1)])
            exposure /= self._exit_rate[:, rows].astype(self._precision)
        else:
            exits = binomial_quantile(self._scores(at, "exits"), exits, self._exit_share[:, rows])
            exposure = truncated_sum_quantile(score, exits, self._exit_terms[:, :, rows])
            self._sum_few_exits(exposure, exits, rows, at)
            exposure += patients - exits
            exposure *= self._by_group(self._end, at)
        events = exits
        if self._event_share is not None:
            events = binomial_quantile(
                self._scores(at, "events"), exits, self._event_share[:, rows]
            )
        return np.broadcast_to(exits, score.shape), np.broadcast_to(events, score.shape), exposure

    def cause(self, cause: int, remaining: Floats, rows: Ints, at: Keys) -> Floats:
        """Draw one cause's count from the events that the earlier causes left."""
        if cause == self._cause_share.shape[1] - 1:
            return remaining
        share = self._cause_share[:, cause].take(rows, axis=1)
        return binomial_quantile(self._scores(at, f"cause {cause}"), remaining, share)

    def all_counts(self, first: Floats, events: Floats, rows: Ints, at: Keys) -> Floats:
        """Complete the first cause's count to the counts of every cause, in double precision."""
        counts = [first]
        for cause in range(1, self._cause_share.shape[1]):
            events = events - counts[-1]
            counts.append(self.cause(cause, events, rows, at))
        return np.stack(counts, axis=1, dtype=float)

    def _scores(self, at: Keys, slot: str) -> Floats:
        return normal_pairs(at, slot).astype(self._precision, copy=False)

    def _by_group(self, pair: tuple[float, float], at: Keys) -> Floats:
        return np.array(pair, self._precision).reshape(2, *[1] * at.ndim)

    def _sum_few_exits(self, total: Floats, exits: Floats, rows: Ints, at: Keys) -> None:
        """Replace the expansion by a direct sum wherever it has too few terms to be accurate."""
        for group in (0, 1):
            few = np.flatnonzero(exits[group] < DIRECT_SUM_BELOW)
            if not few.size:
                continue
            counts = exits[group].take(few).astype(np.intp)
            owner = np.repeat(np.arange(few.size), counts)
            patient = np.arange(owner.size) - (np.cumsum(counts) - counts)[owner]
            keys = words(at.take(few), f"exit times {group}")
            law = np.broadcast_to(rows, at.shape)[np.unravel_index(few, at.shape)]
            level = uniforms(positions(keys[owner], patient), "exit time")
            level *= -self._exit_share[group, law][owner]
            sums = np.bincount(owner, np.log1p(level), few.size)
            total[group].put(few, _share(-sums, self._exit_hazard[group, law]))


def _share(part: Floats, whole: Floats) -> Floats:
    return np.divide(part, whole, out=np.zeros(part.shape), where=whole > 0)
