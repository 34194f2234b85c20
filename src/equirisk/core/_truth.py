"""What is true of a design: its distance on a method's scale, and the events it should yield."""

import numpy as np

from equirisk.core._incidence import incidence
from equirisk.core._registry import find_method
from equirisk.core._simulation import Design, Groups, Procedure
from equirisk.core._types import Floats

_ON_THE_MARGIN = 1e-9  # relative


def true_gaps(test: str, groups: Groups, tau: float) -> Floats:
    return find_method(test).gaps(np.array(groups), tau)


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
    rates, censoring = np.array(design.groups), design.censoring
    exit_rate = rates.sum(axis=1) + np.array(censoring.rate or (0, 0))
    end = np.array(censoring.end or (np.inf, np.inf))
    return incidence(rates, exit_rate[:, None], end[:, None])
