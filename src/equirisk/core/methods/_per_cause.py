"""The test of Binder et al. (2022, doi:10.1002/sim.9481): one bootstrap for each cause.

Similarity is shown only if every cause's test rejects, so the p-value is the largest.
"""

from dataclasses import replace

import numpy as np

from equirisk.core._data import Sample
from equirisk.core._hits import count_hits
from equirisk.core._method import distance
from equirisk.core._outcome import Outcome, Settings, intersection_union
from equirisk.core._types import Keys, Margin, all_causes
from equirisk.core.constant._algorithm import ConstantMethod
from equirisk.core.constant._intensity_fit import fit_each_cause
from equirisk.core.methods._intensity import Intensity, own_rate


class PerCause(Intensity):
    serves = ConstantMethod.serves | {"margins"}
    keeps_level = True

    def test_from_origin(
        self, sample: Sample, margin: Margin, settings: Settings, keys: Keys
    ) -> Outcome:
        rates, margins = sample.rates, np.reshape(margin, (-1, 1))
        gaps = self.gaps(rates, settings.tau)
        fitted, _ = fit_each_cause(sample.events, sample.exposure[:, None], margins)
        null_rates = np.where(gaps < margins, fitted, rates)
        # The other causes keep their estimates, and matter only through their sum.
        others = (all_causes(sample.events)[:, None] - sample.events) / sample.exposure[:, None]
        outcomes = []
        for cause, gap in enumerate(gaps):
            resample = self.resampler(
                sample,
                np.stack([null_rates[:, cause], others[:, cause]], axis=1),
                lambda pair: self.gaps(pair, settings.tau)[0],
                settings.tau,
            )
            outcomes.append(count_hits(gap, resample, replace(settings, keep_draws=False), keys))
        return intersection_union(distance(gaps, margin), outcomes)


METHOD = PerCause(screen=own_rate)
