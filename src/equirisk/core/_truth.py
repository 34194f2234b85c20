"""What is true of a design: its distance on a method's scale, and the events it should yield."""

from functools import lru_cache
from typing import Any

import numpy as np

from equirisk._errors import InputError
from equirisk.core._design import Design, Groups, is_constant
from equirisk.core._hazards import Cause, as_hazard, parse_cause, plain_cause
from equirisk.core._incidence import incidence
from equirisk.core._quadrature import observed_probabilities
from equirisk.core._registry import find_method
from equirisk.core._simulation import Procedure
from equirisk.core._types import Floats

_ON_THE_MARGIN = 1e-9  # relative
_FARTHEST = 1e6  # multiples of the given difference


def true_gaps(test: str, groups: Groups, tau: float) -> Floats:
    method = find_method(test)
    return (
        method.gaps(np.array(groups), tau)
        if is_constant(groups)
        else method.varying_gaps(groups, tau)
    )


def true_distance(procedure: Procedure, groups: Groups, tau: float) -> float:
    gaps = true_gaps(procedure.test, groups, tau)
    return float(find_method(procedure.test).distance(gaps[:, None], procedure.margin)[0])


def hypothesis(distance: float, boundary: float) -> str:
    """Say where a true distance lies: "null", "margin" or "alternative"."""
    if abs(distance - boundary) <= _ON_THE_MARGIN * boundary:
        return "margin"
    return "null" if distance > boundary else "alternative"


def event_probabilities(design: Design) -> Floats:
    """The chance that a patient is seen to have each cause, shape (group, cause)."""
    censoring = design.censoring
    if design.needs_patients:
        return np.array([observed_probabilities(design.groups[g], censoring, g) for g in (0, 1)])
    rates = np.array(design.groups)
    exit_rate = rates.sum(axis=1) + np.array(censoring.rate or (0, 0))
    end = np.array(censoring.end or (np.inf, np.inf))
    return incidence(rates, exit_rate[:, None], end[:, None])


@lru_cache(maxsize=4096)
def at_distance(groups: Groups, distance: float, test: str, tau: float) -> Groups:
    """Move group 2 along the line from group 1 through it, until the distance is the one given."""
    from scipy.optimize import brentq  # slow to import, and most jobs never need it

    first, second = groups
    for a, b in zip(first, second, strict=True):
        if type(a) is not type(b) or len(as_hazard(a).jumps) != len(as_hazard(b).jumps):
            raise InputError(
                "each cause needs the same type of hazard, with as many pieces, in both groups. "
                "A constant is a Weibull of shape 1, or a Gompertz of shape 0."
            )

    def moved(share: float) -> Groups:
        return first, tuple(_between(a, b, share) for a, b in zip(first, second, strict=True))

    def reached(share: float) -> float:
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                return float(true_gaps(test, moved(share), tau).max())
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
