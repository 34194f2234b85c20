"""The yardstick: step 3 of Algorithm 1 at patient level, in well-written vectorized NumPy.

It draws an event time, a cause and (where there is one) a censoring time for each patient, with
NumPy's fastest samplers, in blocks that stay in cache. The fit and the closed-form distance are
the package's own, so the comparison measures the bootstrap alone against the bootstrap.
"""

import numpy as np

from equirisk.core._data import Sample
from equirisk.core._outcome import Settings
from equirisk.core._types import Floats
from equirisk.core.constant._incidence import largest_gaps

_PATIENTS_AT_ONCE = 30_000


def patient_level_p_value(
    rng: np.random.Generator, sample: Sample, null_rates: Floats, row: int, settings: Settings
) -> float:
    estimates = np.empty((2, null_rates.shape[1], settings.bootstrap))
    for group, n in enumerate(sample.sizes):
        rates = null_rates[group, :, row]
        total, step = rates.sum(), max(_PATIENTS_AT_ONCE // n, 1)
        for start in range(0, settings.bootstrap, step):
            shape = (min(step, settings.bootstrap - start), n)
            time = rng.standard_exponential(shape)  # in units of 1 / total
            if sample.dropouts is None:
                censored_at = sample.end[group] * total
            else:
                censored_at = rng.standard_exponential(shape)
                censored_at *= total * sample.exposure[group, row] / sample.dropouts[group, row]
            seen, cause = time <= censored_at, rng.random(shape)
            exposure = np.minimum(time, censored_at, out=time).sum(axis=1) / total
            up_to = [(seen & (cause < edge)).sum(axis=1) for edge in np.cumsum(rates[:-1]) / total]
            counts = np.diff([*up_to, seen.sum(axis=1)], axis=0, prepend=0)
            estimates[group, :, start : start + step] = counts / exposure
    observed = largest_gaps(sample.rates[..., row], settings.tau).max()
    return float(np.mean(largest_gaps(estimates, settings.tau).max(axis=0) <= observed))
