"""A test on Aalen-Johansen curves, which assumes nothing about the hazards.

It needs no bootstrap; `curves/_pointwise.py` says why.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from equirisk._errors import InputError
from equirisk.core._cohort import Cohort
from equirisk.core._compatibility import OTHER_CONTRASTS
from equirisk.core._data import Sample
from equirisk.core._generated import cohorts_of
from equirisk.core._method import Method, distance
from equirisk.core._outcome import Outcome, Settings, require_finite
from equirisk.core._types import Flags, Keys, Margin
from equirisk.core.curves._estimates import Curves
from equirisk.core.curves._estimator import aalen_johansen
from equirisk.core.curves._plain_curves import PlainCurves
from equirisk.core.curves._pointwise import PointwiseTests
from equirisk.core.curves._preparation import prepare_simulated
from equirisk.core.question._window import Window

_ROWS_AT_ONCE = 50_000  # keeps temporaries in cache


class Nonparametric(Method):
    needs_patients = True
    uses_bootstrap = False
    keeps_level = True
    serves = Method.serves | {
        "one_sided",
        "benefit",
        "cause",
        "distance end",
        "distance mean",
        *OTHER_CONTRASTS,
        "margins",
        "entry",
        "multi_state",
        "weights",
        "adjust",
        "covariate",
        "strata",
        "clustered_by",
        "check_level",
    }
    stores = ("upper",)

    def test(self, sample: Sample, margin: Margin, settings: Settings, keys: Keys) -> Outcome:
        """The curves begin at a landmark by themselves, so that a batch can stay whole."""
        return self.test_margins(sample, [margin], settings, keys)[0]

    def test_from_origin(
        self, sample: Sample, margin: Margin, settings: Settings, keys: Keys
    ) -> Outcome:
        return self.test(sample, margin, settings, keys)

    def test_margins(
        self, sample: Sample, margins: Sequence[Margin], settings: Settings, keys: Keys
    ) -> list[Outcome]:
        estimand = self.options.estimand(settings.tau)
        parts = []
        for curves, untestable in self._curves(sample, estimand.window):
            tests = PointwiseTests.of(curves, sample.causes, estimand)
            p_values = np.array([tests.p_values(margin) for margin in margins])
            bounds = np.full(tests.shape, np.nan)
            if settings.with_bounds:
                bounds = tests.upper_bounds(settings.alpha)
            parts.append((tests.gaps, p_values, bounds, untestable))
        gaps, p_values, bounds, untestable = (
            np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True)
        )
        p_values = np.where(untestable, 1, require_finite("a p-value", p_values))
        bounds = np.where(untestable, estimand.contrast.largest, bounds)
        return [
            Outcome(
                distance(gaps, margin),
                by_cause.max(axis=0),
                by_cause.max(axis=0) < settings.alpha,
                np.zeros(len(keys), int),
                numbers={"upper": distance(bounds, margin)},
                untestable=untestable,
                cause_p_values=by_cause,
            )
            for margin, by_cause in zip(margins, p_values, strict=True)
        ]

    def check(self, margin: object, causes: int | None, settings: Settings) -> Margin:
        if settings.alpha >= 0.5:
            raise InputError("The nonparametric test needs an alpha below 0.5.")
        return super().check(margin, causes, settings)

    def cost(self, patients: int, causes: int, settings: Settings) -> float:
        if self.options.reads_columns:
            return 3e-3 + patients * 3e-6
        return 2e-5 + patients * (causes + 8) * 1e-8

    def _curves(self, sample: Sample, window: Window) -> Iterator[tuple[Curves, Flags]]:
        """Yield the curves of one part of the batch after another, and which are untestable."""
        if sample.curves is not None:
            yield sample.curves, sample.curves.untestable
            return
        if sample.cohorts is not None:
            for arms in sample.cohorts:
                yield self._curves_of_arms(arms, window)
            return
        sample = window.snap_batch(sample)
        first, second = sample.patients
        if self.options.reads_columns:
            for replicate in range(len(first.exit)):
                arms = cohorts_of(sample.table(replicate), self.options)
                yield self._curves_of_arms(arms, window)
            return
        step = max(_ROWS_AT_ONCE // (first.exit.shape[1] + second.exit.shape[1]), 1)
        for start in range(0, len(first.exit), step):
            part = slice(start, start + step)
            curves = PlainCurves((first.take(part), second.take(part)), window)
            yield curves, curves.untestable

    def _curves_of_arms(self, arms: Sequence[Cohort], window: Window) -> tuple[Curves, Flags]:
        """The first two arms are compared, in the population of all."""
        prepared = prepare_simulated(arms, self.options, window)
        if prepared.problem:
            return aalen_johansen(prepared.cohorts[:2], window), np.array([True])
        curves = aalen_johansen(prepared.cohorts[:2], window, prepared.population)
        return curves, curves.untestable


METHOD = Nonparametric()
