"""Fit hazards that change over time to one data set, and say how well each model fits."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy.special import chdtrc

from equirisk.analysis.checks._constant_hazards import EVENTS_PER_INTERVAL, pearson_for_constancy
from equirisk.analysis.checks._shapes import ShapeAtLimit, shape_at_limit
from equirisk.analysis.results._comparison import Comparison
from equirisk.analysis.results._fits import FitCheck, ModelFit
from equirisk.core._cohort import Cohort
from equirisk.core._options import MODELS, Options
from equirisk.core._types import Floats, Ints
from equirisk.core.parametric._families import FAMILIES
from equirisk.core.parametric._likelihood import Likelihood
from equirisk.core.parametric._model import Fit, Model
from equirisk.core.parametric._probability_scale import ProbabilityScale
from equirisk.core.question._estimand import Estimand
from equirisk.core.question._window import Window

_MOST_DEGREES_OF_FREEDOM = 6  # for one cause in one group
_CURVE_POINTS = 600


def fit_models(
    cohorts: Sequence[Cohort],
    causes: Sequence[str],
    options: Options,
    comparison: Comparison,
) -> tuple[tuple[ModelFit, ...], list[ShapeAtLimit]]:
    """The chosen model, and after it each other family for all causes.

    A family whose shape cannot be fitted is left out, and that shape is returned instead.
    The cohorts and the options are on the window's own clock.
    """
    chosen = options.model or ("constant",)
    models = [chosen]
    has_event_at_0 = any(cohort.event[cohort.time == 0].any() for cohort in cohorts)
    for name in MODELS:
        has_no_maximum = has_event_at_0 and FAMILIES[name].may_be_infinite_at_0
        if {name} != set(chosen) and not has_no_maximum:
            models.append((name,))
    fits, beyond_limits = [], []
    for names in models:
        families = Options(model=names).families(len(causes))
        model = Model(families, options.breaks, comparison.curves.window.length)
        likelihood = Likelihood(model, model.in_own_unit([cohort.rows for cohort in cohorts]))
        if shape := shape_at_limit(likelihood, families, [c.label for c in cohorts], causes):
            beyond_limits.append(shape)
        else:
            fits.append(_judged(likelihood, cohorts, causes, names, comparison))
    return tuple(fits), beyond_limits


def _judged(
    likelihood: Likelihood,
    cohorts: Sequence[Cohort],
    causes: Sequence[str],
    names: tuple[str, ...],
    comparison: Comparison,
) -> ModelFit:
    window, model = comparison.curves.window, likelihood.model
    has_rate = likelihood.exposure > 0
    parameters = (has_rate.astype(int) + likelihood.has_fitted_shape)[..., 0]  # (group, term)
    if set(names) == {"constant"} and not any(cohort.enters_after(0) for cohort in cohorts):
        chi_square, freedom = pearson_for_constancy(cohorts, len(causes))
    else:
        chi_square, freedom = _pearson_for_model(likelihood, cohorts, parameters)

    curves = partial(_fitted_curves, model, likelihood.estimate, window)
    gap, group, cause, time = _farthest_from_estimates(curves, model, comparison)
    check = FitCheck(
        p_value=float(chdtrc(freedom, chi_square)) if freedom else None,
        chi_square=chi_square,
        degrees_of_freedom=freedom,
        largest_gap=gap,
        group=cohorts[group].label,
        cause=causes[cause],
        time=time,
    )
    # Back in the data's unit of time, each event's density is divided by the window's length.
    maximum = float(likelihood.maximum.sum() - likelihood.events.sum() * np.log(window.length))
    return ModelFit(
        model=",".join(names),
        parameters=int(parameters.sum()),
        log_likelihood=maximum,
        aic=2 * int(parameters.sum()) - 2 * maximum,
        p_value=check.p_value,
        largest_gap=gap,
        hazards=model.as_in_a_job(likelihood.estimate, window.origin),
        check=check,
        curves=curves,
    )


def _fitted_curves(model: Model, fit: Fit, window: Window, times: Floats) -> Floats:
    """The probabilities at times on the data's clock, of shape (group, cause, time)."""
    one_for_each_time = fit.take(np.zeros(len(times), int))
    scale = ProbabilityScale(model, Estimand(window))
    return scale.values(one_for_each_time, (times - window.origin) / window.length)


def _farthest_from_estimates(
    curves: "partial[Floats]", model: Model, comparison: Comparison
) -> tuple[float, int, int, float]:
    """Return the largest gap from the Aalen-Johansen curves, with its group, cause and time.

    A fitted curve rises, so it is farthest from a step at one of the step's two ends.
    """
    window = comparison.curves.window
    shares = np.union1d(np.linspace(0, 1, _CURVE_POINTS) ** 3, model.breaks)  # dense near 0
    grid = window.origin + shares * window.length
    fitted, candidates = curves(grid), []
    for group, cause in np.ndindex(2, model.n_causes):
        starts, estimates = comparison.steps(cause)
        last = min(window.tau, comparison.groups[group].time.max())
        ends = np.minimum([starts, np.append(starts[1:], last)], last)
        gaps = np.abs(np.interp(ends, grid, fitted[group, cause]) - estimates.probability[group])
        candidates.append((float(gaps.max()), group, cause, float(ends.flat[gaps.argmax()])))
    return max(candidates)


def _pearson_for_model(
    likelihood: Likelihood, cohorts: Sequence[Cohort], parameters: Ints
) -> tuple[float, int]:
    """The sum of (observed - expected)^2 / expected over groups, causes and intervals of time.

    Source: Akritas (1988), Journal of the American Statistical Association 83. Each fitted
    parameter takes one degree of freedom.
    """
    model, chi_square, freedom = likelihood.model, 0.0, 0
    for group, cause in np.ndindex(2, model.n_causes):
        cohort = cohorts[group]
        n_parameters = int(parameters[group, model.cause_of_term == cause].sum())
        event_times = np.sort(cohort.time[cohort.event == cause + 1])
        edges = _interval_ends(event_times, n_parameters, cohort.time.max())
        if len(edges) <= n_parameters:
            continue
        cumulative = partial(_cumulative_hazard, likelihood, group, cause)
        at_exit, at_entry = cumulative(cohort.time), cumulative(cohort.entry)
        expected_by_edge = [
            (np.minimum(at_exit, edge) - np.minimum(at_entry, edge)).sum()
            for edge in cumulative(edges)
        ]
        expected = np.diff(expected_by_edge, prepend=0)
        observed = np.diff(np.searchsorted(event_times, edges, "right"), prepend=0)
        chi_square += float(((observed - expected) ** 2 / np.maximum(expected, 0.5)).sum())
        freedom += len(edges) - n_parameters
    return chi_square, freedom


def _interval_ends(event_times: Floats, n_parameters: int, last_time: float) -> Floats:
    """Intervals that hold about equally many events; none if there are too few for a test."""
    count = min(len(event_times) // EVENTS_PER_INTERVAL, n_parameters + _MOST_DEGREES_OF_FREEDOM)
    if count <= n_parameters:
        return np.empty(0)
    ends = np.unique(event_times[np.arange(1, count) * len(event_times) // count - 1])
    return np.append(ends[(ends > 0) & (ends < event_times[-1])], last_time)


def _cumulative_hazard(likelihood: Likelihood, group: int, cause: int, times: Floats) -> Floats:
    model, fit = likelihood.model, likelihood.estimate
    total = np.zeros(len(times))
    for position in np.flatnonzero(model.cause_of_term == cause):
        at = (group, position, 0)
        total += fit.rate[at] * model.terms[position].cumulative(fit.shape[at], times / model.tau)
    return total
