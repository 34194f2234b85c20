"""The most likely hazards whose distance is the margin, over all causes, signs and times.

A branch is a cause, the group in which it is the higher, and a span of time. Each is searched from
several times by a quasi-Newton method that stays on the margin: it steps along the constraint, and
then scales the cause's hazard in the higher group to meet it again.

The coordinates are the root of each term's expected number of events, the shapes, and an angle that
gives the time. In them the likelihood is a sum of convex functions of one coordinate each, and
neither a rate of 0 nor the end of a span is a boundary.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import xlogy

from equirisk.core._roots import rising_root
from equirisk.core._types import Flags, Floats, Ints
from equirisk.core.parametric._likelihood import Likelihood
from equirisk.core.parametric._model import Fit
from equirisk.core.parametric._scales import Scale

_STARTS = (0.97, 0.5, 0.12, 0.01)  # shares of a span on which hazards have a shape
_ITERATIONS = 250
_CONVERGED, _NEARLY_CONVERGED = 1e-10, 1e-5  # log-likelihood still to gain
_HOPELESS = 2.0  # log-likelihood behind the best search, after allowing for what is still to gain
_TOLERANCE = 1e-8  # on the constraint, relative to the margin


@dataclass(frozen=True)
class _Searches:
    """Arrays whose first axis is the search."""

    replicate: Ints
    cause: Ints
    high: Ints
    span: Floats
    point: Floats
    loss: Any = None
    gradient: Any = None
    normal: Any = None  # the constraint's gradient
    rate: Any = None
    metric: Any = None  # an inverse Hessian of the Lagrangian
    length: Any = None  # of the next step, as a share of a full one

    def take(self, chosen: Any) -> "_Searches":
        return replace(self, **{n: a[chosen] for n, a in vars(self).items() if a is not None})


def fit_on_margin(
    likelihood: Likelihood, scale: Scale, margin: float, replicates: Ints
) -> tuple[Fit, Flags]:
    """Return a fit for each of the replicates, and whether it was found and verified."""
    with np.errstate(all="ignore"):  # a wild step is not finite, and is then taken back
        problem = _Problem(likelihood, scale, margin)
        searches, gain = problem.descend(problem.starts(replicates))
        loss = searches.loss.reshape(len(replicates), -1)
        best = np.arange(len(replicates)) * loss.shape[1] + loss.argmin(axis=1)
        found = np.isfinite(searches.loss[best]) & (gain[best] < _NEARLY_CONVERGED)
        estimate = likelihood.estimate.take(replicates)
        fit = likelihood.estimate.take(replicates)
        fit.put(found, problem.fit(searches.take(best[found])))
        # Another cause or time may have passed the margin on the way; going back gains likelihood.
        beyond = np.flatnonzero(scale.gaps(fit)[0].max(axis=0) > margin * (1 + _TOLERANCE))
        fit.put(beyond, onto_margin(estimate.take(beyond), fit.take(beyond), scale, margin))
        return fit, found & is_on_margin(fit, scale, margin)


def is_on_margin(fit: Fit, scale: Scale, margin: float) -> Flags:
    return np.abs(scale.gaps(fit)[0].max(axis=0) / margin - 1) <= _TOLERANCE


def onto_margin(inside: Fit, towards: Fit, scale: Scale, margin: float) -> Fit:
    """Find the point at that distance on the line from `inside` through `towards`."""

    def along(share: Floats, rows: Any) -> Fit:
        a, b = inside.take(rows), towards.take(rows)
        return Fit(
            np.maximum(a.rate + share * (b.rate - a.rate), 0), a.shape + share * (b.shape - a.shape)
        )

    def reached(share: Floats, rows: Ints) -> Floats:
        return scale.gaps(along(share, rows))[0].max(axis=0) / margin

    count = inside.rate.shape[-1]
    return (
        along(rising_root(reached, np.ones(count), most_steps=40), slice(None))
        if count
        else towards
    )


class _Problem:
    def __init__(self, likelihood: Likelihood, scale: Scale, margin: float) -> None:
        self._likelihood, self._scale, self._margin = likelihood, scale, margin
        self._model, self._shaped = likelihood.model, list(likelihood.model.shaped)
        self._roots = 2 * len(self._model.terms)  # the first coordinates

    def starts(self, replicates: Ints) -> _Searches:
        likelihood, model = self._likelihood, self._model
        shares = _STARTS if self._shaped else _STARTS[:1]
        places = [
            (span, share)
            for number, span in enumerate(self._scale.spans)
            for share in (_STARTS if number == 0 and self._shaped else shares[:2])
        ]
        places += [] if self._shaped else [(self._scale.spans[0], 0.2)]
        form = (len(replicates), model.causes, 2, len(places))
        replicate, cause, high, place = (index.ravel() for index in np.indices(form))
        replicate = replicates[replicate]
        roots = np.sqrt(np.maximum(likelihood.events, 0.25 * (likelihood.exposure > 0)))
        shapes = likelihood.estimate.shape[:, self._shaped]
        angle = np.arcsin(np.sqrt([share for _, share in places]))[place]
        point = _packed(roots[..., replicate], shapes[..., replicate], angle)
        spans = np.array([span for span, _ in places])[place]
        searches = self._evaluated(_Searches(replicate, cause, high, spans, point))
        # Where the lower group leaves no room for the margin above it, lower it.
        lower = (np.arange(2)[:, None] != high)[:, None] & (model.cause_of[:, None] == cause)
        shrink = _packed(np.where(lower, 0.6, 1), np.ones(shapes[..., replicate].shape), angle**0)
        for _ in range(12):
            stuck = np.flatnonzero(~np.isfinite(searches.loss))
            if not stuck.size:
                break
            point[stuck] *= shrink[stuck]
            again = self._evaluated(replace(searches.take(stuck), point=point[stuck]))
            for name in ("point", "loss", "gradient", "normal", "rate"):
                getattr(searches, name)[stuck] = getattr(again, name)

        bend = likelihood.bend[:, self._shaped][..., replicate]
        spread = np.where(likelihood.events > 0, 0.25, 0.5) * (likelihood.exposure > 0)
        diagonal = _packed(
            spread[..., replicate], np.where(bend > 0, 1 / bend, 0), 1 / (4 * searches.loss + 1)
        )
        metric = diagonal[:, :, None] * np.eye(diagonal.shape[1])
        return replace(searches, metric=metric, length=np.ones(len(point)))

    def descend(self, searches: _Searches) -> tuple[_Searches, Floats]:
        """Every search follows its own path, and is dropped only for others of its replicate."""
        gains = np.zeros(len(searches.loss))
        active = np.flatnonzero(np.isfinite(searches.loss))
        for iteration in range(_ITERATIONS):
            now = searches.take(active)
            along_gradient, along_normal = (
                _times(now.metric, now.gradient),
                _times(now.metric, now.normal),
            )
            multiplier = _dot(now.normal, along_gradient) / _dot(now.normal, along_normal)
            step = multiplier[:, None] * along_normal - along_gradient
            gains[active] = gain = -_dot(now.gradient - multiplier[:, None] * now.normal, step)
            best = np.full(searches.replicate.max() + 1, np.inf)
            np.minimum.at(best, searches.replicate, searches.loss)
            promising = (iteration < 4) | (
                0.7 * now.loss - 5 * gain < best[now.replicate] + _HOPELESS
            )
            go = (gain > _CONVERGED) & (now.length > 1e-9) & promising
            if not go.any():
                break
            active, now, step, multiplier, gain = (
                active[go],
                now.take(go),
                step[go],
                multiplier[go],
                gain[go],
            )
            length = np.minimum(now.length, 0.4 / np.maximum(np.abs(step[:, -1]), 1e-9))
            trial = self._evaluated(replace(now, point=now.point + length[:, None] * step))
            better = trial.loss <= now.loss - 1e-3 * length * gain + 1e-12

            moved = trial.point - now.point
            change = (
                trial.gradient - now.gradient - multiplier[:, None] * (trial.normal - now.normal)
            )
            curvature = _dot(moved, change)
            convex = better & (curvature > 1e-3 * length**2 * gain)
            pushed = _times(now.metric, change) / curvature[:, None]
            pushed -= ((1 + _dot(change, pushed)) / (2 * curvature))[:, None] * moved
            update = moved[convex, :, None] * pushed[convex, None, :]
            searches.metric[active[convex]] -= update + update.swapaxes(1, 2)  # BFGS
            searches.length[active] = np.where(
                convex, np.minimum(4 * length, 1), length * np.where(better, 2, 0.25)
            )
            for name in ("point", "loss", "gradient", "normal", "rate"):
                getattr(searches, name)[active[better]] = getattr(trial, name)[better]
        return searches, gains

    def fit(self, searches: _Searches) -> Fit:
        return Fit(np.moveaxis(searches.rate, 0, -1), self._unpacked(searches.point)[1])

    def _unpacked(self, point: Floats) -> tuple[Floats, Floats]:
        root = point[:, : self._roots].T.reshape(2, len(self._model.terms), len(point))
        shape = np.zeros(root.shape)
        shape[:, self._shaped] = point[:, self._roots : -1].T.reshape(
            2, len(self._shaped), len(point)
        )
        return root, shape

    def _evaluated(self, searches: _Searches) -> _Searches:
        """Put each point on the margin, and give its loss of log-likelihood and the gradients."""
        likelihood, replicate, angle = self._likelihood, searches.replicate, searches.point[:, -1]
        root, shape = self._unpacked(searches.point)
        events, clock_sum = likelihood.events[..., replicate], likelihood.clock_sum[..., replicate]
        exposure, mean_clock = likelihood.exposure[..., replicate], np.zeros(root.shape)
        for g in (0, 1):
            for p in self._shaped:
                exposure[g, p], slope, _ = likelihood.exposure_at(g, p, shape[g, p], replicate)
                mean_clock[g, p] = slope / exposure[g, p]
        per_event = np.where(exposure > 0, 1 / exposure, 0)
        start, width = searches.span[:, 0], searches.span[:, 1] - searches.span[:, 0]
        time = start + width * np.clip(np.sin(angle) ** 2, 1e-13, 1 - 1e-15)
        restored = self._scale.restore(
            Fit(root * root * per_event, shape), searches.cause, searches.high, time, self._margin
        )
        scaled = (np.arange(2)[:, None] == searches.high)[:, None] & (
            self._model.cause_of[:, None] == searches.cause
        )
        root = root * np.where(scaled, np.sqrt(restored.factor), 1)
        rate = root * root * per_event

        losses = (
            likelihood.maximum[..., replicate]
            - xlogy(events, rate)
            - shape * clock_sum
            + root * root
        )
        gradient = _packed(
            2 * root - 2 * np.where(events > 0, events / root, 0),
            (events * mean_clock - clock_sum)[:, self._shaped],
            0 * angle,
        )
        normal = _packed(
            restored.by_rate * 2 * root * per_event,
            (restored.by_shape - restored.by_rate * rate * mean_clock)[:, self._shaped],
            restored.by_time * width * np.sin(2 * angle),
        )
        in_range = (likelihood.lowest[..., replicate] <= shape) & (
            shape <= likelihood.highest[..., replicate]
        )
        loss = np.ascontiguousarray(losses.reshape(-1, len(time)).T).sum(axis=1)
        valid = (
            in_range.all(axis=(0, 1))
            & np.isfinite(loss)
            & np.isfinite(normal + gradient).all(axis=1)
        )
        return replace(
            searches,
            point=_packed(root, shape[:, self._shaped], angle),
            loss=np.where(valid, loss, np.inf),
            gradient=gradient,
            normal=normal,
            rate=np.moveaxis(rate, -1, 0),
        )


def _packed(roots: Floats, shapes: Floats, angle: Floats) -> Floats:
    parts = (a.reshape(a.size // len(angle), len(angle)) for a in (roots, shapes, angle))
    return np.ascontiguousarray(np.vstack(list(parts)).T)


def _dot(a: Floats, b: Floats) -> Floats:
    return (a * b).sum(axis=-1)


def _times(matrix: Floats, vector: Floats) -> Floats:
    """Not by BLAS, whose rounding may depend on the batch."""
    return _dot(matrix, vector[:, None, :])
