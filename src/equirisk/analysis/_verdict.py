"""Weigh a test's decision against the other evidence, and say what may be concluded."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from equirisk.analysis import _cautions
from equirisk.analysis._findings import DOUBTFUL, NOT_SHOWN, SHOWN, CurvePoint, LevelCheck, Verdict
from equirisk.analysis._fit_check import FitCheck
from equirisk.analysis._similarity_result import SimilarityResult, margin_text, rounded_up
from equirisk.analysis._subject import Subject
from equirisk.analysis._tester import Tester
from equirisk.core._limits import rejection_count
from equirisk.core._method import boundary
from equirisk.core._types import Margin, all_causes
from equirisk.core.constant._incidence import incidence

# docs/validation.md has the measurements behind these two.
MISFIT_P_VALUE = 0.05
MISFIT_SHARE_OF_MARGIN = 0.25


@dataclass(frozen=True)
class Judge:
    tester: Tester
    subject: Subject
    fit: FitCheck | None = None
    levels: Sequence[LevelCheck] = ()

    def weigh(
        self, tests: Sequence[SimilarityResult]
    ) -> tuple[tuple[SimilarityResult, ...], Verdict]:
        """Give each test its finding and conclusion, and sum them up."""
        judged, objections = [], []
        for test in tests:
            against = list(self._objections(test.margin, test.statistic)) if test.rejected else []
            misfits = test.rejected and self._misfit(test.margin)
            finding = DOUBTFUL if against or misfits else SHOWN if test.rejected else NOT_SHOWN
            judged.append(
                replace(test, finding=finding, conclusion=self._conclusion(test, finding))
            )
            objections += against
        findings = {test.finding for test in judged}
        verdict = Verdict(
            finding=next(
                finding for finding in (SHOWN, DOUBTFUL, NOT_SHOWN) if finding in findings
            ),
            text="\n".join(test.conclusion for test in judged),
            caveats=self._caveats(objections, [test.margin for test in tests]),
        )
        return tuple(judged), verdict

    def weigh_sweep(self, curve: Sequence[CurvePoint], smallest: float | None) -> Verdict:
        if smallest is None:
            text = (
                "Similarity is not shown at any margin; this does not show that the groups differ."
            )
            return Verdict(finding=NOT_SHOWN, text=text, caveats=self._caveats([], []))
        objections = list(self._objections(smallest, 0.0))
        if self.tester.method.assumes and all(point.rejected for point in curve):
            objections = [
                "The groups are closer than sampling noise would lead one to expect, so the test "
                "rejects at every margin above the estimate. The smallest margin then says "
                f"little; use {_cautions.safer(self.subject)}."
            ]
        size = f"{rounded_up(smallest)} (a difference in {self.tester.method.scale})"
        if objections or self._misfit(smallest):
            finding = DOUBTFUL
            text = (
                f"Similarity is not established, although the test rejects from a margin of {size}."
            )
        else:
            finding = SHOWN
            text = (
                f"Smallest margin at which similarity is shown: {size}. "
                "Whether that is small enough is a clinical judgement."
            )
        return Verdict(finding=finding, text=text, caveats=self._caveats(objections, [smallest]))

    def _caveats(self, objections: Sequence[str], margins: Sequence[Margin]) -> tuple[str, ...]:
        misfit = self._misfit(min(margins, key=np.min)) if margins else None
        general = _cautions.general(self.tester, self.subject, self.levels)
        return tuple(dict.fromkeys([*objections, *filter(None, [misfit]), *general]))

    def _objections(self, margin: Margin, statistic: float) -> Iterator[str]:
        """Reasons not to believe a rejection that rests on a model."""
        tester, subject, size = self.tester, self.subject, margin_text(margin)
        if not tester.method.assumes:
            return
        if statistic >= boundary(margin):
            yield (
                f"The test rejects at margin {size} although the estimated distance is not below "
                "it, which happens when the margin is far below the sampling noise; do not read it "
                f"as similarity. Use {_cautions.better_level(tester, subject)}."
            )
        elif ((error := np.hypot(*tester.noise(subject.observed))) > margin).any():
            yield (
                f"The margin {size} is below the sampling noise, a standard error of about "
                f"{error.max():.2g}, so a rejection is luck. Use {_cautions.safer(subject)}, "
                "whose bound says what these data can show."
            )
        curves = subject.comparison
        if curves and tester.method.scale == "probability" and curves.gap >= boundary(margin):
            yield (
                f"The Aalen-Johansen curves of cause {curves.cause!r} lie {curves.gap:.3g} apart "
                f"at time {curves.time:.4g}, which reaches the margin {size}. "
                f"Use {_cautions.safer(subject)}."
            )

    def _misfit(self, margin: Margin) -> str | None:
        fit, tester = self.fit, self.tester
        if fit is None or fit.p_value is None or fit.p_value >= MISFIT_P_VALUE:
            return None
        size = float(np.min(margin))
        if tester.method.scale != "probability":
            total = all_causes(self.subject.observed.sample.rates).mean(axis=0)
            size = incidence(np.array(size), total, tester.settings.tau).item()
        if fit.largest_gap <= MISFIT_SHARE_OF_MARGIN * size:
            return None
        kind = str(tester.method.assumes).removesuffix(" hazards")
        return (
            f"The hazards are not {kind} (p = {fit.p_value:.2g}), and it matters: the fitted "
            f"curves miss the Aalen-Johansen estimates by up to {fit.largest_gap:.3g}, beside a "
            f"margin of {size:.3g} in probability. Do not rely on this test; "
            f"use {_cautions.safer(self.subject)}."
        )

    def _conclusion(self, test: SimilarityResult, finding: str) -> str:
        level, size = f"at level {test.alpha:g}", margin_text(test.margin)
        if finding == SHOWN and not self.tester.method.is_built_in:
            return (
                f"Similarity within {size} is shown {level} by {test.method}, in that test's own "
                "terms. Its level is yours to establish, by simulation."
            )
        if finding == SHOWN:
            return f"Similarity is shown {level}: {self._claim(test.margin)}."
        if finding == DOUBTFUL:
            return (
                f"Similarity within {size} is not established: the test rejects {level}, "
                "but other evidence speaks against it."
            )
        text = (
            f"Similarity within {size} is not shown {level}; "
            "this does not show that the groups differ."
        )
        if test.p_value < test.alpha and test.bootstrap:
            limit = rejection_count(test.alpha, test.bootstrap)
            if test.p_value * test.bootstrap < limit - 0.5:
                return f"{text} The p-value is small, but the estimate is not below the margin."
            text += (
                f" The p-value is just below alpha, but the test needs fewer than floor(alpha B) = "
                f"{limit} of its {test.bootstrap:,} draws at or below the statistic; a --bootstrap "
                "that makes alpha B a whole number avoids this."
            )
        return text

    def _claim(self, margin: Margin) -> str:
        method, subject, options = self.tester.method, self.subject, self.subject.options
        tested = [subject.causes[cause] for cause in options.tested(len(subject.causes))]
        noun = "state" if options.multi_state else "cause"
        what = f"each {noun}'s {method.scale}"
        if options.cause:
            what = f"the {method.scale} of {noun} {' and of '.join(map(repr, tested))}"
        size = margin_text(margin)
        if isinstance(margin, tuple):
            size = ", ".join(f"{m:.6g} for {c!r}" for m, c in zip(margin, tested, strict=True))
        first, second = (group.label for group in subject.summaries)
        relation = (
            f"in group {second!r} exceeds that in group {first!r}"
            if options.one_sided
            else "differs between the groups"
        )
        when = {"max": "up to", "end": "at", "mean": "on average up to"}[options.distance]
        given = "" if options.landmark is None else f", given no event by {options.landmark:g}"
        if options.time_range:
            when = f"from time {options.time_range[0]:g} up to"
        end = options.time_range[1] if options.time_range else self.tester.tau
        model = "under the fitted model, " * bool(method.assumes)
        model += "after weighting, " * bool(options.weights or options.adjust)
        return f"{model}{what} {relation} by less than {size} {when} time {end:g}{given}"
