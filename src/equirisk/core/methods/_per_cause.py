"""The test of Binder et al. (2022, doi:10.1002/sim.9481): one bootstrap for each cause.

Similarity is shown only if every cause's test rejects, so the p-value is the largest.
"""

from dataclasses import replace

import numpy as np

from equirisk._errors import InputError
from equirisk.core._bootstrap import Distance, bootstrap_test
from equirisk.core._types import Floats, Keys, Margin, Outcome, Sample, Settings, all_causes
from equirisk.core.methods._intensity import Intensity, fit_each_cause


class PerCause(Intensity):
    def check_margin(self, margin: object, causes: int) -> Margin:
        check_one = super().check_margin
        if not isinstance(margin, list | tuple | np.ndarray):
            return check_one(margin, causes)
        if len(margin) != causes:
            raise InputError(
                f"margin has {len(margin)} entries for {causes} causes. Give one, or one for each."
            )
        margins = tuple(self.boundary(check_one(value, causes)) for value in margin)
        return margins if len(set(margins)) > 1 else margins[0]

    def distance(self, gaps: Floats, margin: Margin) -> Floats:
        """With unequal margins: the largest gap as a multiple of its own margin."""
        return (gaps / np.array(margin)[:, None] if isinstance(margin, tuple) else gaps).max(axis=0)

    def boundary(self, margin: Margin) -> float:
        return 1.0 if isinstance(margin, tuple) else margin

    def test(self, sample: Sample, margin: Margin, settings: Settings, keys: Keys) -> Outcome:
        rates, margins = sample.rates, np.reshape(margin, (-1, 1))
        gaps = self.gaps(rates, settings.tau)
        fitted, _ = fit_each_cause(sample.events, sample.exposure[:, None], margins)
        null_rates = np.where(gaps < margins, fitted, rates)
        # The other causes keep their estimates, and matter only through their sum.
        others = (all_causes(sample.events)[:, None] - sample.events) / sample.exposure[:, None]
        first_cause = Distance(lambda pair, tau: self.gaps(pair, tau)[0], self.level)
        outcomes = [
            bootstrap_test(
                sample,
                gaps[cause],
                np.stack([null_rates[:, cause], others[:, cause]], axis=1),
                first_cause,
                replace(settings, keep_draws=False),
                keys,
            )
            for cause in range(len(gaps))
        ]
        p_values = np.array([outcome.p_value for outcome in outcomes])
        return Outcome(
            self.distance(gaps, margin),
            p_values.max(axis=0),
            np.all([outcome.rejected for outcome in outcomes], axis=0),
            np.min([outcome.draws for outcome in outcomes], axis=0),  # those behind the p-value
            cause_p_values=p_values,
        )


METHOD = PerCause()
