"""Steps 3 to 5 of Algorithm 1: resample from a null fit, count the small statistics, decide."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from equirisk.core._limits import rejection_count
from equirisk.core._sampler import SummarySampler
from equirisk.core._streams import positions
from equirisk.core._types import Floats, Ints, Keys, Outcome, Sample, Settings

_BLOCK = 65_536  # draws at a time: enough to hide the cost of a NumPy call, few enough for cache
_ROWS = 1024  # replicates at a time; more would leave each too few draws in a block
_TIE = 1e-11  # statistics this close, relatively, differ by rounding alone
_SCREEN_SLACK = 1e-5  # the screen works in single precision and must never discard a hit


@dataclass(frozen=True)
class Distance:
    """A test statistic, and a cheap lower bound on it."""

    between: Callable[[Floats, float], Floats]
    """(intensities, tau) to the statistic."""
    level: Callable[[Floats, Floats, float], Floats]
    """(the first cause's intensity, the all-cause intensity, tau) to a non-negative number for
    each group. The statistic is at least the difference of the two."""


def bootstrap_test(
    sample: Sample,
    statistic: Floats,
    null_rates: Floats,
    distance: Distance,
    settings: Settings,
    keys: Keys,
) -> Outcome:
    """Test every replicate against draws from its own null intensities.

    A hit is a bootstrap statistic no larger than the observed one. The screen looks at the
    first cause only, so the bootstrap is fastest when that is the cause on the margin.
    """
    sampler = SummarySampler(sample.sizes, null_rates, sample.dropout_rates, sample.end)
    threshold = statistic * (1 + _TIE)
    limit = rejection_count(settings.alpha, settings.bootstrap)
    stops = settings.early_stopping and not settings.keep_draws
    hits = np.zeros(len(keys), np.int64)
    draws = np.full(len(keys), settings.bootstrap)
    kept = np.empty((len(keys), settings.bootstrap)) if settings.keep_draws else None
    screen = np.full(len(keys), np.inf) if settings.keep_draws else threshold

    _keep_temporaries_mapped()
    for first_row in range(0, len(keys), _ROWS):
        rows, start = np.arange(first_row, min(first_row + _ROWS, len(keys))), 0
        while rows.size and start < settings.bootstrap:
            numbers = np.arange(start, min(start + max(_BLOCK // rows.size, 1), settings.bootstrap))
            at = positions(keys[rows], numbers[:, None])
            statistics = _resample(sampler, distance, settings.tau, rows, at, screen[rows])
            if kept is not None:
                kept[rows, start : start + len(numbers)] = statistics.T
            hit = statistics <= threshold[rows]
            earlier = hits[rows]
            hits[rows] += hit.sum(axis=0)
            if stops:  # Besag and Clifford (1991): stop at the draw that settles the decision
                settled = hits[rows] >= limit
                running = earlier[settled] + hit[:, settled].cumsum(axis=0)
                draws[rows[settled]] = start + 1 + (running < limit).sum(axis=0)
                hits[rows[settled]] = limit
                rows = rows[~settled]
            start += len(numbers)
    return Outcome(statistic, hits / draws, hits < limit, draws, bootstrap_statistics=kept)


def _resample(
    sampler: SummarySampler, distance: Distance, tau: float, rows: Ints, at: Keys, screen: Floats
) -> Floats:
    """Return statistics of shape (draw, replicate); infinite where they must exceed `screen`."""
    _, events, exposure = sampler.totals(rows[None], at)
    first = sampler.cause(0, events, rows[None], at)

    level = distance.level(first / exposure, events / exposure, tau)
    bound = np.abs(level[0] - level[1]) - _SCREEN_SLACK * (level[0] + level[1])
    close = np.flatnonzero(bound <= screen.astype(bound.dtype))

    first, events, exposure = (a.reshape(2, -1).take(close, 1) for a in (first, events, exposure))
    counts = sampler.all_counts(first, events, rows[close % len(rows)], at.take(close))
    statistics = np.full(at.shape, np.inf)
    statistics.put(close, distance.between(counts / exposure[:, None], tau))
    return statistics


def _keep_temporaries_mapped() -> None:
    """Once a large block is freed, glibc stops returning smaller ones to the system.

    Without this, a fifth of the time goes to faulting the same pages in again.
    """
    np.empty(30 * 2**20, np.uint8)


def critical_value(bootstrap_statistics: Floats, alpha: float) -> float:
    """Step 4: the floor(alpha B)-th smallest bootstrap statistic."""
    rank = rejection_count(alpha, len(bootstrap_statistics)) - 1
    return float(np.partition(bootstrap_statistics, rank)[rank])
