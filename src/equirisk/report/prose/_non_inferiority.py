"""The sentences of a one-sided verdict. The first group is the control."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

from equirisk.core._method import own_margin
from equirisk.core._types import Margin
from equirisk.report.prose._numbers import margin_text, time_text
from equirisk.report.prose._verdict import DOUBTFUL, SHOWN, Wording

if TYPE_CHECKING:
    from equirisk.analysis.results._analysis import Analysis
    from equirisk.analysis.results._rows import TippingPoint
    from equirisk.analysis.results._similarity import SimilarityResult

_NO_EXCESS = (
    "The second group's fitted risk is never the higher, so the statistic is 0, and so are many "
    "draws, which count against the claim. With --distance end it can fall below 0."
)


@dataclass(frozen=True)
class OneSidedWording(Wording):
    def at_margin(self, test: "SimilarityResult", finding: str) -> str:
        text = self._finding(test.margin, finding)
        if finding in (SHOWN, DOUBTFUL) or not test.bootstrap:
            return text
        if test.p_value < self.alpha:
            return f"{text} {self._why_a_small_p_value_fails(test)}"
        if test.statistic == 0:
            return f"{text} {_NO_EXCESS}"
        return text

    def smallest_margin(self, smallest: float | None, finding: str) -> str:
        if smallest is None:
            return f"{self._subject()} is not shown at any margin."
        if finding == DOUBTFUL:
            return super().smallest_margin(smallest, finding)
        return (
            f"{self._subject()} is shown at level {self.alpha:g} for any margin above "
            f"{self._smallest_size(smallest)}: {self._given()}it is ruled out that "
            f"{self._harm(None)}. Whether that is small enough is a clinical judgement."
        )

    def for_arms(self, margin: Margin, finding: str, all_pairs: bool) -> str:
        return self._finding(margin, finding)

    def smallest_margin_for_arms(
        self, smallest: float | None, finding: str, all_pairs: bool
    ) -> str:
        return self.smallest_margin(smallest, finding)

    def _finding(self, margin: Margin, finding: str) -> str:
        level, harm = f"at level {self.alpha:g}", self._harm(margin)
        if finding == SHOWN:
            return (
                f"{self._subject()} is shown {level}: {self._given()}it is ruled out that {harm}."
            )
        if finding == DOUBTFUL:
            return (
                f"{self._subject()} is not established: the test rejects {level} that {harm}, but "
                "other evidence speaks against it."
            )
        return f"{self._subject()} is not shown {level}: it is not ruled out that {harm}."

    def _subject(self) -> str:
        control, *others = self.groups
        treated = repr(others[0]) if len(others) == 1 else "every arm"
        return f"Non-inferiority of {treated} to the control {control!r}"

    def _treated(self) -> str:
        return repr(self.groups[1]) if len(self.groups) == 2 else "any of them"

    def _harm(self, margin: Margin | None) -> str:
        """The null hypothesis, in a clause for each set of causes with one side and one margin."""
        estimand, clauses = self.estimand, dict[str, list[str]]()
        for position, cause in enumerate(self.tested):
            is_fall = cause in self.benefits
            if margin is None:
                change = f"{'lower' if is_fall else 'higher'} by such a margin"
            else:
                change = estimand.contrast.change_in_words(own_margin(margin, position), is_fall)
            clauses.setdefault(change, []).append(cause)
        parts = []
        for change, causes in clauses.items():
            which = f"{estimand.noun} {' or '.join(map(repr, causes))}"
            if len(clauses) == 1 and not estimand.named_causes and len(causes) > 1:
                which = f"any {estimand.noun}"
                if self.state_left_out:
                    which += f" other than {self.state_left_out}"
            parts.append(f"the probability of {which} is {change}")
        when = f"at any time {self._when()}" if estimand.summary.at_every_time else self._when()
        return f"in {self._treated()} {', or '.join(parts)} {when}"


def tipping_text(analysis: "Analysis") -> str:
    """For each margin and group, the cause that tips first."""
    points, control = analysis.tipping_points, analysis.groups[0].label
    benefits, tau = analysis.options.get("benefit", ()), time_text(analysis.tau, analysis.time_unit)
    lines = []
    for margin in dict.fromkeys(point.margin for point in points):
        own = [point for point in points if point.margin == margin]
        start = f"Tipping point at margin {margin_text(margin)}:"
        if any(point.share == 0 for point in own):
            lines.append(f"{start} 0%, since the Aalen-Johansen bound already reaches the margin.")
        elif not any(point.lost for point in own):
            lines.append(f"{start} none, since nobody was lost before {tau}.")
        else:
            sentences = []
            for group in dict.fromkeys(point.group for point in own):
                first = min((point for point in own if point.group == group), key=_share_or_never)
                more_is_worse = (group != control) != (first.cause in benefits)
                sentences.append(_in_one_group(first, more_is_worse, analysis._estimand.noun, tau))
            lines.append(f"{start} {' '.join(sentences)}")
    return "\n".join(lines)


def _share_or_never(point: "TippingPoint") -> float:
    return math.inf if point.share is None else point.share


def _in_one_group(point: "TippingPoint", more_is_worse: bool, noun: str, tau: str) -> str:
    lost = f"Group {point.group!r} lost {point.lost:,} before {tau}"
    if not point.lost:
        return f"{lost}."
    if point.share is None:
        return f"{lost}; at the present precision, no outcome of theirs would tip the result."
    share = f"{math.floor(1000 * point.share) / 10:g}%"  # never printed as more than it is
    outcome = f"{noun} {point.cause!r}"
    if more_is_worse:
        change = f"not expected to reach {outcome} had reached it"
    else:
        change = f"expected to reach {outcome} had not reached it"
    return f"{lost}; the bound would reach the margin if {share} of those {change}."
