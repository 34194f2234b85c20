"""The law under which a method's type I error is simulated for one data set."""

from dataclasses import dataclass

from equirisk.core._data import Sample
from equirisk.core._method import Method, boundary, distance
from equirisk.core._types import Margin
from equirisk.core.boundary._resampled import FittedHazards
from equirisk.core.boundary._tilted_curves import TiltedCurves
from equirisk.core.parametric._bootstrap import ParametricMethod
from equirisk.core.truth._censoring import Censoring
from equirisk.core.truth._design import Design
from equirisk.core.truth._scenario import Hazards


@dataclass(frozen=True)
class NullLaw:
    design: Design
    on_boundary: bool  # false if the estimate lies inside the null hypothesis, and is used as it is
    replicates: int = 10_000
    hits: int = 50  # floor(alpha B) in the simulated tests; more would barely move their level


def null_law(
    method: Method, sample: Sample, censoring: Censoring, margin: Margin, tau: float
) -> NullLaw:
    """For a single data set that is testable, and a method that is on the window's own clock.

    A method with a model is simulated from its constrained fit, and one without from the patients'
    own curves, moved onto the margin. `censoring` is for the constant-hazard methods.
    """
    if not method.assumes:
        estimand = method.options.estimand(tau)
        curves = TiltedCurves(sample.patients, sample.causes, estimand, margin)
        return NullLaw(Design(curves, sample.sizes, Censoring()), curves.on_boundary)
    on_boundary = distance(method.estimated_gaps(sample, tau), margin).item() <= boundary(margin)
    if isinstance(method, ParametricMethod):
        null = method.null_fit(list(sample.patients), method.scale_for(sample.causes, tau), margin)
        design = Design(FittedHazards(null), sample.sizes, Censoring())
        return NullLaw(design, on_boundary, replicates=1000, hits=10)  # each draw refits patients
    rates = method.null_intensities(sample, margin, tau)
    assert rates is not None
    first, second = rates[..., 0].tolist()
    return NullLaw(
        Design(Hazards((tuple(first), tuple(second))), sample.sizes, censoring), on_boundary
    )
