"""Test one data set: the batch-of-one case of the kernel that studies use."""

from collections.abc import Callable
from dataclasses import replace
from numbers import Integral

import numpy as np

from equirisk._errors import InputError, RunError
from equirisk.analysis._scheme import Observed
from equirisk.analysis._similarity_result import SimilarityResult
from equirisk.core._hits import critical_value
from equirisk.core._limits import check_alpha, check_time
from equirisk.core._method import Method
from equirisk.core._outcome import Outcome, Settings
from equirisk.core._registry import find_method
from equirisk.core._streams import stream_key
from equirisk.core._types import Floats, Margin
from equirisk.core.constant._algorithm import ConstantMethod
from equirisk.core.constant._incidence import largest_gaps
from equirisk.core.parametric._bootstrap import ParametricMethod
from equirisk.custom._code import Code, names_code
from equirisk.custom._method import OwnMethod

Rng = int | np.random.Generator | np.random.SeedSequence | None


class Tester:
    """Checked settings and one random stream, so that all margins share their random numbers."""

    def __init__(
        self,
        *,
        tau: float,
        method: object,
        bootstrap: int,
        alpha: float,
        rng: Rng,
        progress: Callable[[int, int], None] | None = None,
    ) -> None:
        alpha, bootstrap = check_alpha(alpha, bootstrap)
        self.tau = check_time("tau", tau)
        self.settings = Settings(self.tau, bootstrap, alpha, common_numbers=True, progress=progress)
        code = Code.of(method) if names_code(method) else None
        self.name, self.seed = code.label if code else str(method), _seed(rng)
        self.method: Method = OwnMethod(code, {}) if code else find_method(self.name)
        self.unfitted: list[Margin] = []  # margins at which a model gave no answer
        self.keys = np.array([stream_key("one data set", self.seed)])

    def restart_clock(self, origin: float) -> None:
        """The method gets data whose times count from `origin`."""
        self.settings = replace(self.settings, tau=self.tau - origin)

    def outcome(self, observed: Observed, margin: Margin, keep_draws: bool = False) -> Outcome:
        settings = replace(self.settings, keep_draws=keep_draws)
        outcome = self.method.test(observed.sample, margin, settings, self.keys)
        if self.method.assumes and outcome.untestable is not None and outcome.untestable.item():
            self.unfitted.append(margin)
        if outcome.failures:
            raise RunError(outcome.failures[0].details)
        return outcome

    def gaps(self, observed: Observed) -> Floats:
        """Each cause's gap under the fitted model."""
        method, sample, tau = self.method, observed.sample, self.settings.tau
        if isinstance(method, ConstantMethod):
            return method.gaps(sample.rates, tau)[:, 0]
        assert isinstance(method, ParametricMethod)
        return method.gaps(sample, tau)[:, 0]

    def noise(self, observed: Observed) -> Floats:
        """By group and cause, the gap that one more standard error of events would open."""
        sample = observed.sample
        nudged = (sample.events + np.sqrt(sample.events + 1)) / sample.exposure[:, None]
        pairs = zip(sample.rates, nudged, strict=True)
        if self.method.scale == "intensity":
            return (nudged - sample.rates)[..., 0]
        return np.array([largest_gaps(np.stack(pair), self.settings.tau)[:, 0] for pair in pairs])

    def test(self, observed: Observed, margin: object) -> SimilarityResult:
        """The numbers of one test; `judge` puts them into words."""
        checked = self.method.check(margin, observed.sample.causes, self.settings)
        outcome, settings = self.outcome(observed, checked, keep_draws=True), self.settings
        p_value, draws = outcome.p_value.item(), outcome.draws.item()
        null_rates, statistics = outcome.null_rates, outcome.bootstrap_statistics
        if null_rates is None and isinstance(self.method, ConstantMethod):
            null_rates = self.method.null_fit(observed.sample, checked, settings.tau)
        critical = None if statistics is None else critical_value(statistics[0], settings.alpha)
        by_cause = outcome.cause_p_values
        return SimilarityResult(
            method=self.name,
            tau=self.tau,
            margin=checked,
            alpha=settings.alpha,
            statistic=outcome.statistic.item(),
            p_value=p_value,
            p_value_se=monte_carlo_error(p_value, draws),
            critical_value=critical,
            rejected=outcome.rejected.item(),
            cause_p_values=None if by_cause is None else tuple(by_cause[:, 0].tolist()),
            constrained_intensities=None
            if null_rates is None
            else null_rates[..., 0].astype(float),
            censoring=observed.censoring_text,
            bootstrap=draws,
            seed=self.seed,
            conclusion="",
            numbers={name: values.item() for name, values in outcome.numbers.items()},
        )


def monte_carlo_error(p_value: float, draws: int) -> float:
    """The binomial standard error; a p-value of 0 or 1 is still uncertain by about one draw."""
    return float(np.sqrt(max(p_value * (1 - p_value), 1 / draws) / draws)) if draws else 0.0


def _seed(rng: Rng) -> int:
    if isinstance(rng, Integral) and int(rng) >= 0:
        return int(rng)
    try:
        return int(np.random.default_rng(rng).integers(2**32))
    except (TypeError, ValueError):
        raise InputError(f"The seed must be a whole number of 0 or more, not {rng!r}.") from None
