"""Find the two cases in which events are too sparse for the score test to keep its level.

docs/methods/levels.md has the measurements behind the limits here.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from equirisk.analysis.results._comparison import Comparison
from equirisk.core._cohort import Cohort
from equirisk.core._intervals import critical_score
from equirisk.core._method import own_margin
from equirisk.core._types import Flags, Floats, Ints, Margin
from equirisk.core.curves._estimates import Curves
from equirisk.core.question._contrast import Contrast
from equirisk.core.question._estimand import Estimand
from equirisk.report.prose import _caveats

FEW_EXPECTED = 5  # the usual rule for a chi-square test
RARE = 0.1  # a probability
FEW_CLUSTERS_WITH_EVENTS = 20
FEW_IF_UNLIKE = 100  # the same, where the clusters' risks differ widely
UNLIKE = 0.75  # their coefficient of variation
# Unequal groups raise FEW_EXPECTED, and the design effect raises FEW_IF_UNLIKE, by at most this.
LARGEST_FACTOR = 5
NEAR_THE_MARGIN = 0.5  # the share of it from which a curve's highest limit is examined

# In one direction of a test, the null hypothesis has one group's probability above the other's.
_HIGHER, _LOWER = 0, 1


@dataclass(frozen=True, kw_only=True)
class _OneWay:
    """The test of one cause in one direction. Each array has the higher group first."""

    cause: int
    name: str
    time: float  # up to which events count
    cohorts: Sequence[Cohort]
    probability: Floats
    size: Floats
    variance: Floats
    unclustered: Floats  # the variance, if the patients were independent


def sparse_events(
    comparison: Comparison, causes: Sequence[str], estimand: Estimand, margin: Margin, alpha: float
) -> Iterator[str]:
    contrast, z = estimand.contrast, critical_score(alpha, comparison.curves.degrees_of_freedom)
    has_clusters = comparison.groups[0].cluster is not None
    if not (has_clusters or contrast.is_relative):
        return
    for position, cause in enumerate(estimand.tested(len(causes))):
        own = own_margin(margin, position)
        for way in _ways(comparison, cause, causes[cause], estimand, own, z):
            if contrast.is_relative:
                yield from _few_expected(way, contrast, z)
            if has_clusters:
                yield from _few_clusters_with_events(way, _HIGHER, contrast, own, z)
                yield from _few_clusters_with_events(way, _LOWER, contrast, own, z)


def _ways(
    comparison: Comparison, cause: int, name: str, estimand: Estimand, margin: float, z: float
) -> Iterator[_OneWay]:
    """Each direction at tau or between the means; for a whole curve, also at its bound."""
    curves = comparison.curves
    in_one_value = estimand.summary.in_one_value.of_estimates(curves, cause)[0]
    for order in estimand.directions(estimand.oriented(np.arange(2), cause)):
        points = [(estimand.window.tau, in_one_value)]
        if estimand.summary.at_every_time:
            step, limit = _highest_limit(curves, cause, order, estimand.contrast, z)
            # A group that fares better has its highest limit at the start, near 0. Events are
            # always rare then, and that is no reason to doubt it.
            if limit > NEAR_THE_MARGIN * margin:
                time = float(curves.start[0, step])
                points.append((time, curves.at_steps(cause, np.array([step]))))
        for time, estimates in points:
            unclustered = estimates.unclustered
            if unclustered is None:
                unclustered = estimates.variance
            yield _OneWay(
                cause=cause,
                name=name,
                time=time,
                cohorts=[comparison.groups[group] for group in order],
                probability=estimates.probability[order],
                size=estimates.sizes_for(estimand.contrast)[order],
                variance=estimates.variance[order],
                unclustered=unclustered[order],
            )


def _highest_limit(
    curves: Curves, cause: int, order: Ints, contrast: Contrast, z: float
) -> tuple[int, float]:
    """The step at which a whole curve's upper limit is highest, and roughly that limit."""
    steps = np.flatnonzero(curves.deciding_steps(cause))
    estimates = curves.on_steps(cause).take(steps)
    probability, size = estimates.probability[order], estimates.sizes_for(contrast)[order]
    limits = contrast.rough_upper_limit(probability, size, z)
    return int(steps[limits.argmax()]), float(limits.max())


def _few_expected(way: _OneWay, contrast: Contrast, z: float) -> Iterator[str]:
    """The test of a ratio is liberal where its denominator expects few events.

    It is the more so, the larger the other group is. This is judged at the upper limit, so
    that a wider margin is never the more doubtful.
    """
    limit = max(contrast.upper_limit(way.probability, way.size, z).item(), contrast.no_effect)
    higher_size, lower_size = way.size[:, 0]
    # Both groups' events, shared out as they would be if the ratio were at that limit.
    events = way.probability[:, 0] @ way.size[:, 0]
    expected = events * lower_size / (limit * higher_size + lower_size)
    fewest = round(FEW_EXPECTED * min(max(higher_size / lower_size, 1), LARGEST_FACTOR))
    if expected < fewest:
        yield _caveats.few_expected(way.cohorts[_LOWER].label, way.name, limit, expected, fewest)


def _few_clusters_with_events(
    way: _OneWay, group: int, contrast: Contrast, margin: float, z: float
) -> Iterator[str]:
    """A rare outcome may come mostly from a few clusters, of which the sample has none.

    That matters if the higher group's events are rare, or the lower group's non-events. It does not
    if the margin holds even when each cluster counts as one patient.
    """
    cohort, probability = way.cohorts[group], way.probability[group].item()
    has_outcome = cohort.is_in(way.cause + 1, way.time)
    if group == _LOWER:
        # A patient who was lost is not known to be free of the event.
        is_known = ((cohort.time >= way.time) | cohort.moves)[cohort.is_last]
        has_outcome, probability = is_known & ~has_outcome, 1 - probability
    assert cohort.cluster is not None
    if probability >= RARE or len(np.unique(cohort.cluster)) == cohort.n_patients:
        return

    n_clusters = _effective_clusters(cohort, np.ones(cohort.n_patients, bool))
    if way.size[group].item() <= n_clusters:
        return
    at_worst = way.size.copy()
    at_worst[group] = n_clusters
    if contrast.score(way.probability, at_worst, margin).item() < -z:
        return

    n_with_outcome = round(_effective_clusters(cohort, has_outcome))
    variance, unclustered = way.variance[group].item(), way.unclustered[group].item()
    fewest = _clusters_needed(probability, variance, unclustered, n_clusters)
    if n_with_outcome < fewest:
        yield _caveats.few_clusters_with_events(
            cohort.label, way.name, group == _HIGHER, way.time, n_with_outcome, fewest
        )


def _effective_clusters(cohort: Cohort, flagged: Flags) -> float:
    """Count the clusters that have a flagged patient. Small ones count for little beside large.

    With w a cluster's whole weight, that is (sum of w)^2 / sum of w^2 (Kish 1965).
    """
    assert cohort.cluster is not None
    if not flagged.any():
        return 0.0
    weight = np.bincount(cohort.cluster, cohort.weight[cohort.is_first])
    weight = weight[np.unique(cohort.cluster[flagged])]
    return float(weight.sum() ** 2 / (weight @ weight))


def _clusters_needed(
    probability: float, variance: float, unclustered: float, n_clusters: float
) -> int:
    """How many must have the outcome.

    Where the clusters' risks differ widely, the estimate is skewed. It is the more so, the more of
    its variance lies between the clusters.
    """
    between_clusters = n_clusters * (variance - unclustered)
    if probability <= 0 or between_clusters <= (UNLIKE * probability) ** 2:
        return FEW_CLUSTERS_WITH_EVENTS
    return round(FEW_IF_UNLIKE * min(variance / unclustered, LARGEST_FACTOR))
