"""A scenario's true distance, and moving a scenario to a chosen one."""

from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from equirisk._errors import InputError
from equirisk.core._options import Options
from equirisk.core._types import Floats
from equirisk.core.constant._incidence import largest_gaps
from equirisk.core.question._contrast import DIFFERENCE
from equirisk.core.question._estimand import TWO_SIDED, Estimand
from equirisk.core.question._ties import SINGLE_PRECISION
from equirisk.core.truth._hazards import Cause, as_hazard, parse_cause, plain_cause
from equirisk.core.truth._quadrature import cumulative_incidence, intensity_gaps, largest, mesh_for
from equirisk.core.truth._scenario import Hazards, Scenario

_ON_THE_MARGIN = 1e-9  # relative
_FARTHEST = 1e6  # multiples of the given difference


@lru_cache(maxsize=4096)
def true_gaps(scenario: Scenario, scale: str, options: Options, tau: float) -> Floats:
    """The gap of each cause that is tested."""
    estimand = options.estimand(tau)
    if scale == "intensity":
        assert isinstance(scenario, Hazards)
        gaps = _gaps_in_intensity(scenario, options.time_range or (estimand.window.origin, tau))
    else:
        gaps = _gaps_in_probability(scenario, estimand)
    return gaps[estimand.tested(scenario.causes)]


def hypothesis(distance: float, boundary: float) -> str:
    """Say where a true distance lies: "null", "margin", "alternative" or "unknown"."""
    if np.isnan(distance):
        return "unknown"
    if abs(distance - boundary) <= _ON_THE_MARGIN * abs(boundary):
        return "margin"
    return "null" if distance > boundary else "alternative"


def _gaps_in_intensity(scenario: Hazards, time_range: tuple[float, ...]) -> Floats:
    rates = scenario.rates
    if rates is None:
        return intensity_gaps(scenario.groups, *time_range)
    return abs(rates[0] - rates[1])


def _gaps_in_probability(scenario: Scenario, estimand: Estimand) -> Floats:
    rates, window = scenario.rates, estimand.window
    has_closed_form = estimand.summary.at_every_time and estimand.side is TWO_SIDED
    if (
        rates is not None
        and has_closed_form
        and estimand.contrast is DIFFERENCE
        and not window.origin
    ):
        return largest_gaps(rates, window.tau)
    jumps = scenario.jumps(window.tau)
    if jumps is not None:
        return _gaps_of_steps(scenario, jumps, estimand)
    assert isinstance(scenario, Hazards)
    return _gaps_of_hazards(scenario, estimand)


def _gaps_of_steps(scenario: Scenario, jumps: Floats, estimand: Estimand) -> Floats:
    window = estimand.window
    starts = np.append(window.origin, jumps[jumps > window.origin * (1 + SINGLE_PRECISION)])
    curves = np.array([scenario.incidence(group, starts) for group in (0, 1)])
    if window.landmark is not None:
        before = curves[..., :1]
        curves = (curves - before) / _event_free(before)
    return estimand.gaps_of_steps(curves, starts)


def _gaps_of_hazards(scenario: Hazards, estimand: Estimand) -> Floats:
    window, groups = estimand.window, scenario.groups
    before = np.array([scenario.incidence(group, np.array([window.origin])) for group in (0, 1)])
    event_free = _event_free(before)
    weight = partial(estimand.summary.weight_of_events, window=window)

    def curves(mesh: Floats) -> Floats:
        by_group = [cumulative_incidence(groups[g], mesh, weight) / event_free[g] for g in (0, 1)]
        return estimand.all_oriented(np.array(by_group))

    mesh = mesh_for((*groups[0], *groups[1]), window.tau, [window.origin])
    mesh = mesh[mesh >= window.origin]
    if estimand.summary.at_every_time:
        return largest(
            lambda mesh: estimand.contrast.value(curves(mesh)[::-1]), mesh, estimand.excess
        )
    return estimand.gap(curves(mesh)[..., -1])


def _event_free(incidence: Floats) -> Floats:
    event_free = 1 - incidence.sum(axis=1, keepdims=True)
    if event_free.min() < 1e-6:
        raise InputError("almost no patient is free of events at the landmark. Set it earlier.")
    return event_free


@lru_cache(maxsize=4096)
def at_distance(
    scenario: Hazards, distance: float, scale: str, options: Options, tau: float
) -> Hazards:
    """Move group 2 along the line from group 1 through it, until the distance is the one given."""
    from scipy.optimize import brentq  # slow to import, and most jobs never need it

    first, second = scenario.groups
    if not distance:
        return replace(scenario, groups=(first, first))
    for a, b in zip(first, second, strict=True):
        if type(a) is not type(b) or len(as_hazard(a).jumps) != len(as_hazard(b).jumps):
            raise InputError(
                "each cause needs the same type of hazard, with as many pieces, in both groups. "
                "A constant is a Weibull of shape 1, or a Gompertz of shape 0."
            )

    def moved(share: float) -> Hazards:
        causes = tuple(_between(a, b, share) for a, b in zip(first, second, strict=True))
        return replace(scenario, groups=(first, causes))

    def reached(share: float) -> float:
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                return float(true_gaps(moved(share), scale, options, tau).max())
        except InputError:  # a parameter has left its range
            return np.inf

    # Bracket the distance, backing off from shares at which the hazards stop being valid.
    low, high, invalid = 0.0, 2.0**-4, _FARTHEST
    while not distance <= (found := reached(high)) < np.inf:
        low, invalid = (high, invalid) if found < distance else (low, high)
        high = min(2 * high, (low + invalid) / 2)
        if invalid - low < 1e-9 * max(invalid, 1):
            raise InputError(
                f"{distance:g} cannot be reached along the line from group1 through group2, which "
                f"ends at a distance of {reached(low):.4g}. Give group2 another direction."
            )
    share = brentq(lambda share: reached(share) - distance, low, high, xtol=1e-300, rtol=1e-14)
    return moved(float(f"{share:.11g}"))  # so that rounding does not key other random streams


def _between(first: Cause, second: Cause, share: float) -> Cause:
    def mix(a: Any, b: Any) -> Any:
        return np.add(a, share * np.subtract(b, a)).tolist()

    a, b = plain_cause(first), plain_cause(second)
    if not isinstance(a, dict):
        return parse_cause(mix(a, b))
    return parse_cause({key: a[key] if key == "type" else mix(a[key], b[key]) for key in a})
