"""The p-value as a function of the margin, and the smallest margin that shows similarity.

That margin is the measure of evidence in Remark 1(b) of Lange et al.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from equirisk._errors import RunError
from equirisk.analysis.checks._noise import sampling_noise
from equirisk.analysis.results._parts import CurvePoint
from equirisk.analysis.steps._ask import Question, any_margin
from equirisk.core._data import Sample
from equirisk.core._outcome import Outcome
from equirisk.core._types import Margin

_GRID_POINTS = 24
_DIGITS = 3
_SAFETY_FACTORS = (1.5, 2.5)  # margins past the plotted range that must reject as well
_WIDEST_GRID = 1000.0  # for a contrast without a largest value


class Sweep(NamedTuple):
    curve: tuple[CurvePoint, ...]
    smallest_margin: float | None
    was_untestable: bool


def run_method(
    question: Question, sample: Sample, margin: Margin, keep_draws: bool = False
) -> Outcome:
    settings = replace(question.settings, keep_draws=keep_draws)
    outcome = question.method.test(sample, margin, settings, question.keys)
    if outcome.failures:
        raise RunError(outcome.failures[0].details)
    return outcome


def monte_carlo_error(p_value: float, draws: int) -> float:
    """The binomial standard error; a p-value of 0 or 1 is still uncertain by about one draw."""
    if not draws:
        return 0.0
    return math.sqrt(max(p_value * (1 - p_value), 1 / draws) / draws)


def sweep(question: Question, sample: Sample) -> Sweep:
    if "upper" in question.method.stores:
        return _around_the_bound(question, sample)
    return _search(question, sample)


def _search(question: Question, sample: Sample) -> Sweep:
    """Find the smallest margin from which on every margin tried rejects.

    Reading the curve from the top keeps a stray rejection at a small margin from counting.
    Margins up to the estimated distance are not tried: the estimate itself contradicts them.
    """
    method, settings = question.method, question.settings
    lowest, highest = method.margin_range(question.estimand)
    statistic = float(method.estimated_gaps(sample, settings.tau).max())
    estimate = max(statistic, lowest)
    ceiling = 0.999 * highest
    tried: dict[float, CurvePoint] = {}
    untestable = []

    def attempt(margin: float) -> CurvePoint:
        margin = min(_round_up(margin), ceiling)
        if margin not in tried:
            outcome = run_method(question, sample, margin)
            p_value = outcome.p_value.item()
            error = monte_carlo_error(p_value, outcome.draws.item())
            tried[margin] = CurvePoint(margin, p_value, error, outcome.rejected.item())
            untestable.append(outcome.is_untestable)
        return tried[margin]

    # Start from the change that one more standard error of events would make.
    reach = max(
        2 * float(sampling_noise(method, sample, settings.tau).max()), 1e-3 * estimate, 1e-300
    )
    for _ in range(200):
        top = attempt(estimate + reach)
        if top.margin >= ceiling or (top.rejected and top.p_value <= settings.alpha / 20):
            break
        reach *= 1.5
    for margin in np.linspace(min(estimate, top.margin), top.margin, _GRID_POINTS + 1)[1:]:
        attempt(margin)
    if statistic < lowest:  # a one-sided test may then reject at the very smallest margins
        attempt(lowest + 1e-4 * reach)
    for factor in _SAFETY_FACTORS:
        attempt(estimate + factor * reach)

    while True:  # bisect between the last margin that fails and the next
        failed = max((m for m, point in tried.items() if not point.rejected), default=None)
        smallest = min((m for m in tried if m > (failed or estimate)), default=None)
        if failed is None or smallest is None:
            break
        middle = _round_up((failed + smallest) / 2)
        if not failed < middle < smallest:
            break
        attempt(middle)
    last_shown = max(top.margin, smallest or math.inf)
    curve = tuple(tried[margin] for margin in sorted(tried) if margin <= last_shown)
    return Sweep(curve, smallest, any(untestable))


def _around_the_bound(question: Question, sample: Sample) -> Sweep:
    """A test that inverts a confidence bound rejects at every margin above it, and at no other."""
    method = question.method
    lowest, highest = method.margin_range(question.estimand)
    outcome = run_method(question, sample, any_margin(method, question.estimand))
    estimate = min(max(outcome.statistic.item(), lowest), _WIDEST_GRID)
    bound = max(outcome.numbers["upper"].item(), lowest)
    top = max(estimate + 1.8 * (bound - estimate), 1.1 * bound, lowest + 0.01)
    top = min(top, 0.999 * highest, _WIDEST_GRID)
    grid = np.linspace(min(estimate, 0.99 * top), top, _GRID_POINTS + 1)[1:]
    margins = sorted({min(_round_up(margin), top) for margin in grid})
    outcomes = method.test_margins(sample, margins, question.settings, question.keys)
    curve = tuple(
        CurvePoint(margin, at_margin.p_value.item(), 0.0, at_margin.rejected.item())
        for margin, at_margin in zip(margins, outcomes, strict=True)
    )
    return Sweep(curve, bound if bound < highest else None, outcome.is_untestable)


def _round_up(value: float) -> float:
    exponent = math.floor(math.log10(value)) - _DIGITS + 1
    return float(f"{math.ceil(value / 10.0**exponent - 1e-9)}e{exponent}")
