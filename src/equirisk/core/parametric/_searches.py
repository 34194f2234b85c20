"""The points that the constrained fit moves: their coordinates, where they start, what they lose.

The coordinates are the root of each term's expected number of events, the shapes, and an angle. The
gap lies at the share sin^2(angle) of its span. In these coordinates the loss of log-likelihood is a
sum of convex functions of one coordinate each, and neither a rate of 0 nor the end of a span is a
boundary.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.special import xlogy

from equirisk.core._types import Flags, Floats, Ints
from equirisk.core.parametric._likelihood import Likelihood
from equirisk.core.parametric._model import Fit
from equirisk.core.parametric._scales import Scale

_STARTING_SHARES = (0.97, 0.5, 0.12, 0.01)  # of a span on which hazards have a shape
_MOST_LOWERINGS = 12


def _not_yet() -> Floats:
    return np.empty(0)


@dataclass(frozen=True)
class Searches:
    """Arrays whose first axis is the search. `MarginProblem.evaluated` fills in the last four."""

    replicate: Ints
    cause: Ints
    high: Ints  # the group in which the cause is the higher
    span: Floats  # its start and its end
    point: Floats
    loss: Floats = field(default_factory=_not_yet)  # of log-likelihood; infinite if not valid
    gradient: Floats = field(default_factory=_not_yet)  # of the loss
    normal: Floats = field(default_factory=_not_yet)  # the gradient of the constraint
    rate: Floats = field(default_factory=_not_yet)

    def take(self, chosen: Any) -> "Searches":
        return Searches(**{name: values[chosen] for name, values in vars(self).items()})

    def put(self, chosen: Ints, others: "Searches") -> None:
        for name, values in vars(self).items():
            values[chosen] = getattr(others, name)


class MarginProblem:
    def __init__(self, likelihood: Likelihood, scale: Scale, margin: float) -> None:
        self._likelihood, self._scale, self._margin = likelihood, scale, margin
        self._model, self._shaped = likelihood.model, list(likelihood.model.shaped)

    def starts(self, replicates: Ints) -> Searches:
        """Start every branch from the estimate, at each of a few times."""
        likelihood, scale, places = self._likelihood, self._scale, self._starting_places()
        choices = (replicates, scale.tested, scale.estimand.side.higher_groups, range(len(places)))
        replicate, cause, high, place = (a.ravel() for a in np.meshgrid(*choices, indexing="ij"))
        spans, shares = (np.array(values)[place] for values in zip(*places, strict=True))
        # A term without events starts from a quarter of one, since a rate of 0 cannot be scaled.
        roots = np.sqrt(np.maximum(likelihood.events, 0.25 * (likelihood.exposure > 0)))
        shapes = likelihood.estimate.shape[:, self._shaped]
        point = _packed(roots[..., replicate], shapes[..., replicate], np.arcsin(np.sqrt(shares)))
        searches = self.evaluated(Searches(replicate, cause, high, spans, point))

        # Where the lower group leaves no room for the margin above it, lower it further.
        lowering = _packed(
            np.where(self._terms_of(1 - high, cause), 0.6, 1),
            np.ones(shapes[..., replicate].shape),
            np.ones(len(point)),
        )
        for _ in range(_MOST_LOWERINGS):
            stuck = np.flatnonzero(~np.isfinite(searches.loss))
            if not stuck.size:
                break
            point[stuck] *= lowering[stuck]
            searches.put(stuck, self.evaluated(replace(searches.take(stuck), point=point[stuck])))
        return searches

    def first_inverse_hessians(self, searches: Searches) -> Floats:
        """Diagonal matrices, from the curvature of the loss at the estimate."""
        likelihood, replicate = self._likelihood, searches.replicate
        of_roots = np.where(likelihood.events > 0, 0.25, 0.5) * (likelihood.exposure > 0)
        information = likelihood.information[:, self._shaped][..., replicate]
        of_shapes = np.where(information > 0, 1 / information, 0)
        diagonal = _packed(of_roots[..., replicate], of_shapes, 1 / (4 * searches.loss + 1))
        return diagonal[:, :, None] * np.eye(diagonal.shape[1])

    def fit(self, searches: Searches) -> Fit:
        _, shape = self._unpacked(searches.point)
        return Fit(np.moveaxis(searches.rate, 0, -1), shape)

    def evaluated(self, searches: Searches) -> Searches:
        """Put each point on the margin, and give its loss of log-likelihood and the gradients.

        A term's rate is root^2 / exposure(shape), so its log-likelihood is
        events log(rate) + shape clock_sum - root^2.
        """
        likelihood, replicate, angle = self._likelihood, searches.replicate, searches.point[:, -1]
        root, shape = self._unpacked(searches.point)
        events, clock_sum = likelihood.events[..., replicate], likelihood.clock_sum[..., replicate]
        per_exposure, mean_clock = self._exposures(shape, replicate)
        start, width = searches.span[:, 0], searches.span[:, 1] - searches.span[:, 0]
        time = start + width * np.clip(np.sin(angle) ** 2, 1e-13, 1 - 1e-15)

        unscaled = Fit(root * root * per_exposure, shape)
        constraint = self._scale.meet_margin(
            unscaled, searches.cause, searches.high, time, self._margin
        )
        is_scaled = self._terms_of(searches.high, searches.cause)
        root = root * np.where(is_scaled, np.sqrt(constraint.factor), 1)
        rate = root * root * per_exposure

        maximum = likelihood.maximum[..., replicate]
        losses = maximum - xlogy(events, rate) - shape * clock_sum + root * root
        # Each search's terms lie side by side, so that no batch can change the order of the sum.
        loss = np.ascontiguousarray(losses.reshape(-1, len(time)).T).sum(axis=1)
        gradient = _packed(
            2 * root - 2 * np.where(events > 0, events / root, 0),
            (events * mean_clock - clock_sum)[:, self._shaped],
            np.zeros(len(angle)),
        )
        normal = _packed(
            constraint.by_rate * 2 * root * per_exposure,
            (constraint.by_shape - constraint.by_rate * rate * mean_clock)[:, self._shaped],
            constraint.by_time * width * np.sin(2 * angle),
        )
        is_finite = np.isfinite(loss) & np.isfinite(normal + gradient).all(axis=1)
        return replace(
            searches,
            point=_packed(root, shape[:, self._shaped], angle),
            loss=np.where(is_finite & self._is_in_range(shape, replicate), loss, np.inf),
            gradient=gradient,
            normal=normal,
            rate=np.moveaxis(rate, -1, 0),
        )

    def _starting_places(self) -> list[tuple[tuple[float, float], float]]:
        """Spans, each with the share of it at which a search starts."""
        if not self._scale.estimand.summary.at_every_time:
            return [((1.0, 1.0), _STARTING_SHARES[0])]  # a span that holds tau alone
        first, *later = self._scale.spans
        if not self._shaped:
            return [*((span, _STARTING_SHARES[0]) for span in (first, *later)), (first, 0.2)]
        places = [(first, share) for share in _STARTING_SHARES]
        return places + [(span, share) for span in later for share in _STARTING_SHARES[:2]]

    def _terms_of(self, group: Ints, cause: Ints) -> Flags:
        """Flag the terms of one group and cause for each search: (group, term, search)."""
        is_group = np.arange(2)[:, None] == group
        return is_group[:, None] & (self._model.cause_of_term[:, None] == cause)

    def _exposures(self, shape: Floats, replicate: Ints) -> tuple[Floats, Floats]:
        """One over each term's exposure (0 if it has none), and the slope of its logarithm."""
        exposure, mean_clock = self._likelihood.exposure[..., replicate], np.zeros(shape.shape)
        for group in (0, 1):
            for position in self._shaped:
                at = (group, position)
                exposure[at], slope, _ = self._likelihood.exposure_at(*at, shape[at], replicate)
                mean_clock[at] = slope / exposure[at]
        return np.where(exposure > 0, 1 / exposure, 0), mean_clock

    def _is_in_range(self, shape: Floats, replicate: Ints) -> Flags:
        lowest = self._likelihood.lowest_shape[..., replicate]
        highest = self._likelihood.highest_shape[..., replicate]
        return np.asarray(((lowest <= shape) & (shape <= highest)).all(axis=(0, 1)))

    def _unpacked(self, point: Floats) -> tuple[Floats, Floats]:
        """The roots and the shapes, each of shape (group, term, search)."""
        n_terms, n_searches = len(self._model.terms), len(point)
        root = point[:, : 2 * n_terms].T.reshape(2, n_terms, n_searches)
        fitted_shapes = point[:, 2 * n_terms : -1].T.reshape(2, len(self._shaped), n_searches)
        shape = np.zeros(root.shape)
        shape[:, self._shaped] = fitted_shapes
        return root, shape


def _packed(roots: Floats, shapes: Floats, angle: Floats) -> Floats:
    """Put the three kinds of coordinates side by side, with a row for each search."""
    parts = [a.reshape(a.size // len(angle), len(angle)) for a in (roots, shapes, angle)]
    return np.ascontiguousarray(np.vstack(parts).T)
