"""Test one data set: the batch-of-one case of the kernel that studies use."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from numbers import Integral

import numpy as np

from equirisk._errors import AssumptionWarning, InputError
from equirisk.analysis._scheme import Observed, observe
from equirisk.analysis._similarity_result import SimilarityResult, margin_text
from equirisk.core._bootstrap import critical_value
from equirisk.core._censoring import Censoring
from equirisk.core._limits import check_level, check_time
from equirisk.core._registry import find_method
from equirisk.core._streams import stream_key
from equirisk.core._types import Margin, Outcome, Settings
from equirisk.data._summary import GroupSummary

Rng = int | np.random.Generator | np.random.SeedSequence | None


def similarity_test(
    group1: GroupSummary,
    group2: GroupSummary,
    *,
    tau: float,
    margin: float | Sequence[float],
    censoring: str | None = None,
    method: str = "probability",
    bootstrap: int = 10_000,
    alpha: float = 0.05,
    rng: Rng = None,
) -> SimilarityResult:
    """Test whether two groups differ by less than `margin`, assuming constant intensities.

    Parameters
    ----------
    group1, group2
        Each group's size, events by cause and time at risk.
    tau
        Probabilities are compared from time 0 to `tau`.
    margin
        The smallest difference that matters, on the method's scale. "per_cause" also takes one
        for each cause.
    censoring
        "adm(T)", "exp", "exp+adm(T)" or "none". Rates are estimated from the summaries; a
        stated rate is used only if they cannot tell it. By default "adm(tau)" if the time at
        risk allows that, else "exp".
    method
        "probability", "intensity", "per_cause" or "tost".
    bootstrap, alpha
        The number of draws, and the level.
    rng
        A seed or a NumPy generator. The result reports the seed used.
    """
    tester = Tester(tau=tau, method=method, bootstrap=bootstrap, alpha=alpha, rng=rng)
    scheme = None if censoring is None else Censoring.parse(censoring)
    observed = observe((group1, group2), scheme, tester.settings.tau)
    result = tester.test(observed, margin)
    warn([*observed.doubts, *tester.doubts([result], observed)])
    return result


class Tester:
    """Checked settings and one random stream, so that all margins share their random numbers."""

    def __init__(self, *, tau: float, method: str, bootstrap: int, alpha: float, rng: Rng) -> None:
        alpha, bootstrap = check_level(alpha, bootstrap)
        self.settings = Settings(check_time("tau", tau), bootstrap, alpha, common_numbers=True)
        self.name, self.method, self.seed = method, find_method(method), _seed(rng)

    def outcome(self, observed: Observed, margin: Margin, keep_draws: bool = False) -> Outcome:
        keys = np.array([stream_key("one data set", self.seed)])
        settings = replace(self.settings, keep_draws=keep_draws)
        return self.method.test(observed.sample, margin, settings, keys)

    def test(self, observed: Observed, margin: object) -> SimilarityResult:
        checked = self.method.check_margin(margin, observed.sample.events.shape[1])
        outcome, settings = self.outcome(observed, checked, keep_draws=True), self.settings
        p_value, draws = outcome.p_value.item(), outcome.draws.item()
        null_rates, statistics, by_cause = (
            outcome.null_rates,
            outcome.bootstrap_statistics,
            outcome.cause_p_values,
        )
        if null_rates is None:
            null_rates = self.method.null_fit(observed.sample, checked, settings.tau)
        return SimilarityResult(
            method=self.name,
            tau=settings.tau,
            margin=checked,
            alpha=settings.alpha,
            statistic=outcome.statistic.item(),
            p_value=p_value,
            p_value_se=monte_carlo_error(p_value, draws),
            critical_value=None
            if statistics is None
            else critical_value(statistics[0], settings.alpha),
            rejected=outcome.rejected.item(),
            cause_p_values=None if by_cause is None else tuple(by_cause[:, 0].tolist()),
            constrained_intensities=null_rates[..., 0].astype(float),
            censoring=observed.censoring.rounded(),
            bootstrap=draws,
            seed=self.seed,
            conclusion=self._conclusion(checked, outcome.rejected.item()),
        )

    def doubts(self, results: Iterable[SimilarityResult], observed: Observed) -> list[str]:
        if not observed.sample.events.any():
            return ["Neither group has any event, so the test rests on the time at risk alone."]
        return [
            f"The test rejects at margin {margin_text(result.margin)} although the estimated "
            "distance is not below it. Algorithm 1 can do so when the margin is far smaller than "
            "the sampling noise; do not read it as similarity."
            for result in results
            if result.rejected and result.statistic >= self.method.boundary(result.margin)
        ]

    def _conclusion(self, margin: Margin, rejected: bool) -> str:
        level, size = f"at level {self.settings.alpha:g}", margin_text(margin)
        if not rejected:
            return (
                f"Similarity within {size} is not shown {level}; "
                "this does not show that the groups differ."
            )
        return (
            f"Similarity is shown {level}: under the fitted model, each cause's "
            f"{self.method.scale} "
            f"differs between the groups by less than {size} up to time {self.settings.tau:g}."
        )


def monte_carlo_error(p_value: float, draws: int) -> float:
    """The binomial standard error; a p-value of 0 or 1 is still uncertain by about one draw."""
    return float(np.sqrt(max(p_value * (1 - p_value), 1 / draws) / draws)) if draws else 0.0


def warn(doubts: Iterable[str], stacklevel: int = 3) -> None:
    for doubt in doubts:
        warnings.warn(doubt, AssumptionWarning, stacklevel=stacklevel)


def _seed(rng: Rng) -> int:
    if isinstance(rng, Integral) and int(rng) >= 0:
        return int(rng)
    try:
        return int(np.random.default_rng(rng).integers(2**32))
    except (TypeError, ValueError):
        raise InputError(f"The seed must be a whole number of 0 or more, not {rng!r}.") from None
