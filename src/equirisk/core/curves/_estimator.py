"""Estimate the curves of two cohorts."""

from collections.abc import Sequence

from equirisk.core._cohort import Cohort
from equirisk.core.curves._dependent_curves import DependentCurves
from equirisk.core.curves._estimates import Curves
from equirisk.core.curves._general_curves import GeneralCurves
from equirisk.core.curves._plain_curves import PlainCurves
from equirisk.core.curves._sandwich import Population
from equirisk.core.question._window import Window


def aalen_johansen(
    cohorts: Sequence[Cohort], window: Window, population: Population | None = None
) -> Curves:
    """The curves of two cohorts that the window has selected.

    The data choose the path, and the options do not. So weights of 1, or competing risks that are
    written as stays, give exactly the plain result.
    """
    if population is not None:
        return DependentCurves(cohorts, window, population)
    first, second = cohorts
    if first.is_plain and second.is_plain:
        return PlainCurves((first.rows, second.rows), window)
    return GeneralCurves(cohorts, window)
