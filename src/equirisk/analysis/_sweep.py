"""The p-value as a function of the margin, and the smallest margin that shows similarity."""

import math

import numpy as np

from equirisk.analysis._findings import CurvePoint
from equirisk.analysis._scheme import Observed
from equirisk.analysis._tester import Tester, monte_carlo_error

_GRID_POINTS = 24
_DIGITS = 3
_SAFETY_FACTORS = (1.5, 2.5)  # margins past the plotted range that must reject as well


def sweep(tester: Tester, observed: Observed) -> tuple[tuple[CurvePoint, ...], float | None]:
    """Return the curve, and the smallest margin from which on every margin tried rejects.

    Reading the curve from the top keeps a stray rejection at a small margin from counting.
    Margins up to the estimated distance are not tried: the estimate itself contradicts them.
    """
    if "upper" in tester.method.stores:
        return _around_the_bound(tester, observed)
    estimate = float(tester.gaps(observed).max())
    ceiling = tester.method.margin_below * 0.999
    tried: dict[float, CurvePoint] = {}

    def attempt(margin: float) -> CurvePoint:
        margin = min(_round_up(margin), ceiling)
        if margin not in tried:
            outcome = tester.outcome(observed, margin)
            p_value, draws = outcome.p_value.item(), outcome.draws.item()
            error = monte_carlo_error(p_value, draws)
            tried[margin] = CurvePoint(margin, p_value, error, outcome.rejected.item())
        return tried[margin]

    # Start from the change that one more standard error of events would make.
    reach = max(2 * float(tester.noise(observed).max()), 1e-3 * estimate, 1e-300)
    for _ in range(200):
        top = attempt(estimate + reach)
        if top.margin >= ceiling or (top.rejected and top.p_value <= tester.settings.alpha / 20):
            break
        reach *= 1.5
    for margin in np.linspace(min(estimate, top.margin), top.margin, _GRID_POINTS + 1)[1:]:
        attempt(margin)
    for factor in _SAFETY_FACTORS:
        attempt(estimate + factor * reach)

    while True:
        failed = max((m for m, point in tried.items() if not point.rejected), default=None)
        smallest = min((m for m in tried if m > (failed or estimate)), default=None)
        if failed is None or smallest is None:
            break
        middle = _round_up((failed + smallest) / 2)
        if not failed < middle < smallest:
            break
        attempt(middle)
    shown = max(top.margin, smallest or math.inf)
    return tuple(tried[margin] for margin in sorted(tried) if margin <= shown), smallest


def _around_the_bound(
    tester: Tester, observed: Observed
) -> tuple[tuple[CurvePoint, ...], float | None]:
    """A test that inverts a confidence bound rejects at every margin above it, and at no other."""
    outcome = tester.outcome(observed, 0.5)
    estimate, bound = max(outcome.statistic.item(), 0), max(outcome.numbers["upper"].item(), 0)
    top = min(max(estimate + 1.8 * (bound - estimate), 1.1 * bound, 0.01), 0.999)
    grid = np.linspace(min(estimate, 0.99 * top), top, _GRID_POINTS + 1)[1:]
    margins = sorted({min(_round_up(margin), top) for margin in grid})
    outcomes = tester.method.test_margins(observed.sample, margins, tester.settings, tester.keys)
    curve = tuple(
        CurvePoint(margin, outcome.p_value.item(), 0.0, outcome.rejected.item())
        for margin, outcome in zip(margins, outcomes, strict=True)
    )
    return curve, bound if bound < 1 else None


def _round_up(value: float) -> float:
    exponent = math.floor(math.log10(value)) - _DIGITS + 1
    return float(f"{math.ceil(value / 10.0**exponent - 1e-9)}e{exponent}")
