"""A test on Aalen-Johansen curves, which assumes nothing about the hazards.

The null hypothesis is a union over causes, times and signs. It is rejected if every one of the
pointwise one-sided score tests rejects, so no bootstrap and no simultaneous band is needed.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import ndtr

from equirisk._errors import InputError
from equirisk.core._data import Sample
from equirisk.core._method import Method, distance
from equirisk.core._outcome import Outcome, Settings, require_finite
from equirisk.core._types import Keys, Margin
from equirisk.core.curves._aalen_johansen import AalenJohansen
from equirisk.core.curves._estimates import Curves
from equirisk.core.curves._pairs import Pairs
from equirisk.core.curves._pathways import Pathways

_ROWS_AT_ONCE = 50_000  # keeps temporaries in cache


class Nonparametric(Method):
    needs_patients = True
    uses_bootstrap = False
    keeps_level = True
    margin_for_each_cause = True
    takes = frozenset(
        {
            "distance",
            "one_sided",
            "cause",
            "landmark",
            "multi_state",
            "initial",
            "weights",
            "adjust",
        }
    )
    accepts = frozenset({"entry", "reference", "all_pairs"})
    stores = ("upper",)

    def test(self, sample: Sample, margin: Margin, settings: Settings, keys: Keys) -> Outcome:
        return self.test_margins(sample, [margin], settings, keys)[0]

    def test_margins(
        self, sample: Sample, margins: Sequence[Margin], settings: Settings, keys: Keys
    ) -> list[Outcome]:
        parts = []
        for curves in self._curves(sample, settings.tau):
            pairs = Pairs.of(curves, sample.causes, self.options)
            scores = np.array([pairs.scores(margin) for margin in margins])
            parts.append((pairs.gaps, scores, pairs.bounds(settings.alpha), curves.untestable))
        gaps, scores, bounds, untestable = (
            np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True)
        )
        p_values = np.where(untestable, 1, ndtr(require_finite("a score", scores)))
        return [
            Outcome(
                distance(gaps, margin),
                by_cause.max(axis=0),
                by_cause.max(axis=0) < settings.alpha,
                np.zeros(len(keys), int),
                numbers={"upper": distance(np.where(untestable, 1, bounds), margin)},
                untestable=untestable,
                cause_p_values=by_cause,
            )
            for margin, by_cause in zip(margins, p_values, strict=True)
        ]

    def _curves(self, sample: Sample, tau: float) -> Iterator[Curves]:
        first, second = sample.patients
        if self.options.reads_columns:
            for replicate in range(len(first.exit)):
                yield Pathways(sample.table(replicate), sample.causes, tau, self.options)
            return
        step = max(_ROWS_AT_ONCE // (first.exit.shape[1] + second.exit.shape[1]), 1)
        for start in range(0, len(first.exit), step):
            part = slice(start, start + step)
            yield AalenJohansen((first.take(part), second.take(part)), tau, self.options.landmark)

    def check(self, margin: object, causes: int | None, settings: Settings) -> Margin:
        if settings.alpha >= 0.5:
            raise InputError("The nonparametric test needs an alpha below 0.5.")
        return super().check(margin, causes, settings)

    def cost(self, patients: int, causes: int, settings: Settings) -> float:
        if self.options.reads_columns:
            return 3e-3 + patients * 3e-6
        return 2e-5 + patients * (causes + 8) * 1e-8


METHOD = Nonparametric()
