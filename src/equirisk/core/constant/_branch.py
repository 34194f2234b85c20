"""Maximise the likelihood on one branch of the probability constraint, for many problems at once.

On a branch, one cause's probability P in the "high" group exceeds that in the "low" group by the
margin at some time t <= tau. The other causes keep their proportions, so they act as one. Write
1 - P = exp(-s) and the all-cause cumulative hazard as u = s + z. Three coordinates then describe
every feasible model, and the constraint holds by construction:

    x >= 0        s = x - log(1 - margin) in the high group, P = (1 - margin)(1 - e^-x) in the low
    z >= 0        one for each group

Given them, the best t has a closed form. Time is in units of tau; axis 0 is (high, low).
"""

from dataclasses import dataclass, replace

import numpy as np

from equirisk.core._types import Flags, Floats, Ints

ZERO = 1e-30  # stands for a coordinate on its bound, where logarithms must stay finite


@dataclass(frozen=True)
class Branches:
    own: Floats  # events of the branch's cause
    other: Floats  # events of all other causes
    exposure: Floats
    margin: float
    has_other_causes: bool
    only_at_tau: bool = False  # the constraint is on the gap at tau, so t is not free

    def take(self, rows: Ints) -> "Branches":
        own, other, exposure = (a.take(rows, 1) for a in (self.own, self.other, self.exposure))
        return replace(self, own=own, other=other, exposure=exposure)


def start_point(branches: Branches, time: Floats, low_share: float | None = None) -> Floats:
    """Open the observed gap at `time` to the margin.

    The low group makes `low_share` of the move; by default, its share of the gap's variance.
    """
    own, other = branches.own + 0.25, branches.other + 0.25 * branches.has_other_causes
    hazard = (own + other) / branches.exposure * time
    probability = own / (own + other) * -np.expm1(-hazard)
    variance = (probability * (1 - probability) + 1e-9) * probability / own
    share = variance[1] / (variance[0] + variance[1]) if low_share is None else low_share
    low = probability[1] - share * (branches.margin - probability[0] + probability[1])
    room = 1 - branches.margin
    low = np.clip(low, 0.05 * np.minimum(probability[1], room), 0.98 * room)
    rest = np.maximum(hazard + np.log1p(-np.minimum(probability, 1 - 1e-12)), 1e-3 * hazard)
    # A rate with no events stays 0 unless raising it widens the gap.
    free = np.stack(
        [
            branches.own[1] > 0,
            branches.other[0] > 0,
            (branches.other[1] > 0) | ((branches.own[1] > 0) & branches.has_other_causes),
        ]
    )
    return np.where(free, np.stack([-np.log1p(-low / room), rest[0], rest[1]]), ZERO)


def ascend(branches: Branches, point: Floats, iterations: int) -> tuple[Floats, Floats, Flags]:
    """Climb by damped Newton steps. Return the points, log-likelihoods and whether they converged.

    Every problem follows its own path and stops by its own rule, whatever else is in the batch.
    """
    final, final_value = point.copy(), np.empty(point.shape[1])
    converged = np.zeros(point.shape[1], bool)
    rows = np.arange(point.shape[1])
    value, step, gain = _newton_step(branches, point)
    for _ in range(iterations):
        trial = np.maximum(point * np.maximum(1 + step, 0.01), ZERO)
        trial_value, trial_step, trial_gain = _newton_step(branches, trial)
        rounding = 1e-14 * (np.abs(value) + _both(branches.own + branches.other) + 1)
        better = trial_value >= value - rounding
        done = gain < 1e-10 + rounding  # the step just tried was the final polish
        point, value = np.where(better, trial, point), np.where(better, trial_value, value)
        step, gain = np.where(better, trial_step, step / 4), np.where(better, trial_gain, gain)
        if done.any():
            stop, go = np.flatnonzero(done), np.flatnonzero(~done)
            final[:, rows[stop]], final_value[rows[stop]] = point.take(stop, 1), value[stop]
            converged[rows[stop]] = True
            rows, point, value, step, gain = (
                a.take(go, -1) for a in (rows, point, value, step, gain)
            )
            branches = branches.take(go)
            if not rows.size:
                break
    final[:, rows], final_value[rows] = point, value
    return final, final_value, converged


def intensities(branches: Branches, point: Floats) -> tuple[Floats, Floats]:
    """Return the intensity of the branch's cause and that of all others together."""
    point = np.where(point > ZERO, point, 0)
    probability, s, u, time = _model(branches, point)
    per_probability = np.divide(u, -np.expm1(-u), out=np.ones_like(u), where=u > 0) / time
    return probability * per_probability, np.exp(-s) * -np.expm1(-point[1:]) * per_probability


def _model(branches: Branches, point: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    margin = branches.margin
    low = (margin - 1) * np.expm1(-point[0])
    s = np.stack([point[0] - np.log1p(-margin), -np.log1p(-low)])
    u = s + point[1:]
    if branches.only_at_tau:
        time = np.ones(len(low))
    else:
        expected = _both(u * branches.exposure)
        time = expected / np.maximum(_both(branches.own + branches.other), expected)
    return np.stack([low + margin, low]), s, u, time


def _newton_step(branches: Branches, point: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the log-likelihood, a relative step uphill, and the gain that step predicts."""
    own, other, exposure = branches.own, branches.other, branches.exposure
    events = own + other
    probability, s, u, time = _model(branches, point)
    reached_z, reached_u = -np.expm1(-point[1:]), -np.expm1(-u)
    value = _both(
        own * np.log(probability)
        + other * (np.log(reached_z) - s)
        + events * np.log(u / (reached_u * time))
        - u * exposure / time
    )

    # d/dy log(1 - e^-y) is the odds e^-y / (1 - e^-y), whose own slope is -odds (1 + odds).
    survivor = (1 - branches.margin) * np.exp(-point[0])
    odds_x, odds_z, odds_u = survivor / probability, 1 / reached_z - 1, 1 / reached_u - 1
    slope_u = events * (1 / u - odds_u) - exposure / time
    bend_u = events * (1 / (u * u) - odds_u * (1 + odds_u))  # bends are minus second derivatives
    follow = survivor / (survivor + branches.margin)  # d s_low / d x
    slope_s = slope_u - other
    gradient = np.empty_like(point)
    gradient[0] = _both(own * odds_x) + slope_s[0] + follow * slope_s[1]
    gradient[1:] = other * odds_z + slope_u

    # Where t is interior it moves with the coordinates, which flattens the likelihood.
    flatten = (time < 1) / (time * time * np.maximum(_both(events), 1))
    exposure_x = exposure[0] + follow * exposure[1]
    diagonal = np.empty_like(point)
    diagonal[0] = (
        _both(own * odds_x * (1 + odds_x))
        + bend_u[0]
        + follow * (follow * bend_u[1] + (1 - follow) * slope_s[1])
        - flatten * exposure_x * exposure_x
    )
    diagonal[1:] = other * odds_z * (1 + odds_z) + bend_u - flatten * exposure * exposure
    with_x = (
        bend_u[0] - flatten * exposure_x * exposure[0],
        follow * bend_u[1] - flatten * exposure_x * exposure[1],
        -flatten * exposure[0] * exposure[1],
    )

    # Scaling after Coleman and Li (1996) keeps steps inside the bounds and still converges fast.
    scale = point * (point > ZERO)
    gradient *= scale
    diagonal = diagonal * scale * scale + np.maximum(-gradient, 0)
    step = _solve_uphill(
        diagonal,
        with_x[0] * scale[0] * scale[1],
        with_x[1] * scale[0] * scale[2],
        with_x[2] * scale[1] * scale[2],
        gradient,
    )
    gain = gradient[0] * step[0] + _both(gradient[1:] * step[1:])
    step /= np.maximum(np.abs(step).max(axis=0) / 2, 1)
    return value, step, gain


def _solve_uphill(diagonal: Floats, a01: Floats, a02: Floats, a12: Floats, rhs: Floats) -> Floats:
    """Solve a symmetric 3 x 3 system by elimination, with every pivot forced positive."""
    floor = 1e-10 * np.abs(diagonal) + 1e-100
    pivot2 = np.abs(diagonal[2]) + floor[2]
    l02, l12 = a02 / pivot2, a12 / pivot2
    pivot1 = np.maximum(np.abs(diagonal[1] - l12 * a12), floor[1])
    coupling = a01 - l12 * a02
    l01 = coupling / pivot1
    pivot0 = np.maximum(np.abs(diagonal[0] - l02 * a02 - l01 * coupling), floor[0])
    reduced1 = rhs[1] - l12 * rhs[2]
    step0 = (rhs[0] - l02 * rhs[2] - l01 * reduced1) / pivot0
    step1 = reduced1 / pivot1 - l01 * step0
    return np.stack([step0, step1, rhs[2] / pivot2 - l02 * step0 - l12 * step1])


def _both(by_group: Floats) -> Floats:
    return by_group[0] + by_group[1]
