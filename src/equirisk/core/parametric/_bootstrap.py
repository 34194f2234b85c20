"""Algorithm 1 with hazards that change over time. It draws and refits patients."""

from dataclasses import replace
from typing import Any

import numpy as np

from equirisk._errors import InputError
from equirisk.core._data import Rows, Sample
from equirisk.core._hits import Resample, count_hits, never_at_the_margin
from equirisk.core._method import Method, boundary
from equirisk.core._options import Options
from equirisk.core._outcome import Outcome, Settings, merged, require_finite
from equirisk.core._types import Flags, Floats, Ints, Keys, Margin
from equirisk.core.curves._pairs import cause_p_values
from equirisk.core.parametric._likelihood import Likelihood, in_units_of
from equirisk.core.parametric._margin_fit import fit_on_margin, is_on_margin, onto_margin
from equirisk.core.parametric._model import Fit, Model
from equirisk.core.parametric._resampling import GroupSampler
from equirisk.core.parametric._scales import IntensityScale, ProbabilityScale, Scale
from equirisk.core.parametric._terms import Piece, Weibull

MOST_TERMS = 60
_PATIENTS_AT_ONCE = 100_000  # in a group, over all draws of a block
_FIT_SIZE = 600  # replicates times causes times terms in one constrained fit
_DRAWS_A_LOOK = 16  # few enough that a test which cannot reject stops soon
_REFIT_TOLERANCE = 0.05  # log-likelihood, before a last Newton step that leaves far less
_NAMES = {"weibull": "Weibull", "gompertz": "Gompertz", "piecewise": "piecewise constant"}


class ParametricMethod(Method):
    needs_patients = True
    accepts = frozenset({"entry"})

    def __init__(self, options: Options, scale: str, calibrated: bool = False) -> None:
        self.options, self.scale, self.keeps_level = options, scale, calibrated
        kinds = dict.fromkeys(_NAMES.get(family, family) for family in options.model)
        self.assumes = f"{' and '.join(kinds)} hazards"

    def test(self, sample: Sample, margin: Margin, settings: Settings, keys: Keys) -> Outcome:
        scale = self.scale_for(sample.causes, settings.tau)
        step = max(_FIT_SIZE // (sample.causes * len(scale.model.terms)), 1)
        parts = []
        for start in range(0, len(keys), step):
            part = np.arange(start, min(start + step, len(keys)))
            groups = in_units_of(settings.tau, sample.patients, part)
            parts.append((part, self._test(groups, scale, boundary(margin), settings, keys[part])))
        return parts[0][1] if len(parts) == 1 else merged(parts, len(keys))

    def gaps(self, sample: Sample, tau: float) -> Floats:
        """Each cause's estimated gap."""
        scale = self.scale_for(sample.causes, tau)
        estimate = Likelihood(scale.model, in_units_of(tau, sample.patients)).estimate
        return scale.gaps(estimate)[0] / (tau if self.scale == "intensity" else 1)

    def scale_for(self, causes: int, tau: float) -> Scale:
        families = self.options.model * (causes if len(self.options.model) == 1 else 1)
        model = Model(families, self.options.breaks, tau)
        if self.scale == "probability":
            return ProbabilityScale(model)
        first, last = self.options.time_range or (0, tau)
        return IntensityScale(model, first / tau, last / tau)

    def check(self, margin: object, causes: int | None, settings: Settings) -> Margin:
        families = self.options.model
        if causes and len(families) not in (1, causes):
            raise InputError(
                f"model has {len(families)} entries for {causes} causes. Give one, or one for each."
            )
        if (
            self.scale == "intensity"
            and "weibull" in families
            and not (self.options.time_range or [0])[0]
        ):
            raise InputError(
                "A Weibull hazard may be infinite at time 0, and so may the distance. Give a "
                "--time-range that starts later, as in --time-range 1,90."
            )
        if len(self.scale_for(causes or len(families), settings.tau).model.terms) > MOST_TERMS:
            raise InputError(
                f"The model has over {MOST_TERMS} pieces in all. Use fewer breaks or causes."
            )
        return super().check(margin, causes, settings)

    def cost(self, patients: int, causes: int, settings: Settings) -> float:
        draws = settings.bootstrap / (6 if settings.decision_risk else 2)
        return (draws + 100) * (patients + 200) * causes * 2e-8

    def _test(
        self, groups: tuple[Rows, Rows], scale: Scale, margin: float, settings: Settings, keys: Keys
    ) -> Outcome:
        unit = settings.tau if self.scale == "intensity" else 1.0
        likelihood = Likelihood(scale.model, groups)
        statistic = require_finite(
            "the statistic", scale.gaps(likelihood.estimate)[0].max(axis=0) / unit
        )
        untestable = self._cannot_be_fitted(likelihood, groups)
        null_fit = likelihood.estimate.take(np.arange(len(keys)))
        inside = np.flatnonzero((statistic < margin) & ~untestable)
        if inside.size:
            fit, found = fit_on_margin(likelihood, scale, margin * unit, inside)
            if self.keeps_level:
                fit, found = _calibrated(fit, found, likelihood, groups, inside, scale, margin)
            null_fit.put(inside[found], fit.take(found))
            untestable[inside[~found]] = True

        resample = _resampler(groups, null_fit, scale, unit)
        outcome = count_hits(statistic, resample, settings, keys, _DRAWS_A_LOOK)
        if self.keeps_level:
            outcome = never_at_the_margin(outcome, margin)
        guard = np.where(untestable, 1.0, self._few_events_guard(likelihood, groups, margin))
        return replace(
            outcome,
            p_value=np.maximum(outcome.p_value, guard),
            rejected=outcome.rejected & (guard < settings.alpha),
            untestable=untestable,
            null_rates=scale.model.by_cause("cumulative", null_fit, np.ones((1, 1)))[..., 0]
            / settings.tau,
        )

    def _cannot_be_fitted(self, likelihood: Likelihood, groups: tuple[Rows, Rows]) -> Flags:
        flags = np.zeros(len(groups[0].exit), bool)
        for p, term in enumerate(likelihood.model.terms):
            if isinstance(term, Piece):
                flags |= (term.start < 1) & (likelihood.exposure[:, p] == 0).any(axis=0)
            elif self.scale == "intensity":  # a hazard of unknown shape may be anything, briefly
                flags |= ~likelihood.is_free[:, p].all(axis=0)
            for rows in groups if isinstance(term, Weibull) else ():
                flags |= ((rows.exit == 0) & (rows.to == term.cause + 1)).any(axis=1)
        return flags

    def _few_events_guard(
        self, likelihood: Likelihood, groups: tuple[Rows, Rows], margin: float
    ) -> Floats:
        """A cause whose shape could not be fitted must also pass the nonparametric test."""
        model = likelihood.model
        unshaped = np.zeros((model.causes, len(groups[0].exit)), bool)
        for p, term in model.shaped.items():
            unshaped[term.cause] = ~likelihood.is_free[:, p].all(axis=0)
        if self.scale != "probability" or not unshaped.any():
            return np.zeros(unshaped.shape[1])
        return (cause_p_values(groups, model.causes, 1.0, margin) * unshaped).max(axis=0)


def _calibrated(
    fit: Fit,
    found: Flags,
    likelihood: Likelihood,
    groups: tuple[Rows, Rows],
    replicates: Ints,
    scale: Scale,
    margin: float,
) -> tuple[Fit, Flags]:
    """Pool the causes that are not on the margin, and stretch the one that is until it is again."""
    model, (first, second) = likelihood.model, (rows.take(replicates) for rows in groups)
    entries = [0 * rows.exit if rows.entry is None else rows.entry for rows in (first, second)]
    delayed = first.entry is not None or second.entry is not None
    both = Rows(
        np.hstack([first.exit, second.exit]),
        np.hstack([first.to, second.to]),
        np.hstack(entries) if delayed else None,
    )
    pooled = Likelihood(model, [both]).estimate
    binding = model.cause_of[:, None] == scale.gaps(fit)[0].argmax(axis=0)
    share = first.exposure / both.exposure

    def point(pick: Any) -> Fit:
        arrays = ((fit.rate, pooled.rate), (fit.shape, pooled.shape))
        return Fit(
            *(
                np.broadcast_to(np.where(binding, pick(own), common), own.shape)
                for own, common in arrays
            )
        )

    centre = point(lambda own: share * own[0] + (1 - share) * own[1])
    with np.errstate(all="ignore"):
        stretched = onto_margin(centre, point(lambda own: own), scale, margin)
        return stretched, found & is_on_margin(stretched, scale, margin)


def _resampler(groups: tuple[Rows, Rows], null_fit: Fit, scale: Scale, unit: float) -> Resample:
    model = scale.model
    samplers = [GroupSampler(model, g, rows) for g, rows in enumerate(groups)]
    step = max(_PATIENTS_AT_ONCE // max(rows.exit.shape[1] for rows in groups), 1)

    def resample(rows: Ints, at: Keys, needed_below: Floats) -> Floats:
        replicates, flat = np.repeat(rows, len(at)), at.T.ravel()
        statistics = np.empty(len(flat))
        for start in range(0, len(flat), step):
            part = slice(start, start + step)
            truth = null_fit.take(replicates[part])
            drawn = [sampler.draw(truth, replicates[part], flat[part]) for sampler in samplers]
            with np.errstate(all="ignore"):
                refit = Likelihood(model, drawn, _REFIT_TOLERANCE, truth).estimate
                statistics[part] = scale.rough_gaps(refit).max(axis=0) / unit
        # A draw that cannot be fitted counts as a hit, and so against similarity.
        return np.where(np.isfinite(statistics), statistics, 0).reshape(len(rows), -1).T

    return resample
