"""The sentences that say what may be concluded. One side has words of its own."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from equirisk.core._limits import rejection_count
from equirisk.core._types import Margin
from equirisk.report.prose._numbers import (
    confidence_text,
    contrast_text,
    margin_text,
    rounded_up,
    time_text,
)

if TYPE_CHECKING:
    from equirisk.analysis.results._comparison import CauseGap
    from equirisk.analysis.results._similarity import SimilarityResult
    from equirisk.core._method import Method
    from equirisk.core._options import Options
    from equirisk.core.question._estimand import Estimand

SHOWN, NOT_SHOWN, DOUBTFUL = "shown", "not shown", "doubtful"
_IN_OWN_TERMS = "in that test's own terms. Its level is yours to establish, by simulation."


@dataclass(frozen=True)
class Wording:
    estimand: "Estimand"
    options: "Options"
    method: "Method"
    method_name: str
    alpha: float
    tested: Sequence[str]  # the names of the causes
    groups: Sequence[str]  # a reference is the first
    state_left_out: str | None
    benefits: Sequence[str]
    time_unit: str | None

    def at_margin(self, test: "SimilarityResult", finding: str) -> str:
        level, within = f"at level {self.alpha:g}", f"Similarity {self._within(test.margin)}"
        if finding == SHOWN and not self.method.is_built_in:
            return f"{within} is shown {level} by {self.method_name}, {_IN_OWN_TERMS}"
        if finding == SHOWN:
            return f"Similarity is shown {level}: {self._claim(self._size(test.margin))}."
        if finding == DOUBTFUL:
            return (
                f"{within} is not established: the test rejects {level}, "
                "but other evidence speaks against it."
            )
        text = f"{within} is not shown {level}; this does not show that the groups differ."
        if test.bootstrap and test.p_value < self.alpha:
            return f"{text} {self._why_a_small_p_value_fails(test)}"
        return text

    def smallest_margin(self, smallest: float | None, finding: str) -> str:
        if smallest is None:
            return (
                "Similarity is not shown at any margin; this does not show that the groups differ."
            )
        size = self._smallest_size(smallest)
        if finding == DOUBTFUL:
            return (
                f"{self._subject()} is not established, although the test rejects from a margin "
                f"of {size}."
            )
        return (
            f"Smallest margin at which similarity is shown: {size}. "
            f"The claim is that {self._claim('any margin above it')}. "
            "Whether that is small enough is a clinical judgement."
        )

    def for_arms(self, margin: Margin, finding: str, all_pairs: bool) -> str:
        claim = f"{self._claim_for_arms(all_pairs)} {self._within(margin)}, {self._scope()},"
        level = f"at level {self.alpha:g}"
        if finding == SHOWN and not self.method.is_built_in:
            return f"{claim} is shown {level} by {self.method_name}, {_IN_OWN_TERMS}"
        if finding == SHOWN:
            return f"{claim} is shown {level}{self._under_model()}."
        if finding == DOUBTFUL:
            return (
                f"{claim} is not established: every test rejects {level}, "
                "but other evidence speaks against it."
            )
        return f"{claim} is not shown {level}; this does not show that they differ."

    def smallest_margin_for_arms(
        self, smallest: float | None, finding: str, all_pairs: bool
    ) -> str:
        claim = f"{self._claim_for_arms(all_pairs)}, {self._scope()},"
        if smallest is None:
            return f"{claim} is shown at no margin."
        size = f"from a margin of {self._smallest_size(smallest)}"
        if finding == DOUBTFUL:
            return f"{claim} is not established, although every test rejects {size}."
        return f"{claim} is shown {size}{self._under_model()}."

    def superiority(self) -> str:
        return (
            f"Superiority to the control follows too, at the same level: every "
            f"{confidence_text(self.alpha)} interval that is tested lies wholly on the better side "
            f"of {self.estimand.contrast.no_effect:g}."
        )

    def estimates(self, gaps: Sequence["CauseGap"]) -> Iterator[str]:
        """Each tested cause's signed contrast between the patients' own curves."""
        source = "Aalen-Johansen estimate; " if self.method.assumes else ""
        for gap in gaps:
            estimate, lower, upper = (
                contrast_text(value, self.estimand.contrast)
                for value in (gap.estimate, gap.lower, gap.upper)
            )
            interval = f"{confidence_text(self.alpha)} CI {lower} to {upper}"
            if gap.lower is None:
                interval = "no interval"
            if gap.estimate is None:
                estimate = "not estimable"
            yield f"{self._contrast_of(gap.cause)}: {estimate} ({source}{interval})."

    def fitted_estimates(self, values: Sequence[float]) -> Iterator[str]:
        for cause, value in zip(self.tested, values, strict=True):
            estimate = contrast_text(value, self.estimand.contrast)
            yield f"{self._contrast_of(cause)}: {estimate} (fitted; counts give no interval)."

    def _contrast_of(self, cause: str) -> str:
        estimand, (control, treated) = self.estimand, self.groups
        preposition = "at" if estimand.summary.has_time else estimand.summary.preposition
        return (
            f"{estimand.contrast.name.capitalize()} for {estimand.noun} {cause!r} {preposition} "
            f"{self._time(estimand.window.tau)}, {treated!r} {estimand.contrast.between_names} "
            f"{control!r}"
        )

    def _subject(self) -> str:
        return "Similarity"

    def _within(self, margin: Margin) -> str:
        return f"within {self.estimand.contrast.margin_in_words.format(margin=margin_text(margin))}"

    def _smallest_size(self, smallest: float) -> str:
        return f"{rounded_up(smallest)} (a {self.estimand.contrast.name} in {self.method.scale})"

    def _size(self, margin: Margin) -> str:
        if isinstance(margin, tuple):
            return ", ".join(f"{m:.6g} for {c!r}" for m, c in zip(margin, self.tested, strict=True))
        return margin_text(margin)

    def _claim(self, size: str) -> str:
        relation = self.estimand.contrast.two_sided_claim.format(margin=size)
        return f"{self._given()}{self._quantity()} {relation} {self._when()}"

    def _given(self) -> str:
        """What a claim is conditional on, to stand before it."""
        if self.method.assumes:
            return "under the fitted model, "
        if self.options.weights or self.options.adjust:
            return "after weighting, "
        if self.options.has_covariates:
            return "after adjustment, "
        return ""

    def _claim_for_arms(self, all_pairs: bool) -> str:
        if all_pairs:
            return f"Similarity of all {len(self.groups)} arms"
        return f"Similarity of every arm to {self.groups[0]!r}"

    def _scope(self) -> str:
        if not self.method.is_built_in:
            return self._when()
        return f"in {self._quantity()} {self._when()}"

    def _under_model(self) -> str:
        if self.method.assumes:
            return ", under the fitted model"
        return ""

    def _quantity(self) -> str:
        noun, scale = self.estimand.noun, self.method.scale
        if self.estimand.named_causes:
            return f"the {scale} of {noun} {' and of '.join(map(repr, self.tested))}"
        if self.state_left_out:
            return f"the {scale} of each state other than {self.state_left_out}"
        return f"each {noun}'s {scale}"

    def _when(self) -> str:
        window = self.estimand.window
        if self.options.time_range:
            first, last = self.options.time_range
            when = f"from {self._time(first)} up to {self._time(last)}"
        else:
            when = f"{self.estimand.summary.preposition} {self._time(window.tau)}"
        if window.landmark is not None:
            when += f", given no event by {self._time(window.landmark)}"
        return when

    def _time(self, time: float) -> str:
        return time_text(time, self.time_unit)

    def _why_a_small_p_value_fails(self, test: "SimilarityResult") -> str:
        limit = rejection_count(self.alpha, test.bootstrap)
        if test.p_value * test.bootstrap < limit - 0.5:
            return "The p-value is small, but the estimate is not below the margin."
        return (
            "The p-value is just below alpha, but the test needs fewer than floor(alpha B) = "
            f"{limit} of its {test.bootstrap:,} draws at or below the statistic; a --bootstrap "
            "that makes alpha B a whole number avoids this."
        )
