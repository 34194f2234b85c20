"""Step 2 of Algorithm 1 for any family: the most likely hazards whose distance is the margin.

A branch is a tested cause, the group in which it is the higher, and a span of time. Each is
searched from several times by a quasi-Newton method that stays on the margin: it steps along the
constraint, and `_searches.py` then scales the cause's hazard in the higher group to meet it again.
Source: Nocedal and Wright (2006), Numerical Optimization, sections 6.1 and 18.1.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from equirisk.core._roots import rising_root
from equirisk.core._types import Flags, Floats, Ints, dot
from equirisk.core.parametric._likelihood import Likelihood
from equirisk.core.parametric._model import Fit
from equirisk.core.parametric._scales import Scale
from equirisk.core.parametric._searches import MarginProblem, Searches

_ITERATIONS = 250
_CONVERGED, _NEARLY_CONVERGED = 1e-10, 1e-5  # log-likelihood still to gain
_HOPELESS = 2.0  # log-likelihood behind the best search, after allowing for what is still to gain
_LONGEST_TURN = 0.4  # of the angle that gives the time, in one step
_TOLERANCE = 1e-8  # on the constraint, relative to the margin


def fit_on_margin(
    likelihood: Likelihood, scale: Scale, margin: float, replicates: Ints
) -> tuple[Fit, Flags]:
    """Return a fit for each of the replicates, and whether it was found and verified."""
    with np.errstate(all="ignore"):  # a wild step is not finite, and is then taken back
        problem = MarginProblem(likelihood, scale, margin)
        searches = problem.starts(replicates)
        still_to_gain = _descend(problem, searches)
        loss = searches.loss.reshape(len(replicates), -1)
        best = np.arange(len(replicates)) * loss.shape[1] + loss.argmin(axis=1)
        found = np.isfinite(searches.loss[best]) & (still_to_gain[best] < _NEARLY_CONVERGED)
        estimate = likelihood.estimate.take(replicates)
        fit = likelihood.estimate.take(replicates)
        fit.put(found, problem.fit(searches.take(best[found])))
        # Another cause or time may have passed the margin on the way; going back gains likelihood.
        beyond = np.flatnonzero(scale.distance(fit) > margin * (1 + _TOLERANCE))
        if beyond.size:
            fit.put(beyond, onto_margin(estimate.take(beyond), fit.take(beyond), scale, margin))
        return fit, found & is_on_margin(fit, scale, margin)


def is_on_margin(fit: Fit, scale: Scale, margin: float) -> Flags:
    return np.abs(scale.distance(fit) / margin - 1) <= _TOLERANCE


def onto_margin(inside: Fit, towards: Fit, scale: Scale, margin: float) -> Fit:
    """Find the point at that distance on the line from `inside` through `towards`."""

    def along(share: Floats, problems: Any) -> Fit:
        start, end = inside.take(problems), towards.take(problems)
        rate = np.maximum(start.rate + share * (end.rate - start.rate), 0)
        return Fit(rate, start.shape + share * (end.shape - start.shape))

    def reached(share: Floats, problems: Ints) -> Floats:
        return scale.distance(along(share, problems)) / margin

    share = rising_root(reached, np.ones(inside.rate.shape[-1]), most_steps=40)
    return along(share, slice(None))


def _descend(problem: MarginProblem, searches: Searches) -> Floats:
    """Move the searches to their best points, and return what each expects still to gain.

    Every search follows its own path, and is given up only for others of its own replicate.
    """
    inverse_hessian = problem.first_inverse_hessians(searches)
    next_length = np.ones(len(searches.loss))  # as a share of a full step
    gains = np.zeros(len(searches.loss))
    active = np.flatnonzero(np.isfinite(searches.loss))
    for iteration in range(_ITERATIONS):
        now = searches.take(active)
        step, multiplier, gain = _step_along_constraint(now, inverse_hessian[active])
        gains[active] = gain
        goes_on = (gain > _CONVERGED) & (next_length[active] > 1e-9)
        if iteration >= 4:
            goes_on &= _may_still_win(now, gain, searches)
        if not goes_on.any():
            break
        now = now.take(goes_on)
        active, step, multiplier, gain = (a[goes_on] for a in (active, step, multiplier, gain))

        turn = np.maximum(np.abs(step[:, -1]), 1e-9)
        length = np.minimum(next_length[active], _LONGEST_TURN / turn)
        trial = problem.evaluated(replace(now, point=now.point + length[:, None] * step))
        is_better = trial.loss <= now.loss - 1e-3 * length * gain + 1e-12  # Armijo's condition

        moved = trial.point - now.point
        normal_change = multiplier[:, None] * (trial.normal - now.normal)
        gradient_change = trial.gradient - now.gradient - normal_change  # of the Lagrangian
        is_convex = is_better & (dot(moved, gradient_change) > 1e-3 * length**2 * gain)
        updated = active[is_convex]
        inverse_hessian[updated] = _bfgs_update(
            inverse_hessian[updated], moved[is_convex], gradient_change[is_convex]
        )
        next_length[active] = np.select(
            [is_convex, is_better], [np.minimum(4 * length, 1), 2 * length], length / 4
        )
        searches.put(active[is_better], trial.take(is_better))
    return gains


def _step_along_constraint(now: Searches, inverse_hessian: Floats) -> tuple[Floats, Floats, Floats]:
    """Return Newton's step within the tangent plane, its multiplier and the gain that it predicts.

    With gradient g, normal n and inverse Hessian H, the step is H (m n - g) for m = n'Hg / n'Hn.
    """
    along_gradient = _times(inverse_hessian, now.gradient)
    along_normal = _times(inverse_hessian, now.normal)
    multiplier = dot(now.normal, along_gradient) / dot(now.normal, along_normal)
    step = multiplier[:, None] * along_normal - along_gradient
    return step, multiplier, -dot(now.gradient - multiplier[:, None] * now.normal, step)


def _may_still_win(now: Searches, gain: Floats, searches: Searches) -> Flags:
    """Whether a generous guess at a search's final loss is near its replicate's best so far."""
    best = np.full(searches.replicate.max() + 1, np.inf)
    np.minimum.at(best, searches.replicate, searches.loss)
    return 0.7 * now.loss - 5 * gain < best[now.replicate] + _HOPELESS


def _bfgs_update(inverse_hessian: Floats, moved: Floats, gradient_change: Floats) -> Floats:
    """The inverse Hessian H after a move s, which changed the gradient by y.

    It is H - s u' - u s', with u = Hy / s'y - s (1 + y'Hy / s'y) / (2 s'y).
    """
    curvature = dot(moved, gradient_change)
    u = _times(inverse_hessian, gradient_change) / curvature[:, None]
    u -= ((1 + dot(gradient_change, u)) / (2 * curvature))[:, None] * moved
    outer = moved[:, :, None] * u[:, None, :]
    return inverse_hessian - (outer + outer.swapaxes(1, 2))


def _times(matrix: Floats, vector: Floats) -> Floats:
    return dot(matrix, vector[:, None, :])
