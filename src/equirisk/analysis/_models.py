"""Fit hazards that change over time to one data set, and say how well each model fits."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import chdtrc

from equirisk.analysis._comparison import Comparison
from equirisk.analysis._fit_check import FitCheck, check_fit
from equirisk.core._options import MODELS, Options
from equirisk.core._types import Floats
from equirisk.core.parametric._likelihood import Likelihood, in_units_of
from equirisk.core.parametric._model import Model
from equirisk.core.parametric._scales import ProbabilityScale
from equirisk.data._groups import Group

_EVENTS_PER_INTERVAL = 5
_MOST_INTERVALS = 8
_CURVE_POINTS = 600


@dataclass(frozen=True, eq=False, kw_only=True)
class ModelFit:
    """One model's unconstrained fit. `hazards` lists groups and causes as a job's scenario does.

    `p_value` is that of the test of fit, and `largest_gap` the farthest from Aalen-Johansen.
    """

    model: str
    parameters: int
    log_likelihood: float
    aic: float
    p_value: float | None
    largest_gap: float
    hazards: list[list[Any]]
    check: FitCheck = field(repr=False)
    likelihood: Likelihood = field(repr=False)
    origin: float = field(repr=False)

    def curves(self, times: Floats) -> Floats:
        """Of shape (group, cause, time)."""
        return _curves(self.likelihood, times - self.origin)


def fit_models(
    groups: Sequence[Group],
    causes: Sequence[str],
    options: Options,
    comparison: Comparison,
    compare: bool,
) -> tuple[ModelFit, ...]:
    """The chosen model, then with `compare` the others. The groups' times count from the origin."""
    chosen = options.model or ("constant",)
    others = [(family,) for family in MODELS if {family} != set(chosen)] * compare
    if any(group.cause[group.time == 0].any() for group in groups):  # its likelihood has no maximum
        others = [families for families in others if families != ("weibull",)]
    return tuple(
        _fit(groups, causes, families, options, comparison) for families in (chosen, *others)
    )


def _fit(
    groups: Sequence[Group],
    causes: Sequence[str],
    families: tuple[str, ...],
    options: Options,
    comparison: Comparison,
) -> ModelFit:
    origin, span = options.origin, comparison.curves.tau - options.origin
    each = families * (len(causes) // len(families))
    model = Model(each, options.counted_from_origin().breaks, span)
    likelihood = Likelihood(model, in_units_of(span, (groups[0].rows, groups[1].rows)))
    parameters = (likelihood.exposure > 0).astype(int)[..., 0] + likelihood.is_free[..., 0]
    if set(families) == {"constant"} and all(group.entry is None for group in groups):
        constant = check_fit(groups, causes, likelihood.estimate.rate[..., 0] / span, span)
        chi_square, freedom = constant.chi_square, constant.degrees_of_freedom
    else:
        tests = [
            _pearson(
                likelihood, g, cause, groups[g], int(parameters[g, model.cause_of == cause].sum())
            )
            for g, cause in np.ndindex(2, len(causes))
        ]
        chi_square, freedom = float(sum(x for x, _ in tests)), sum(df for _, df in tests)
    gap, g, cause, time = _farthest(likelihood, comparison, origin)
    check = FitCheck(
        p_value=float(chdtrc(freedom, chi_square)) if freedom else None,
        chi_square=chi_square,
        degrees_of_freedom=freedom,
        largest_gap=gap,
        group=groups[g].label,
        cause=causes[cause],
        time=time,
        curves=(),
    )
    maximum = float(likelihood.maximum.sum() - likelihood.events.sum() * np.log(span))
    return ModelFit(
        model=",".join(families),
        parameters=int(parameters.sum()),
        log_likelihood=maximum,
        aic=2 * int(parameters.sum()) - 2 * maximum,
        p_value=check.p_value,
        largest_gap=gap,
        hazards=model.plain(likelihood.estimate),
        check=check,
        likelihood=likelihood,
        origin=origin,
    )


def _curves(likelihood: Likelihood, times: Floats) -> Floats:
    fit = likelihood.estimate.take(np.zeros(len(times), int))
    return ProbabilityScale(likelihood.model).values(fit, times / likelihood.model.tau)


def _farthest(
    likelihood: Likelihood, comparison: Comparison, origin: float
) -> tuple[float, int, int, float]:
    """The fitted curve rises, so it is farthest from a step at one of the step's two ends."""
    span = likelihood.model.tau
    grid = np.union1d(np.linspace(0, 1, _CURVE_POINTS) ** 3, likelihood.model.breaks) * span
    fitted, found = _curves(likelihood, grid), []
    for g, cause in np.ndindex(fitted.shape[:2]):
        starts, shares = comparison.steps(cause)
        last = min(comparison.curves.tau, comparison.groups[g].time.max())
        times = np.minimum([starts, np.append(starts[1:], last)], last)
        gaps = np.abs(np.interp(times - origin, grid, fitted[g, cause]) - shares.value[g])
        found.append((float(gaps.max()), g, cause, float(times.flat[gaps.argmax()])))
    return max(found)


def _pearson(
    likelihood: Likelihood, g: int, cause: int, group: Group, parameters: int
) -> tuple[float, int]:
    """Compare events with what the fit expects, in intervals that hold about equally many."""
    model = likelihood.model
    events = np.sort(group.time[group.cause == cause + 1])
    intervals = min(len(events) // _EVENTS_PER_INTERVAL, _MOST_INTERVALS + parameters - 2)
    if intervals <= parameters:
        return 0.0, 0

    def cumulative(times: Floats) -> Floats:
        own = (p for p, term in enumerate(model.terms) if term.cause == cause)
        rate, shape = (array[g, :, 0] for array in vars(likelihood.estimate).values())
        return np.sum(
            [rate[p] * model.terms[p].cumulative(shape[p], times / model.tau) for p in own], axis=0
        )

    edges = np.unique(events[np.arange(1, intervals) * len(events) // intervals - 1])
    edges = np.append(edges[(edges > 0) & (edges < events[-1])], group.time.max())
    left, entered = (
        cumulative(group.time),
        cumulative(0 * group.time if group.entry is None else group.entry),
    )
    reached = [
        (np.minimum(left, edge) - np.minimum(entered, edge)).sum() for edge in cumulative(edges)
    ]
    expected, seen = (
        np.diff(reached, prepend=0),
        np.diff(np.searchsorted(events, edges, "right"), prepend=0),
    )
    if len(edges) <= parameters:
        return 0.0, 0
    return float(((seen - expected) ** 2 / np.maximum(expected, 0.5)).sum()), len(
        edges
    ) - parameters
