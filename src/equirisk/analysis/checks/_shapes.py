"""Find a hazard whose best shape lies beyond the range in which it can be computed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from equirisk.core.parametric._families import FAMILIES
from equirisk.core.parametric._likelihood import Likelihood


@dataclass(frozen=True)
class ShapeAtLimit:
    family: str
    group: str
    cause: str
    limit: float  # as a job would spell the shape


def shape_at_limit(
    likelihood: Likelihood, families: Sequence[str], groups: Sequence[str], causes: Sequence[str]
) -> ShapeAtLimit | None:
    """The first such shape in one data set. `families` has a name for each cause."""
    flagged = np.argwhere(likelihood.is_at_limit[..., 0])
    if not len(flagged):
        return None
    group, term = flagged[0]
    cause = likelihood.model.cause_of_term[term]
    hazard = likelihood.model.as_in_a_job(likelihood.estimate, 0)[group][cause]
    return ShapeAtLimit(
        FAMILIES[families[cause]].title, groups[group], causes[cause], hazard["shape"]
    )
