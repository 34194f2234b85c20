"""Count a bootstrap's hits and decide. A hit is a draw's statistic no larger than the data's."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from equirisk.core._cohort import following, starts_of_runs
from equirisk.core._limits import rejection_count
from equirisk.core._outcome import Outcome, Settings, require_finite
from equirisk.core._stopping import LOOK, stopping_rule
from equirisk.core._streams import positions
from equirisk.core._types import Flags, Floats, Ints, Keys

_BLOCK = 65_536  # draws at a time: enough to hide the cost of a NumPy call, few enough for cache
_ROWS = 1024  # replicates at a time; more would leave each too few draws in a block
_LEAST_SHARE = 1 / 6  # of a block; with fewer draws, a call costs more than the draws that it saves
_TIE = 1e-11  # statistics this close, relatively, differ by rounding alone

Resample = Callable[[Ints, Keys, Floats], Floats]
"""(replicates, stream positions, thresholds) to statistics of shape (draw, replicate).

The replicates are sorted, and one may be listed many times. Only the side of its threshold on which
a statistic lies must be right, so it may be rough or infinite. Under an infinite threshold it is
kept, and must be exact.
"""


def count_hits(
    statistic: Floats, resample: Resample, settings: Settings, keys: Keys, block: int | None = None
) -> Outcome:
    """The p-value is the share of hits; fewer than floor(alpha B) of them reject.

    Costly draws are made in a smaller `block`, which changes no result.
    """
    # A one-sided statistic may be negative, and a tie must count as a hit there too.
    threshold = require_finite("the statistic", statistic) * (1 + np.sign(statistic) * _TIE)
    block = block or _BLOCK
    _keep_temporaries_mapped()
    if settings.early_stopping and not settings.keep_draws:
        hits, draws, rejected = _count_until_settled(threshold, resample, settings, keys, block)
        return Outcome(statistic, hits / draws, rejected, draws)
    hits, kept = _count_all(threshold, resample, settings, keys, block)
    draws = np.full(len(keys), settings.bootstrap)
    rejected = hits < rejection_count(settings.alpha, settings.bootstrap)
    return Outcome(statistic, hits / draws, rejected, draws, bootstrap_statistics=kept)


def _count_all(
    threshold: Floats, resample: Resample, settings: Settings, keys: Keys, block: int
) -> tuple[Ints, Floats | None]:
    """Each replicate's hits in all B draws, and the draws' statistics if they are to be kept."""
    hits = np.zeros(len(keys), np.int64)
    kept = np.empty((len(keys), settings.bootstrap)) if settings.keep_draws else None
    needed_below = np.full(len(keys), np.inf) if settings.keep_draws else threshold
    for first_row in range(0, len(keys), _ROWS):
        rows = np.arange(first_row, min(first_row + _ROWS, len(keys)))
        count = max(block // rows.size, 1)
        for start in range(0, settings.bootstrap, count):
            stop = min(start + count, settings.bootstrap)
            at = positions(keys[rows], np.arange(start, stop)[:, None])
            statistics = _require_numbers(resample(rows, at, needed_below[rows]))
            hits[rows] += (statistics <= threshold[rows]).sum(axis=0)
            if kept is not None:
                kept[rows, start:stop] = statistics.T
            if settings.progress:
                settings.progress(stop, settings.bootstrap)
    return hits, kept


def _count_until_settled(
    threshold: Floats, resample: Resample, settings: Settings, keys: Keys, block: int
) -> tuple[Ints, Ints, Flags]:
    """Each replicate's hits and draws when its decision is settled, and whether it rejects.

    Draws past that point are wasted, and a call for few draws is slow. So the replicates queue for
    a place in a block, and each takes as many rounds of `LOOK` draws as it is likely to need.
    """
    limit = rejection_count(settings.alpha, settings.bootstrap)
    rule = stopping_rule(settings.bootstrap, limit, settings.decision_risk)
    hits, draws = np.zeros((2, len(keys)), np.int64)
    rejected = np.zeros(len(keys), bool)
    queue, room = np.arange(len(keys)), max(block // LOOK, 1)
    while queue.size:
        first = queue[:room]
        least = int(_LEAST_SHARE * room / queue.size)
        wanted = np.minimum(rule.rounds_ahead(draws[first] // LOOK, hits[first], least), room)
        served = np.searchsorted(np.cumsum(wanted), room, "right")

        # A column is one round of one replicate, and a replicate's rounds stand side by side.
        rows = np.sort(np.repeat(first[:served], wanted[:served]))
        columns, is_first = np.arange(len(rows)), starts_of_runs(rows)
        own_first_column = np.maximum.accumulate(is_first * columns)
        start = draws[rows] + LOOK * (columns - own_first_column)
        at = positions(positions(keys[rows], start), np.arange(LOOK)[:, None])
        hit = _require_numbers(resample(rows, at, threshold[rows])) <= threshold[rows]
        hit[settings.bootstrap % LOOK :, start + LOOK > settings.bootstrap] = False  # past the last
        new_hits = hit.sum(axis=0)
        hits_before = np.cumsum(new_hits) - new_hits
        hits_before += hits[rows] - hits_before[own_first_column]
        hits_after, rounds = hits_before + new_hits, start // LOOK + 1

        # Each replicate gets as far as its first round that settles it, or else its last.
        rejects = hits_after <= rule.few[rounds]
        settles = rejects | (hits_after >= rule.many[rounds])
        ends = np.flatnonzero(settles | following(is_first))
        ends = ends[starts_of_runs(rows[ends])]
        hits[rows[ends]] = np.minimum(hits_after[ends], limit)
        draws[rows[ends]] = np.minimum(start[ends] + LOOK, settings.bootstrap)
        rejected[rows[ends]] = rejects[ends]

        # Besag and Clifford (1991): the limit ends a test at the very draw that reaches it.
        at_limit = ends[hits_after[ends] >= limit]
        running = hits_before[at_limit] + hit[:, at_limit].cumsum(axis=0)
        draws[rows[at_limit]] = start[at_limit] + 1 + (running < limit).sum(axis=0)

        queue = np.append(queue[served:], rows[ends[~settles[ends]]])
        if settings.progress:
            settings.progress(int(draws[queue].min(initial=settings.bootstrap)), settings.bootstrap)
    return hits, draws, rejected


def _require_numbers(statistics: Floats) -> Floats:
    if np.isnan(statistics.min()):
        raise FloatingPointError("a bootstrap statistic is not a number")
    return statistics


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
