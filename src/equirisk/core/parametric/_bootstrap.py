"""Algorithm 1 of Lange et al. with hazards that change over time. It draws and refits patients."""

from dataclasses import dataclass, replace

import numpy as np

from equirisk._errors import InputError
from equirisk.core._data import Rows, Sample
from equirisk.core._hits import Resample, count_hits
from equirisk.core._method import Method, boundary
from equirisk.core._options import Options
from equirisk.core._outcome import Outcome, Settings, merged, require_finite
from equirisk.core._types import Flags, Floats, Ints, Keys, Margin
from equirisk.core.curves._plain_curves import PlainCurves
from equirisk.core.curves._pointwise import PointwiseTests
from equirisk.core.parametric._families import FAMILIES
from equirisk.core.parametric._intensity_scale import IntensityScale
from equirisk.core.parametric._likelihood import Likelihood
from equirisk.core.parametric._margin_fit import fit_on_margin
from equirisk.core.parametric._model import Fit, Model
from equirisk.core.parametric._probability_scale import ProbabilityScale
from equirisk.core.parametric._quick_weibull import QuickWeibull
from equirisk.core.parametric._resampling import GroupSampler
from equirisk.core.parametric._scales import Scale

MOST_TERMS = 60
_PATIENTS_AT_ONCE = 250_000  # in a group, over all draws of a block
_FIT_SIZE = 600  # replicates times causes times terms in one constrained fit
_SMALLEST_BLOCK = 128  # draws; large groups get them in several parts
_REFIT_TOLERANCE = 0.05  # log-likelihood, before a last Newton step that leaves far less


@dataclass(frozen=True)
class NullFit:
    """Steps 1 and 2 for a batch. `groups` and `fit` have time in units of tau."""

    groups: tuple[Rows, Rows]
    likelihood: Likelihood
    statistic: Floats
    fit: Fit  # the estimate where it lies in the null hypothesis, else the constrained fit
    untestable: Flags


class ParametricMethod(Method):
    """What a bootstrap test becomes with a `--model`."""

    needs_patients = True

    def __init__(self, options: Options, scale: str) -> None:
        self.options, self.scale = options, scale
        titles = dict.fromkeys(FAMILIES[name].title for name in options.model)
        self.assumes = f"{' and '.join(titles)} hazards"

    def test_from_origin(
        self, sample: Sample, margin: Margin, settings: Settings, keys: Keys
    ) -> Outcome:
        scale = self.scale_for(sample.causes, settings.tau)
        step = max(_FIT_SIZE // (sample.causes * len(scale.model.terms)), 1)
        parts = []
        for start in range(0, len(keys), step):
            part = np.arange(start, min(start + step, len(keys)))
            null = self.null_fit([rows.take(part) for rows in sample.patients], scale, margin)
            parts.append((part, self._bootstrap(null, scale, margin, settings, keys[part])))
        return parts[0][1] if len(parts) == 1 else merged(parts, len(keys))

    def estimated_gaps(self, sample: Sample, tau: float) -> Floats:
        scale = self.scale_for(sample.causes, tau)
        likelihood = Likelihood(scale.model, scale.model.in_own_unit(sample.patients))
        return scale.gaps(likelihood.estimate)[0] / self._unit(scale)

    def scale_for(self, causes: int, tau: float) -> Scale:
        """The model, and the distance on it. Tau counts from the origin."""
        model = Model(self.options.families(causes), self.options.breaks, tau)
        estimand = self.options.estimand(tau)
        if self.scale == "probability":
            return ProbabilityScale(model, estimand)
        first, last = self.options.time_range or (0, tau)
        return IntensityScale(model, estimand, first / tau, last / tau)

    def null_fit(self, patients: list[Rows], scale: Scale, margin: Margin) -> NullFit:
        groups, unit = scale.model.in_own_unit(patients), self._unit(scale)
        likelihood = Likelihood(scale.model, groups)
        statistic = require_finite("the statistic", scale.distance(likelihood.estimate) / unit)
        untestable = self._cannot_be_fitted(likelihood, groups)
        fit = likelihood.estimate.take(np.arange(len(statistic)))
        inside = np.flatnonzero((statistic < boundary(margin)) & ~untestable)
        if inside.size:
            constrained, found = self.constrained_fit(
                groups, likelihood, scale, boundary(margin) * unit, inside
            )
            fit.put(inside[found], constrained.take(found))
            untestable[inside[~found]] = True
        return NullFit(groups, likelihood, statistic, fit, untestable)

    def constrained_fit(
        self,
        groups: tuple[Rows, Rows],
        likelihood: Likelihood,
        scale: Scale,
        margin: float,
        replicates: Ints,
    ) -> tuple[Fit, Flags]:
        """The point on the margin to resample from, and whether it was found."""
        return fit_on_margin(likelihood, scale, margin, replicates)

    def check(self, margin: object, causes: int | None, settings: Settings) -> Margin:
        families, window = self.options.model, self.options.window(settings.tau)
        if causes and len(families) not in (1, causes):
            raise InputError(
                f"model has {len(families)} entries for {causes} causes. Give one, or one for each."
            )
        own_clock = self.options.from_origin(settings.tau)
        starts_at_origin = own_clock.time_range is None or own_clock.time_range[0] == 0
        for family in (FAMILIES[name] for name in families):
            if self.scale == "intensity" and family.may_be_infinite_at_0 and starts_at_origin:
                raise InputError(
                    f"A {family.title} hazard may be infinite at time 0 or at a landmark, and so "
                    "may the distance. Give a --time-range that starts later, such as from a "
                    "tenth of the way to tau."
                )
        model = Model(self.options.families(causes or 1), own_clock.breaks, window.length)
        if len(model.terms) > MOST_TERMS:
            raise InputError(
                f"The model has over {MOST_TERMS} pieces in all. Use fewer breaks or causes."
            )
        return super().check(margin, causes, settings)

    def cost(self, patients: int, causes: int, settings: Settings) -> float:
        draws = settings.bootstrap / (6 if settings.decision_risk else 2)
        return (draws + 100) * (patients + 200) * causes * 2e-8

    def _bootstrap(
        self, null: NullFit, scale: Scale, margin: Margin, settings: Settings, keys: Keys
    ) -> Outcome:
        """Steps 3 to 5."""
        resample = _resampler(null, scale, self._unit(scale))
        block = max(_draws_at_once(null, scale), _SMALLEST_BLOCK)
        outcome = count_hits(null.statistic, resample, settings, keys, block)
        least_p_value = np.where(null.untestable, 1.0, self._without_model(null, scale, margin))
        at_tau = scale.model.cumulative_hazards(null.fit, np.ones((1, 1)))[..., 0]
        return replace(
            outcome,
            p_value=np.maximum(outcome.p_value, least_p_value),
            rejected=outcome.rejected & (least_p_value < settings.alpha),
            untestable=null.untestable,
            null_rates=at_tau / settings.tau,  # the mean intensities
        )

    def _unit(self, scale: Scale) -> float:
        """A distance in the model's unit of time, over the same distance in the data's."""
        return scale.model.tau if self.scale == "intensity" else 1.0

    def _cannot_be_fitted(self, likelihood: Likelihood, groups: tuple[Rows, Rows]) -> Flags:
        model, cannot = likelihood.model, np.asarray(likelihood.is_at_limit.any(axis=(0, 1)))
        for position, piece in model.pieces.items():
            if piece.start < 1:
                cannot |= (likelihood.exposure[:, position] == 0).any(axis=0)
        for position, term in model.shaped.items():
            if self.scale == "intensity":  # a hazard of unknown shape may be anything, briefly
                cannot |= ~likelihood.has_fitted_shape[:, position].all(axis=0)
            if term.may_be_infinite_at_0:  # an event at time 0 makes the likelihood unbounded
                for rows in groups:
                    cannot |= ((rows.exit == 0) & (rows.to == term.cause + 1)).any(axis=1)
        return cannot

    def _without_model(self, null: NullFit, scale: Scale, margin: Margin) -> Floats:
        """The largest nonparametric p-value of the tested causes whose shape could not be fitted.

        They must pass that test too. Where there is no such cause, the answer is 0.
        """
        model = scale.model
        lacks_shape = np.zeros((model.n_causes, len(null.statistic)), bool)
        for position, term in model.shaped.items():
            lacks_shape[term.cause] = ~null.likelihood.has_fitted_shape[:, position].all(axis=0)
        lacks_shape = lacks_shape[scale.tested]
        if self.scale != "probability" or not lacks_shape.any():
            return np.zeros(len(null.statistic))
        curves = PlainCurves(null.groups, scale.estimand.window)
        p_values = PointwiseTests.of(curves, model.n_causes, scale.estimand).p_values(margin)
        p_values = np.where(curves.untestable, 1, p_values)
        return np.where(lacks_shape, p_values, 0).max(axis=0)


def _draws_at_once(null: NullFit, scale: Scale) -> int:
    """In small groups, the terms' values on the grid take more memory than the patients."""
    patients = max(rows.exit.shape[1] for rows in null.groups)
    on_grid = len(scale.model.terms) * len(scale.grid)
    return max(_PATIENTS_AT_ONCE // max(patients, on_grid), 1)


def _resampler(null: NullFit, scale: Scale, unit: float) -> Resample:
    """Step 3: draw patients from the null fit, refit the model, and take its distance."""
    samplers = [GroupSampler(scale.model, g, rows) for g, rows in enumerate(null.groups)]
    step = _draws_at_once(null, scale)
    quick = None
    if QuickWeibull.suits(scale, null.groups):
        quick = QuickWeibull(scale, samplers, _REFIT_TOLERANCE)

    def in_full(replicates: Ints, at: Keys) -> Floats:
        truth = null.fit.take(replicates)
        drawn = [sampler.draw(truth, replicates, at) for sampler in samplers]
        with np.errstate(all="ignore"):
            refit = Likelihood(scale.model, drawn, _REFIT_TOLERANCE, truth).estimate
            statistics = scale.rough_distance(refit) / unit
        # A draw that cannot be fitted counts as a hit, and so against similarity.
        return np.where(np.isfinite(statistics), statistics, scale.estimand.lowest_gap)

    def well_enough(replicates: Ints, at: Keys, thresholds: Floats) -> Floats:
        """A quick statistic will do where it is clearly on one side of its threshold."""
        if quick is None or np.isinf(thresholds).any():
            return in_full(replicates, at)
        statistics, allowance = quick.distances(null.fit.take(replicates), replicates, at)
        statistics, allowance = statistics / unit, allowance / unit
        is_clear = np.abs(statistics - thresholds) > allowance  # never so for NaN
        close = np.flatnonzero(~is_clear)
        if close.size:
            statistics[close] = in_full(replicates[close], at[close])
        return statistics

    def resample(rows: Ints, at: Keys, needed_below: Floats) -> Floats:
        replicates, thresholds = np.repeat(rows, len(at)), np.repeat(needed_below, len(at))
        flat, statistics = at.T.ravel(), np.empty(at.size)
        for start in range(0, len(flat), step):
            part = slice(start, start + step)
            statistics[part] = well_enough(replicates[part], flat[part], thresholds[part])
        return statistics.reshape(len(rows), -1).T

    return resample
