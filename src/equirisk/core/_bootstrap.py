"""Steps 3 to 5 of Algorithm 1: resample from a null fit, count the small statistics, decide."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from equirisk.core._limits import rejection_count
from equirisk.core._sampler import SummarySampler
from equirisk.core._streams import positions
from equirisk.core._types import Floats, Ints, Keys, Outcome, Sample, Settings

_BLOCK = 32_768  # draws at a time: the temporaries stay in cache
_STAGE_GROWTH = 1.5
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

    active = np.arange(len(keys))
    for stage in _stages(limit if stops else settings.bootstrap, settings.bootstrap):
        step = max(_BLOCK // len(stage), 1)
        for start in range(0, len(active), step):
            block = active[start : start + step]
            rows, numbers, values = _resample(
                sampler, distance, settings.tau, keys, screen, block, stage
            )
            if kept is not None:
                kept[rows, numbers] = values
            hit = np.flatnonzero(values <= threshold[rows])
            rows, numbers = rows[hit], numbers[hit]
            first_hit = np.searchsorted(rows, block)
            earlier = hits[block]
            hits[block] += np.searchsorted(rows, block, "right") - first_hit
            if stops:  # Besag and Clifford (1991): stop at the draw that settles the decision
                settled = hits[block] >= limit
                draws[block[settled]] = numbers[(first_hit + limit - earlier - 1)[settled]] + 1
                hits[block[settled]] = limit
        if stops:
            active = active[hits[active] < limit]
    return Outcome(statistic, hits / draws, hits < limit, draws, bootstrap_statistics=kept)


def _stages(first: int, total: int) -> Iterator[Ints]:
    """Split the draws into growing runs. The split affects speed and never a result."""
    start = 0
    while start < total:
        stop = min(int(max(start, first) * _STAGE_GROWTH) + 1, start + _BLOCK, total)
        yield np.arange(start, stop)
        start = stop


def _resample(
    sampler: SummarySampler,
    distance: Distance,
    tau: float,
    keys: Keys,
    screen: Floats,
    block: Ints,
    stage: Ints,
) -> tuple[Ints, Ints, Floats]:
    """Return replicate, draw number and statistic of every draw that may be within `screen`."""
    rows = block[:, None]
    at = positions(keys[rows], stage)
    _, events, exposure = sampler.totals(rows, at)
    first = sampler.cause(0, events, rows, at)

    level = distance.level(first / exposure, events / exposure, tau)
    bound = np.abs(level[0] - level[1]) - _SCREEN_SLACK * (level[0] + level[1])
    close = np.flatnonzero(bound <= screen[rows].astype(bound.dtype))

    row, column = np.divmod(close, len(stage))
    first, events, exposure = (a.reshape(2, -1).take(close, 1) for a in (first, events, exposure))
    counts = sampler.all_counts(first, events, block[row], at.take(close))
    counts /= exposure[:, None]
    return block[row], stage[column], distance.between(counts, tau)


def critical_value(bootstrap_statistics: Floats, alpha: float) -> float:
    """Step 4: the floor(alpha B)-th smallest bootstrap statistic."""
    rank = rejection_count(alpha, len(bootstrap_statistics)) - 1
    return float(np.partition(bootstrap_statistics, rank)[rank])
