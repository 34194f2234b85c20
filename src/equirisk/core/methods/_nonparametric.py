"""A test on Aalen-Johansen curves, which assumes nothing about the hazards.

It needs no bootstrap; `curves/_pointwise.py` says why.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from equirisk._errors import InputError
from equirisk.core._cohort import Cohort
from equirisk.core._compatibility import OTHER_CONTRASTS
from equirisk.core._data import Sample
from equirisk.core._generated import cohorts_of
from equirisk.core._method import Method, distance
from equirisk.core._outcome import Outcome, Settings, require_finite
from equirisk.core._types import Flags, Ints, Keys, Margin
from equirisk.core.curves._batches import alike
from equirisk.core.curves._estimates import Curves
from equirisk.core.curves._estimator import aalen_johansen_of_each
from equirisk.core.curves._plain_curves import PlainCurves
from equirisk.core.curves._pointwise import PointwiseTests
from equirisk.core.curves._preparation import in_parts, prepare_simulated
from equirisk.core.question._window import Batches, Window

# Enough to hide the cost of a NumPy call; the temporaries then take some tens of megabytes.
_ROWS_AT_ONCE = 200_000


@dataclass(frozen=True)
class _Part:
    """The curves of some of a batch's data sets."""

    positions: Ints
    curves: Curves
    is_refused: Flags | bool = False  # by `equirisk test`, as it is for groups without overlap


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

    def test_batches(
        self, batches: Batches, margin: Margin, settings: Settings, keys: Keys
    ) -> list[tuple[Ints, Outcome]]:
        """Cohorts need not be of one size to be tested together; with stays they seldom are."""
        if not self.options.reads_columns:
            return super().test_batches(batches, margin, settings, keys)
        window, parts = self.options.window(settings.tau), []
        for members in alike(sample.causes for _, sample in batches):
            rows, samples = zip(*(batches[position] for position in members), strict=True)
            curves = self._curves_of_cohorts(samples, window)
            (outcome,) = self._outcomes(curves, samples[0].causes, [margin], settings)
            parts.append((np.concatenate(rows), outcome))
        return parts

    def test_margins(
        self, sample: Sample, margins: Sequence[Margin], settings: Settings, keys: Keys
    ) -> list[Outcome]:
        curves = self._curves(sample, self.options.window(settings.tau))
        return self._outcomes(curves, sample.causes, margins, settings)

    def check(self, margin: object, causes: int | None, settings: Settings) -> Margin:
        if settings.alpha >= 0.5:
            raise InputError("The nonparametric test needs an alpha below 0.5.")
        return super().check(margin, causes, settings)

    def cost(self, patients: int, causes: int, settings: Settings) -> float:
        if self.options.reads_columns:
            return 3e-4 + patients * 1e-6
        return 2e-5 + patients * (causes + 8) * 1e-8

    def _outcomes(
        self, batches: Iterable[_Part], n_causes: int, margins: Sequence[Margin], settings: Settings
    ) -> list[Outcome]:
        estimand = self.options.estimand(settings.tau)
        positions, parts = [], []
        for part in batches:
            tests = PointwiseTests.of(part.curves, n_causes, estimand)
            p_values = np.array([tests.p_values(margin) for margin in margins])
            bounds = np.full(tests.shape, np.nan)
            if settings.with_bounds:
                bounds = tests.upper_bounds(settings.alpha)
            positions.append(part.positions)
            parts.append((tests.gaps, p_values, bounds, part.curves.untestable | part.is_refused))
        in_order = np.argsort(np.concatenate(positions))
        gaps, p_values, bounds, untestable = (
            np.concatenate(arrays, axis=-1)[..., in_order] for arrays in zip(*parts, strict=True)
        )
        p_values = np.where(untestable, 1, require_finite("a p-value", p_values))
        bounds = np.where(untestable, estimand.contrast.largest, bounds)
        return [
            Outcome(
                distance(gaps, margin),
                by_cause.max(axis=0),
                by_cause.max(axis=0) < settings.alpha,
                np.zeros(len(in_order), int),
                numbers={"upper": distance(bounds, margin)},
                untestable=untestable,
                cause_p_values=by_cause,
            )
            for margin, by_cause in zip(margins, p_values, strict=True)
        ]

    def _curves(self, sample: Sample, window: Window) -> Iterator[_Part]:
        if sample.curves is not None:
            yield _Part(np.arange(1), sample.curves)
        elif sample.cohorts is not None or self.options.reads_columns:
            yield from self._curves_of_cohorts([sample], window)
        else:
            first, second = window.snap_batch(sample).patients
            step = max(_ROWS_AT_ONCE // (first.exit.shape[1] + second.exit.shape[1]), 1)
            for start in range(0, len(first.exit), step):
                part = slice(start, start + step)
                curves = PlainCurves((first.take(part), second.take(part)), window)
                yield _Part(start + np.arange(len(curves.start)), curves)

    def _curves_of_cohorts(self, samples: Sequence[Sample], window: Window) -> Iterator[_Part]:
        """The first two arms of each data set are compared, in the population of all its arms."""
        data_sets = chain.from_iterable(self._cohorts(sample, window) for sample in samples)
        start = 0
        for some in in_parts(data_sets, self.options):
            prepared = prepare_simulated(some, self.options, window)
            is_refused = np.array([own.problem is not None for own in prepared])
            pairs = [own.cohorts[:2] for own in prepared]
            populations = [None if own.problem else own.population for own in prepared]
            for members, curves in aalen_johansen_of_each(pairs, window, populations):
                yield _Part(start + np.array(members), curves, is_refused[members])
            start += len(some)

    def _cohorts(self, sample: Sample, window: Window) -> Iterator[Sequence[Cohort]]:
        if sample.cohorts is not None:
            yield from sample.cohorts
            return
        sample = window.snap_batch(sample)
        for replicate in range(sample.events.shape[2]):
            yield cohorts_of(sample.table(replicate), self.options)


METHOD = Nonparametric()
