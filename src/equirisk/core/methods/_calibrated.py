"""This project's variant of the paper's test: the same statistic, resampled from another point.

The paper's fit keeps the estimated gaps of the causes that are not on the margin. Those are mostly
noise, and they raise the critical value. Here such causes get one intensity in both groups.

That is safe only where a gap of 0 is the least favourable one, and where every cause is tested.
So with one side, some of the causes, or the gap at tau, each tested cause gets a one-sided
bootstrap of its own in each direction that counts, and all of them must reject.
"""

from dataclasses import replace

import numpy as np
from scipy.special import log_ndtr

from equirisk.core._data import Rows, Sample
from equirisk.core._hits import never_at_the_margin
from equirisk.core._method import Method, boundary
from equirisk.core._options import Options
from equirisk.core._outcome import Outcome, Settings, intersection_union
from equirisk.core._roots import rising_root
from equirisk.core._types import Flags, Floats, Ints, Keys, Margin, all_causes
from equirisk.core.constant._incidence import cause_gap, incidence_variance, rough_incidence
from equirisk.core.constant._probability_fit import fit_every_branch
from equirisk.core.methods._probability import METHOD as PAPERS_TEST
from equirisk.core.methods._probability import Probability
from equirisk.core.parametric._bootstrap import ParametricMethod
from equirisk.core.parametric._likelihood import Likelihood
from equirisk.core.parametric._model import Fit
from equirisk.core.parametric._pooling import pool_other_causes
from equirisk.core.parametric._scales import Scale

_PLAUSIBLE = 0.5  # log-likelihood behind the best branch, up to which a branch is considered


class _Calibration(Method):
    """What the calibrated test does under any model. It goes before the test that it varies."""

    keeps_level = True

    def test_from_origin(
        self, sample: Sample, margin: Margin, settings: Settings, keys: Keys
    ) -> Outcome:
        if self.options.estimand(settings.tau).is_the_papers(sample.causes):
            outcome = super().test_from_origin(sample, margin, settings, keys)  # type: ignore[safe-super]
            return never_at_the_margin(outcome, boundary(margin))
        return self._cause_by_cause(sample, margin, settings, keys)

    def _cause_by_cause(
        self, sample: Sample, margin: Margin, settings: Settings, keys: Keys
    ) -> Outcome:
        estimand, by_cause = self.options.estimand(settings.tau), []
        # A one-sided test looks for an excess in the second group.
        orders = [sample if high else sample.swapped() for high in estimand.side.higher_groups]
        for cause in estimand.tested(sample.causes):
            question = replace(self.options, cause=(cause + 1,), one_sided=True)
            test = PAPERS_TEST.with_options(question).test_from_origin
            by_direction = [test(ordered, margin, settings, keys) for ordered in orders]
            by_cause.append(never_at_the_margin(_all_must_reject(by_direction), boundary(margin)))
        outcome = _all_must_reject(by_cause)
        return replace(outcome, cause_p_values=np.array([own.p_value for own in by_cause]))


class CalibratedModel(_Calibration, ParametricMethod):
    def constrained_fit(
        self,
        groups: tuple[Rows, Rows],
        likelihood: Likelihood,
        scale: Scale,
        margin: float,
        replicates: Ints,
    ) -> tuple[Fit, Flags]:
        fit, found = super().constrained_fit(groups, likelihood, scale, margin, replicates)
        if not scale.estimand.is_the_papers(scale.model.n_causes):
            return fit, found
        first, second = (rows.take(replicates) for rows in groups)
        pooled, is_on_margin = pool_other_causes(fit, (first, second), scale, margin)
        return pooled, found & is_on_margin


class Calibrated(_Calibration, Probability):
    def with_options(self, options: Options) -> Method:
        if options.model:
            return CalibratedModel(options, self.scale)
        return super().with_options(options)

    def constrained_fit(
        self, events: Floats, exposure: Floats, margin: Margin, tau: float
    ) -> Floats:
        if not self.options.estimand(tau).is_the_papers(events.shape[1]):
            return super().constrained_fit(events, exposure, margin, tau)
        size, each = boundary(margin), np.arange(events.shape[2])
        own, loss = fit_every_branch(events, exposure, size, tau)
        pooled = (events[0] + events[1]) / (exposure[0] + exposure[1])
        others = all_causes(pooled[None]) - pooled

        statistic = self.gaps(events / exposure[:, None], tau).max(axis=0)
        chance = _chance_of_a_hit(own, pooled, others, exposure, statistic, size, tau)
        plausible = loss <= loss.min(axis=(0, 1)) + _PLAUSIBLE
        chosen = np.where(plausible, chance, -np.inf).reshape(-1, len(each)).argmax(axis=0)
        sign, cause = np.divmod(chosen, len(pooled))

        rates = np.stack([pooled, pooled])
        binding = own[:, sign, cause, each]
        rates[:, cause, each] = _stretch(binding, sign, others[cause, each], exposure, size, tau)
        return rates


def _all_must_reject(outcomes: list[Outcome]) -> Outcome:
    """A single test keeps its own critical value and fit."""
    if len(outcomes) == 1:
        return outcomes[0]
    return intersection_union(np.max([own.statistic for own in outcomes], axis=0), outcomes)


def _chance_of_a_hit(
    own: Floats,
    pooled: Floats,
    others: Floats,
    exposure: Floats,
    statistic: Floats,
    margin: float,
    tau: float,
) -> Floats:
    """Rank the branches by the logarithm of their p-values, in a normal approximation.

    Putting a cause on the margin changes only that cause's chance of staying below the statistic.
    """

    def log_chance(gap: float, variance: Floats) -> Floats:
        spread = np.sqrt(variance[0] + variance[1] + 1e-30)
        upper, lower = (log_ndtr((edge - gap) / spread) for edge in (statistic, -statistic))
        return upper + np.log(np.maximum(-np.expm1(lower - upper), 1e-300))

    exposure = exposure[:, None, None]
    _, time = cause_gap(own, own + others, tau)
    on_margin = incidence_variance(own, own + others, exposure, time)
    without_gap = incidence_variance(pooled, pooled + others, exposure, time)
    return log_chance(margin, on_margin) - log_chance(0, without_gap)


def _stretch(
    own: Floats, sign: Ints, others: Floats, exposure: Floats, margin: float, tau: float
) -> Floats:
    """Move a cause's two intensities apart, about their pooled value, to a gap of `margin`."""
    share = exposure / (exposure[0] + exposure[1])
    centre = share[0] * own[0] + share[1] * own[1]
    direction = np.stack([share[1], -share[0]]) * (1 - 2 * sign)

    def apart(width: Floats, rows: Ints) -> Floats:
        return np.maximum(centre[rows] + width * direction[:, rows], 0)

    def reached(width: Floats, rows: Ints) -> Floats:
        rates = apart(width, rows)
        return cause_gap(rates, rates + others[rows], tau)[0] / margin

    width = rising_root(reached, np.maximum(np.abs(own[0] - own[1]), margin / tau))
    return apart(width, np.arange(len(width)))


METHOD = Calibrated(screen=rough_incidence)
