"""How large a gap chance alone would open."""

from dataclasses import replace

import numpy as np

from equirisk.core._data import Sample
from equirisk.core._method import Method
from equirisk.core._types import Floats
from equirisk.core.constant._incidence import probability_gaps
from equirisk.core.question._estimand import TWO_SIDED


def sampling_noise(method: Method, sample: Sample, tau: float) -> Floats:
    """For each group and tested cause, the gap that one more standard error of events would open.

    A Poisson count of d has a standard error of about sqrt(d + 1). Hazards are taken as constant.
    """
    estimand = replace(method.options.estimand(tau), side=TWO_SIDED)
    raised = (sample.events + np.sqrt(sample.events + 1)) / sample.exposure[:, None]
    if method.scale == "intensity":
        noise = raised - sample.rates
    else:
        pairs = zip(sample.rates, raised, strict=True)
        noise = np.array([probability_gaps(np.stack(pair), estimand) for pair in pairs])
    return noise[:, estimand.tested(sample.causes), 0]
