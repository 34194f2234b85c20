"""Transition probabilities under constant intensities, and the largest gap between two groups."""

import numpy as np

from equirisk.core._types import Floats, all_causes
from equirisk.core.question._estimand import Estimand
from equirisk.core.question._window import Window


def incidence(rate: Floats, total: Floats, time: Floats | float) -> Floats:
    """Probability of a cause with intensity `rate` by `time`, given the all-cause intensity."""
    total = -np.maximum(total, np.finfo(total.dtype).tiny)  # no events at all: 0, not 0 / 0
    return rate / total * np.expm1(total * time)


def rough_incidence(rate: Floats, total: Floats, time: float) -> Floats:
    """`incidence` to five digits, for a screen. In single precision `exp` is the faster by far."""
    exponent = total * -time
    if exponent.max() > -0.1:  # 1 - exp would lose too many digits
        return incidence(rate, total, time)
    return rate / total * (1 - np.exp(exponent))


def incidence_curves(rates: Floats, times: Floats) -> Floats:
    """Evaluate one pair of groups, shape (group, cause), at many times."""
    return incidence(rates[:, :, None], all_causes(rates)[:, None, None], times)


def probability_gaps(rates: Floats, estimand: Estimand) -> Floats:
    """Each cause's gap, at tau or at its worst, for an estimand whose window begins at 0."""
    at_tau = _gaps(rates, estimand.window.tau, estimand)
    if not estimand.summary.at_every_time:
        return at_tau
    early = _gaps(rates, _turning_points(rates, estimand.window.tau), estimand)
    return np.maximum(np.maximum(early, at_tau), 0)  # at time 0 every gap is 0


def times_of_gaps(rates: Floats, estimand: Estimand) -> Floats:
    """When each of `probability_gaps` is reached."""
    tau = estimand.window.tau
    at_tau = _gaps(rates, tau, estimand)
    if not estimand.summary.at_every_time:
        return np.full(at_tau.shape, tau)
    turning = _turning_points(rates, tau)
    early = _gaps(rates, turning, estimand)
    return np.where(np.maximum(early, at_tau) < 0, 0, np.where(early > at_tau, turning, tau))


def largest_gaps(rates: Floats, tau: float) -> Floats:
    """For each cause, the largest absolute difference between the groups' curves on [0, tau]."""
    return probability_gaps(rates, Estimand(Window(tau)))


def cause_gap(own: Floats, total: Floats, tau: float) -> tuple[Floats, Floats]:
    """One cause's largest gap and its time, from its own and the all-cause intensities."""
    turning = _turning_point(own, total, tau)
    early, late = (np.abs(np.subtract(*incidence(own, total, time))) for time in (turning, tau))
    return np.maximum(early, late), np.where(early > late, turning, tau)


def incidence_variance(own: Floats, total: Floats, exposure: Floats, time: Floats) -> Floats:
    """The delta-method variance of a fitted probability; each intensity has rate / exposure."""
    total = np.maximum(total, 1e-150)
    per_rate = -np.expm1(-total * time) / total
    through_total = own / total * (time * np.exp(-total * time) - per_rate)
    return ((per_rate + through_total) ** 2 * own + through_total**2 * (total - own)) / exposure


def _gaps(rates: Floats, time: Floats | float, estimand: Estimand) -> Floats:
    return estimand.gap(incidence(rates, all_causes(rates)[:, None], time))


def _turning_points(rates: Floats, tau: float) -> Floats:
    return _turning_point(rates, all_causes(rates), tau)


def _turning_point(rates: Floats, total: Floats, tau: float) -> Floats:
    """Find the one time at which a cause's two curves have equal slope, moved into [0, tau]."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        time = np.log(rates[1] / rates[0]) / (total[1] - total[0])
    return np.maximum(np.fmin(time, tau), 0)  # fmin also sends 0 / 0 to tau
