"""Count a bootstrap's hits and decide. A hit is a draw's statistic no larger than the data's."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from equirisk.core._limits import rejection_count
from equirisk.core._outcome import Outcome, Settings, require_finite
from equirisk.core._stopping import LOOK, Looks, looks
from equirisk.core._streams import positions
from equirisk.core._types import Flags, Floats, Ints, Keys

_BLOCK = 65_536  # draws at a time: enough to hide the cost of a NumPy call, few enough for cache
_ROWS = 1024  # replicates at a time; more would leave each too few draws in a block
_BETWEEN_LOOKS = 36_000  # draws at a time, where a look may end a test
_TIE = 1e-11  # statistics this close, relatively, differ by rounding alone

Resample = Callable[[Ints, Keys, Floats], Floats]
"""(replicates, stream positions, thresholds) to statistics of shape (draw, replicate).

A statistic that is known to exceed its replicate's threshold may be given as infinite.
"""


def count_hits(
    statistic: Floats,
    resample: Resample,
    settings: Settings,
    keys: Keys,
    draws_a_look: int = _BLOCK,
) -> Outcome:
    """The p-value is the share of hits; fewer than floor(alpha B) of them reject.

    Costly draws are made few at a time, which changes no result.
    """
    # A one-sided statistic may be negative, and a tie must count as a hit there too.
    threshold = require_finite("the statistic", statistic) * (1 + np.sign(statistic) * _TIE)
    limit = rejection_count(settings.alpha, settings.bootstrap)
    stops = settings.early_stopping and not settings.keep_draws
    hits = np.zeros(len(keys), np.int64)
    draws = np.full(len(keys), settings.bootstrap)
    kept = np.empty((len(keys), settings.bootstrap)) if settings.keep_draws else None
    needed_below = np.full(len(keys), np.inf) if settings.keep_draws else threshold

    plan = (
        looks(settings.bootstrap, limit, settings.decision_risk)
        if stops and settings.decision_risk
        else None
    )
    rejected = np.zeros(len(keys), bool)

    _keep_temporaries_mapped()
    at_once = _ROWS if plan is None else _BLOCK // LOOK
    for first_row in range(0, len(keys), at_once):
        rows, start = np.arange(first_row, min(first_row + at_once, len(keys))), 0
        while rows.size and start < settings.bootstrap:
            count = min(
                max(_BLOCK // rows.size, 1), max(draws_a_look, 8 * draws_a_look // rows.size)
            )
            if plan is not None:  # draws past the look that settles a test are wasted
                count = min(count, LOOK * max(round(_BETWEEN_LOOKS / LOOK / rows.size), 1))
            stop = min(start + count, settings.bootstrap)
            at = positions(keys[rows], np.arange(start, stop)[:, None])
            statistics = resample(rows, at, needed_below[rows])
            if np.isnan(statistics.min()):
                raise FloatingPointError("a bootstrap statistic is not a number")
            if kept is not None:
                kept[rows, start:stop] = statistics.T
            hit = statistics <= threshold[rows]
            earlier = hits[rows]
            hits[rows] += hit.sum(axis=0)
            if stops:  # Besag and Clifford (1991): stop at the draw that settles the decision
                settled = hits[rows] >= limit
                running = earlier[settled] + hit[:, settled].cumsum(axis=0)
                draws[rows[settled]] = start + 1 + (running < limit).sum(axis=0)
                hits[rows[settled]] = limit
                if plan is not None:
                    settled |= _settle_at_looks(
                        plan, hit, earlier, start, rows, hits, draws, rejected
                    )
                rows = rows[~settled]
            start = stop
            if settings.progress:
                settings.progress(start, settings.bootstrap)
    rejected |= (hits < limit) & (draws == settings.bootstrap)
    return Outcome(statistic, hits / draws, rejected, draws, bootstrap_statistics=kept)


def _settle_at_looks(
    plan: Looks,
    hit: Flags,
    earlier: Ints,
    start: int,
    rows: Ints,
    hits: Ints,
    draws: Ints,
    rejected: Flags,
) -> Flags:
    """Record the first look in this block that settles a row, unless it has stopped before that."""
    settled, so_far, counted = np.zeros(len(rows), bool), earlier.copy(), 0
    for look in range(*np.searchsorted(plan.draws, [start, start + len(hit)], "right")):
        made = plan.draws[look]
        so_far += hit[counted : made - start].sum(axis=0)
        counted, few = made - start, so_far <= plan.few[look]
        now = np.flatnonzero((few | (so_far >= plan.many[look])) & (draws[rows] > made))
        hits[rows[now]], draws[rows[now]], rejected[rows[now]] = so_far[now], made, few[now]
        settled[now] = True
    return settled


def never_at_the_margin(outcome: Outcome, margin: float) -> Outcome:
    """An estimate at or above the margin is no evidence of similarity, whatever the draws say."""
    inside = outcome.statistic < margin
    p_value = np.where(inside, outcome.p_value, 1.0)
    return replace(outcome, p_value=p_value, rejected=outcome.rejected & inside)


def critical_value(bootstrap_statistics: Floats, alpha: float) -> float:
    """The floor(alpha B)-th smallest bootstrap statistic."""
    rank = rejection_count(alpha, len(bootstrap_statistics)) - 1
    return float(np.partition(bootstrap_statistics, rank)[rank])


def _keep_temporaries_mapped() -> None:
    """Once a large block is freed, glibc stops returning smaller ones to the system.

    Without this, a fifth of the time goes to faulting the same pages in again.
    """
    np.empty(30 * 2**20, np.uint8)
