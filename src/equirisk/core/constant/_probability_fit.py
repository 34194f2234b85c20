"""Step 2 of Algorithm 1 for transition probabilities: the best fit over all 2k branches."""

from collections.abc import Sequence

import numpy as np
from scipy.special import xlogy

from equirisk.core._types import Flags, Floats, all_causes
from equirisk.core.constant._branch import Branches, ascend, intensities, start_point
from equirisk.core.constant._incidence import largest_gaps

# A start is (time in mean event times, or inf for tau; the low group's share of the move).
_Start = tuple[float, float | None]
_MORE_STARTS: list[_Start] = [(time, share) for time in (np.inf, 1.0) for share in (0.0, 1.0)]
_SLOW_STARTS: list[_Start] = [
    (time, share)
    for time in (np.inf, 8, 4, 2, 1, 0.5, 0.2, 0.05)
    for share in (0, 0.25, 0.5, 0.75, 1)
]
_ONE_PEAK_BELOW = 0.75  # cumulative hazard at tau up to which one start is enough
_FAST_ITERATIONS, _SLOW_ITERATIONS = 60, 500
_TOLERANCE = 1e-10  # on the constraint, relative to the margin
_PROBLEMS_AT_ONCE = 8192  # keeps the solver's temporaries in cache


def fit_probability_margin(events: Floats, exposure: Floats, margin: float, tau: float) -> Floats:
    """Maximise the likelihood subject to distance = margin, for data whose distance is smaller."""
    exposure = exposure / tau
    step = max(_PROBLEMS_AT_ONCE // (2 * events.shape[1]), 1)
    rates = np.empty(events.shape)
    verified = np.empty(events.shape[2], bool)
    for start in range(0, len(verified), step):
        part = np.s_[..., start : start + step]
        rates[part], verified[part] = _best_branch(
            events[part], exposure[part], margin, _MORE_STARTS, _ONE_PEAK_BELOW, _FAST_ITERATIONS
        )
    verified &= np.abs(largest_gaps(rates, 1.0).max(axis=0) / margin - 1) <= _TOLERANCE
    if not verified.all():
        rates[..., ~verified] = _slow_fit(events[..., ~verified], exposure[..., ~verified], margin)
    return rates / tau


def fit_every_branch(
    events: Floats, exposure: Floats, margin: float, tau: float
) -> tuple[Floats, Floats]:
    """Return the intensities of each branch's cause, and the log-likelihood that it loses.

    Their shapes are (group, sign, cause, replicate) and that without the group. The sign says
    which group is the higher one.
    """
    step = max(_PROBLEMS_AT_ONCE // (2 * events.shape[1]), 1)
    rates, loss = np.empty((2, *events.shape)), np.empty(events.shape)
    for start in range(0, events.shape[2], step):
        part = np.s_[..., start : start + step]
        branches, point, value, _ = _climb_all(
            events[part],
            exposure[part] / tau,
            margin,
            _MORE_STARTS,
            _ONE_PEAK_BELOW,
            _FAST_ITERATIONS,
        )
        high, low = intensities(branches, point)[0].reshape(2, *loss[part].shape)
        rates[part] = np.array([[high[0], low[1]], [low[0], high[1]]]) / tau
        loss[part] = -value.reshape(high.shape)
    return rates, loss


def _slow_fit(events: Floats, exposure: Floats, margin: float) -> Floats:
    """Search from many starts, then retreat towards the estimate until the constraint is met.

    Any point of a branch has distance >= margin and the likelihood is concave in the
    intensities, so the retreat both succeeds and improves the fit.
    """
    outside, _ = _best_branch(events, exposure, margin, _SLOW_STARTS, 0.0, _SLOW_ITERATIONS)
    inside = events / exposure[:, None]
    for _ in range(60):
        middle = (inside + outside) / 2
        reached = largest_gaps(middle, 1.0).max(axis=0) >= margin
        inside, outside = np.where(reached, inside, middle), np.where(reached, middle, outside)
    if not np.all(np.abs(largest_gaps(outside, 1.0).max(axis=0) - margin) <= 1e-9):
        raise FloatingPointError("the constrained fit does not meet its constraint")
    return outside


def _best_branch(
    events: Floats,
    exposure: Floats,
    margin: float,
    more_starts: Sequence[_Start],
    one_peak_below: float,
    iterations: int,
) -> tuple[Floats, Flags]:
    """Return each replicate's best intensities, and whether the search for them converged."""
    _, causes, replicates = events.shape
    other = all_causes(events)[:, None] - events
    branches, point, value, converged = _climb_all(
        events, exposure, margin, more_starts, one_peak_below, iterations
    )
    each = np.arange(replicates)
    best = value.reshape(2 * causes, replicates).argmax(axis=0)
    winner = best * replicates + each
    fitted = np.stack(intensities(branches.take(winner), point.take(winner, 1)))
    own_rate, other_rate = np.where(best < causes, fitted, fitted[:, ::-1])
    cause = best % causes
    rest = other[:, cause, each][:, None]
    # Causes without a single event between them are interchangeable, so they share equally.
    proportion = np.where(rest > 0, events / np.maximum(rest, 1), 1 / max(causes - 1, 1))
    rates = proportion * other_rate[:, None]
    rates[:, cause, each] = own_rate
    return rates, np.logical_and.reduce(converged.reshape(2 * causes, replicates))


def _climb_all(
    events: Floats,
    exposure: Floats,
    margin: float,
    more_starts: Sequence[_Start],
    one_peak_below: float,
    iterations: int,
) -> tuple[Branches, Floats, Floats, Flags]:
    """Return all branches, with the point, log-likelihood ratio and convergence of each."""
    branches = Branches(
        _both_signs(events),
        _both_signs(all_causes(events)[:, None] - events),
        _both_signs(np.broadcast_to(exposure[:, None], events.shape)),
        margin,
        has_other_causes=events.shape[1] > 1,
    )
    point, value, converged = _solve(branches, more_starts, one_peak_below, iterations)
    counts = np.stack([branches.own, branches.other])
    unconstrained = xlogy(counts, counts / branches.exposure) - counts
    return branches, point, value - all_causes(all_causes(unconstrained)[None])[0], converged


def _solve(
    branches: Branches, more_starts: Sequence[_Start], one_peak_below: float, iterations: int
) -> tuple[Floats, Floats, Flags]:
    """Climb every branch; where curves level off before tau, a branch can have several peaks."""
    hazard = ((branches.own + branches.other + 1) / branches.exposure).max(axis=0)
    best = np.arange(len(hazard))
    rows = np.flatnonzero(hazard - np.log1p(-branches.margin) > one_peak_below)
    peaked = branches.take(rows)
    starts = [start_point(branches, np.ones(len(hazard)))] + [
        start_point(peaked, np.minimum(mean_times / hazard[rows], 1), low_share)
        for mean_times, low_share in (more_starts if rows.size else ())
    ]
    owner = np.append(best, np.tile(rows, len(more_starts)))
    point, value, converged = ascend(branches.take(owner), np.hstack(starts), iterations)
    climbs = np.vstack([rows, np.arange(len(best), len(owner)).reshape(len(more_starts), -1)])
    best[rows] = np.take_along_axis(climbs, value[climbs].argmax(axis=0)[None], axis=0)[0]
    return point.take(best, 1), value[best], converged[best]


def _both_signs(by_group: Floats) -> Floats:
    """Lay out (high or low, branch): first group 1 is the high one, then group 2."""
    return np.stack([by_group, by_group[::-1]], axis=1).reshape(2, -1)
