"""The point from which the calibrated test resamples, for any family of hazards."""

import numpy as np

from equirisk.core._data import Rows
from equirisk.core._types import Flags, Floats
from equirisk.core.parametric._likelihood import Likelihood
from equirisk.core.parametric._margin_fit import is_on_margin, onto_margin
from equirisk.core.parametric._model import Fit
from equirisk.core.parametric._scales import Scale


def pool_other_causes(
    fit: Fit, groups: tuple[Rows, Rows], scale: Scale, margin: float
) -> tuple[Fit, Flags]:
    """Give both groups the pooled estimate of each cause that a constrained fit has off the margin.

    That shifts the gap of the cause on the margin. So its two hazards are moved apart or together,
    about their mean, until it is there again. Return the fit, and whether that succeeded.
    """
    both = _together(groups)
    pooled = Likelihood(scale.model, [both]).estimate
    gaps, _ = scale.gaps(fit)
    is_binding = scale.model.cause_of_term[:, None] == np.take(scale.tested, gaps.argmax(axis=0))
    first_share = groups[0].exposure / both.exposure

    def with_others_pooled(rate: Floats, shape: Floats) -> Fit:
        return Fit(
            np.broadcast_to(np.where(is_binding, rate, pooled.rate), fit.rate.shape),
            np.broadcast_to(np.where(is_binding, shape, pooled.shape), fit.rate.shape),
        )

    def mean_of_groups(values: Floats) -> Floats:
        return first_share * values[0] + (1 - first_share) * values[1]

    equal = with_others_pooled(mean_of_groups(fit.rate), mean_of_groups(fit.shape))
    with np.errstate(all="ignore"):
        stretched = onto_margin(equal, with_others_pooled(fit.rate, fit.shape), scale, margin)
        return stretched, is_on_margin(stretched, scale, margin)


def _together(groups: tuple[Rows, Rows]) -> Rows:
    first, second = groups
    entry = None
    if first.entry is not None or second.entry is not None:
        entry = np.hstack([first.entry_or_zero, second.entry_or_zero])
    return Rows(np.hstack([first.exit, second.exit]), np.hstack([first.to, second.to]), entry)
