"""Step 2 of Algorithm 1 for transition probabilities: the best fit over all branches.

A branch is a cause that is tested and a group in which it may be the higher. For the paper's
distance there are 2k. Inside this module, time is in units of tau.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import xlogy

from equirisk.core._types import Flags, Floats, Ints, all_causes
from equirisk.core.constant._branch import Branches, ascend, intensities, start_point
from equirisk.core.constant._incidence import probability_gaps
from equirisk.core.question._estimand import Estimand
from equirisk.core.question._window import Window

# A start is (time in mean event times, or inf for tau; the low group's share of the move).
_Start = tuple[float, float | None]


@dataclass(frozen=True)
class _Effort:
    more_starts: Sequence[_Start]
    one_peak_below: float  # cumulative hazard at tau up to which one start is enough
    iterations: int


_FAST = _Effort([(time, share) for time in (np.inf, 1.0) for share in (0.0, 1.0)], 0.75, 60)
_SLOW = _Effort(
    [
        (time, share)
        for time in (np.inf, 8, 4, 2, 1, 0.5, 0.2, 0.05)
        for share in (0, 0.25, 0.5, 0.75, 1)
    ],
    0.0,
    500,
)
_TOLERANCE = 1e-10  # on the constraint, relative to the margin
_PROBLEMS_AT_ONCE = 16_384  # enough to hide the cost of a NumPy call in the last few steps


def fit_probability_margin(
    events: Floats, exposure: Floats, margin: float, estimand: Estimand
) -> Floats:
    """Maximise the likelihood subject to distance = margin, for data whose distance is smaller."""
    tau = estimand.window.tau
    exposure, estimand = exposure / tau, replace(estimand, window=Window(1.0))
    step = max(_PROBLEMS_AT_ONCE // (2 * events.shape[1]), 1)
    rates = np.empty(events.shape)
    verified = np.empty(events.shape[2], bool)
    for start in range(0, len(verified), step):
        part = np.s_[..., start : start + step]
        rates[part], verified[part] = _best_branch(
            events[part], exposure[part], margin, estimand, _FAST
        )
    verified &= np.abs(_distance(rates, estimand) / margin - 1) <= _TOLERANCE
    if not verified.all():
        again = np.s_[..., ~verified]
        rates[again] = _slow_fit(events[again], exposure[again], margin, estimand)
    return rates / tau


def fit_every_branch(
    events: Floats, exposure: Floats, margin: float, tau: float
) -> tuple[Floats, Floats]:
    """For the paper's distance: each branch's cause's intensities, and the log-likelihood lost.

    Their shapes are (group, sign, cause, replicate) and that without the group. The sign says
    which group is the higher one.
    """
    step = max(_PROBLEMS_AT_ONCE // (2 * events.shape[1]), 1)
    rates, loss = np.empty((2, *events.shape)), np.empty(events.shape)
    for start in range(0, events.shape[2], step):
        part = np.s_[..., start : start + step]
        branches, point, value, _ = _climb_all(
            events[part], exposure[part] / tau, margin, Estimand(Window(1.0)), _FAST
        )
        high, low = intensities(branches, point)[0].reshape(2, *loss[part].shape)
        rates[part] = np.array([[high[0], low[1]], [low[0], high[1]]]) / tau
        loss[part] = -value.reshape(high.shape)
    return rates, loss


def _distance(rates: Floats, estimand: Estimand) -> Floats:
    return probability_gaps(rates, estimand)[estimand.tested(rates.shape[1])].max(axis=0)


def _slow_fit(events: Floats, exposure: Floats, margin: float, estimand: Estimand) -> Floats:
    """Search from many starts, then retreat towards the estimate until the constraint is met.

    Any point of a branch has distance >= margin and the likelihood is concave in the
    intensities, so the retreat both succeeds and improves the fit.
    """
    outside, _ = _best_branch(events, exposure, margin, estimand, _SLOW)
    inside = events / exposure[:, None]
    for _ in range(60):
        middle = (inside + outside) / 2
        reached = _distance(middle, estimand) >= margin
        inside, outside = np.where(reached, inside, middle), np.where(reached, middle, outside)
    if not np.all(np.abs(_distance(outside, estimand) - margin) <= 1e-9):
        raise FloatingPointError("the constrained fit does not meet its constraint")
    return outside


def _best_branch(
    events: Floats, exposure: Floats, margin: float, estimand: Estimand, effort: _Effort
) -> tuple[Floats, Flags]:
    """Return each replicate's best intensities, and whether the search for them converged."""
    _, causes, replicates = events.shape
    other = all_causes(events)[:, None] - events
    branches, point, value, converged = _climb_all(events, exposure, margin, estimand, effort)
    each = np.arange(replicates)
    best = value.reshape(-1, replicates).argmax(axis=0)
    winner = best * replicates + each
    high_group, cause = (index[best] for index in _branches(estimand, causes))
    fitted = np.stack(intensities(branches.take(winner), point.take(winner, 1)))
    own_rate, other_rate = np.where(high_group == 0, fitted, fitted[:, ::-1])
    rest = other[:, cause, each][:, None]
    # Causes without a single event between them are interchangeable, so they share equally.
    proportion = np.where(rest > 0, events / np.maximum(rest, 1), 1 / max(causes - 1, 1))
    rates = proportion * other_rate[:, None]
    rates[:, cause, each] = own_rate
    return rates, np.logical_and.reduce(converged.reshape(-1, replicates))


def _branches(estimand: Estimand, causes: int) -> tuple[Ints, Ints]:
    """The higher group and the cause of each branch."""
    high_groups, tested = estimand.side.higher_groups, estimand.tested(causes)
    return np.repeat(high_groups, len(tested)), np.tile(tested, len(high_groups))


def _climb_all(
    events: Floats, exposure: Floats, margin: float, estimand: Estimand, effort: _Effort
) -> tuple[Branches, Floats, Floats, Flags]:
    """Return all branches, with the point, log-likelihood ratio and convergence of each."""
    high_group, cause = _branches(estimand, events.shape[1])

    def as_high_and_low(by_group_and_cause: Floats) -> Floats:
        return by_group_and_cause[[high_group, 1 - high_group], cause].reshape(2, -1)

    branches = Branches(
        as_high_and_low(events),
        as_high_and_low(all_causes(events)[:, None] - events),
        as_high_and_low(np.broadcast_to(exposure[:, None], events.shape)),
        margin,
        has_other_causes=events.shape[1] > 1,
        only_at_tau=not estimand.summary.at_every_time,
    )
    point, value, converged = _solve(branches, effort)
    counts = np.stack([branches.own, branches.other])
    unconstrained = xlogy(counts, counts / branches.exposure) - counts
    return branches, point, value - all_causes(all_causes(unconstrained)[None])[0], converged


def _solve(branches: Branches, effort: _Effort) -> tuple[Floats, Floats, Flags]:
    """Climb every branch; where curves level off before tau, a branch can have several peaks."""
    more_starts = effort.more_starts
    hazard = ((branches.own + branches.other + 1) / branches.exposure).max(axis=0)
    best = np.arange(len(hazard))
    rows = np.flatnonzero(hazard - np.log1p(-branches.margin) > effort.one_peak_below)
    peaked = branches.take(rows)
    starts = [start_point(branches, np.ones(len(hazard)))] + [
        start_point(peaked, np.minimum(mean_times / hazard[rows], 1), low_share)
        for mean_times, low_share in (more_starts if rows.size else ())
    ]
    owner = np.append(best, np.tile(rows, len(more_starts)))
    point, value, converged = ascend(branches.take(owner), np.hstack(starts), effort.iterations)
    climbs = np.vstack([rows, np.arange(len(best), len(owner)).reshape(len(more_starts), -1)])
    best[rows] = np.take_along_axis(climbs, value[climbs].argmax(axis=0)[None], axis=0)[0]
    return point.take(best, 1), value[best], converged[best]
