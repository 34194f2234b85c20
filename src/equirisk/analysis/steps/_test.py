"""Step 5: test each margin. One data set is a batch of one for the kernel that studies use."""

from dataclasses import dataclass

from equirisk.analysis.results._parts import CurvePoint
from equirisk.analysis.results._similarity import SimilarityResult
from equirisk.analysis.steps._ask import Question
from equirisk.analysis.steps._estimate import Evidence
from equirisk.analysis.steps._sweep import monte_carlo_error, run_method, sweep
from equirisk.core._hits import critical_value
from equirisk.core._outcome import Outcome
from equirisk.core._types import Margin


@dataclass(frozen=True, kw_only=True)
class Tests:
    statistic: float  # the estimated distance, on the method's scale
    results: tuple[SimilarityResult, ...]  # as yet without a finding or a conclusion
    curve: tuple[CurvePoint, ...]
    smallest_margin: float | None
    was_untestable: bool  # at any margin that was tried

    @property
    def margins_to_judge(self) -> list[Margin]:
        """Those that the user gave, or else the smallest at which the test rejects."""
        if self.results:
            return [result.margin for result in self.results]
        return [self.smallest_margin] if self.smallest_margin else []


def test(question: Question, evidence: Evidence) -> Tests:
    method, sample = question.method, evidence.input.sample
    results, was_untestable = [], False
    for margin in question.margins:
        outcome = run_method(question, sample, margin, keep_draws=True)
        results.append(_result(question, evidence, margin, outcome))
        was_untestable |= outcome.is_untestable

    curve: tuple[CurvePoint, ...] = ()
    smallest = None
    if method.is_built_in and (question.request.sweep or not results):
        curve, smallest, untestable_in_sweep = sweep(question, sample)
        was_untestable |= untestable_in_sweep

    if method.assumes:
        statistic = float(method.estimated_gaps(sample, question.settings.tau).max())
    elif method.is_built_in:
        statistic = evidence.largest_gap.size
    else:
        statistic = results[0].statistic
    return Tests(
        statistic=statistic,
        results=tuple(results),
        curve=curve,
        smallest_margin=smallest,
        was_untestable=was_untestable,
    )


def _result(
    question: Question, evidence: Evidence, margin: Margin, outcome: Outcome
) -> SimilarityResult:
    settings, p_value, draws = question.settings, outcome.p_value.item(), outcome.draws.item()
    null_rates = outcome.null_rates
    if null_rates is None:
        null_rates = question.method.null_intensities(evidence.input.sample, margin, settings.tau)
    critical = by_cause = None
    if outcome.bootstrap_statistics is not None:
        critical = critical_value(outcome.bootstrap_statistics[0], settings.alpha)
    if outcome.cause_p_values is not None:
        by_cause = tuple(outcome.cause_p_values[:, 0].tolist())
    return SimilarityResult(
        method=question.method_name,
        tau=question.estimand.window.tau,
        margin=margin,
        alpha=settings.alpha,
        statistic=outcome.statistic.item(),
        p_value=p_value,
        p_value_se=monte_carlo_error(p_value, draws),
        critical_value=critical,
        rejected=outcome.rejected.item(),
        cause_p_values=by_cause,
        constrained_intensities=None if null_rates is None else null_rates[..., 0].astype(float),
        censoring=evidence.input.censoring_text,
        bootstrap=draws,
        seed=question.seed,
        conclusion="",
        numbers={name: values.item() for name, values in outcome.numbers.items()},
    )
