"""Find the two cases in which events are too sparse for the score test to keep its level.

docs/choosing-a-test.md has the measurements behind the limits here.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from equirisk.analysis.results._comparison import Comparison
from equirisk.core._cohort import Cohort
from equirisk.core._intervals import critical_score
from equirisk.core._method import own_margin
from equirisk.core._types import Floats, Margin
from equirisk.core.question._estimand import Estimand
from equirisk.report.prose import _caveats

FEW_EXPECTED = 5  # the usual rule for a chi-square test; it is multiplied for unequal groups
RARE = 0.1  # a probability
FEW_CLUSTERS_WITH_EVENTS = 20
FEW_IF_UNLIKE = 100  # the same where the clusters' risks differ widely, times the design effect
LARGEST_DESIGN_EFFECT = 5  # beyond which no more are needed
UNLIKE = 0.75  # their coefficient of variation


@dataclass(frozen=True)
class _OneWay:
    """One cause in one direction, at tau or between the means. The higher group comes first."""

    cause: int
    margin: float
    cohorts: Sequence[Cohort]
    probability: Floats
    variance: Floats
    size: Floats


def sparse_events(
    comparison: Comparison, causes: Sequence[str], estimand: Estimand, margin: Margin, alpha: float
) -> Iterator[str]:
    curves = comparison.curves
    z = critical_score(alpha, curves.degrees_of_freedom)
    for position, cause in enumerate(estimand.tested(len(causes))):
        estimates = estimand.summary.in_one_value.of_estimates(curves, cause)[0]
        size = estimates.sizes_for(estimand.contrast)
        for order in estimand.directions(estimand.oriented(np.arange(2), cause)):
            cohorts = [comparison.groups[group] for group in order]
            numbers = (
                values[order] for values in (estimates.probability, estimates.variance, size)
            )
            way = _OneWay(cause, own_margin(margin, position), cohorts, *numbers)
            if estimand.contrast.has_denominator:
                yield from _few_expected(way, causes[cause], estimand, z)
            yield from _few_clusters_with_events(way, causes[cause], estimand, z)


def _few_expected(way: _OneWay, name: str, estimand: Estimand, z: float) -> Iterator[str]:
    """The test of a ratio is liberal where its denominator expects few events.

    It is the more so, the larger the other group is. This is judged at the upper limit, so
    that a wider margin is never the more doubtful.
    """
    contrast = estimand.contrast
    limit = max(contrast.upper_limit(way.probability, way.size, z).item(), contrast.no_effect)
    higher_size, lower_size = way.size[:, 0]
    # Both groups' events, shared out as they would be if the ratio were at that limit.
    events = way.probability[:, 0] @ way.size[:, 0]
    expected = events * lower_size / (limit * higher_size + lower_size)
    fewest = round(FEW_EXPECTED * min(max(higher_size / lower_size, 1), 5))
    if expected < fewest:
        yield _caveats.few_expected(way.cohorts[1].label, name, limit, expected, fewest)


def _few_clusters_with_events(
    way: _OneWay, name: str, estimand: Estimand, z: float
) -> Iterator[str]:
    """A rare outcome may come mostly from a few clusters, of which the sample has none.

    That matters if the higher group's events are rare, or the lower group's non-events. It does not
    if the margin holds even when each cluster counts as one patient.
    """
    for place, cohort in enumerate(way.cohorts):
        if cohort.cluster is None:
            return
        n_clusters = len(np.unique(cohort.cluster))
        has_outcome = cohort.is_in(way.cause + 1, estimand.window.tau)
        probability = way.probability[place].item()
        if place == 1:
            has_outcome, probability = ~has_outcome, 1 - probability
        n_with_outcome = len(np.unique(cohort.cluster[has_outcome]))
        if n_clusters == cohort.n_patients or probability >= RARE:
            continue
        variance = way.variance[place].item()
        fewest = _clusters_needed(probability, variance, cohort.n_patients, n_clusters)
        if n_with_outcome < fewest:
            at_worst = way.size.copy()
            at_worst[place] = np.minimum(at_worst[place], n_clusters)
            if estimand.contrast.score(way.probability, at_worst, way.margin).item() >= -z:
                yield _caveats.few_clusters_with_events(
                    cohort.label, name, place == 0, n_with_outcome, fewest
                )


def _clusters_needed(probability: float, variance: float, n_patients: int, n_clusters: int) -> int:
    """How many must have the outcome.

    Where the clusters' risks differ widely, the estimate is skewed. It is the more so, the more of
    its variance lies between the clusters.
    """
    binomial = probability * (1 - probability) / n_patients
    between_clusters = n_clusters * (variance - binomial)
    if probability <= 0 or between_clusters <= (UNLIKE * probability) ** 2:
        return FEW_CLUSTERS_WITH_EVENTS
    return round(FEW_IF_UNLIKE * min(variance / binomial, LARGEST_DESIGN_EFFECT))
