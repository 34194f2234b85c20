"""A distance between curves, tested as a set of comparisons of two proportions.

The null hypothesis, that some compared value reaches the margin, is a union. It is rejected if
every pointwise one-sided test rejects (Berger 1982, Technometrics 24), so the least favourable
point decides, and no simultaneous band is needed.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from equirisk.core._cohort import starts_of_runs
from equirisk.core._intervals import critical_scores, tail_probability
from equirisk.core._types import Floats, Ints, Margin
from equirisk.core.curves._estimates import Curves
from equirisk.core.question._contrast import Contrast
from equirisk.core.question._estimand import Estimand

_USUAL_SCORE = 1.7  # it only guides the order of the work


@dataclass(frozen=True)
class PointwiseTests:
    """One comparison for each tested cause, replicate, compared value and direction.

    `probability` and `size` have shape (2, comparison), with the group that may be too high first.
    The answers have shape (tested cause, replicate).
    """

    contrast: Contrast
    probability: Floats
    size: Floats
    cell: Ints  # the rising position of each comparison's answer in the flattened answers
    shape: tuple[int, int]
    degrees_of_freedom: Floats  # for each replicate

    @classmethod
    def of(cls, curves: Curves, n_causes: int, estimand: Estimand) -> "PointwiseTests":
        n_replicates, tested = len(curves.start), estimand.tested(n_causes)
        probabilities, sizes, cells = [], [], []
        for position, cause in enumerate(tested):
            estimates, replicate = estimand.summary.of_estimates(curves, cause)
            probabilities.append(estimand.oriented(estimates.probability, cause))
            sizes.append(estimand.oriented(estimates.sizes_for(estimand.contrast), cause))
            cells.append(position * n_replicates + replicate)

        def in_each_direction(by_cause: list[Floats]) -> Floats:
            return np.stack(estimand.directions(np.hstack(by_cause)), axis=-1).reshape(2, -1)

        return cls(
            estimand.contrast,
            in_each_direction(probabilities),
            in_each_direction(sizes),
            np.repeat(np.concatenate(cells), len(estimand.side.higher_groups)),
            (len(tested), n_replicates),
            curves.degrees_of_freedom_each,
        )

    @property
    def gaps(self) -> Floats:
        """The estimates: the largest contrast among each cause's comparisons."""
        return self._largest(self.contrast.value(self.probability))

    def p_values(self, margin: Margin) -> Floats:
        """The largest of the one-sided p-values.

        A score is slow to work out. So that is done for the comparison that looks widest, and then
        only for those that may be less favourable still.
        """
        margins = np.repeat(np.broadcast_to(margin, self.shape[0]), self.shape[1])  # by cell

        def scores_of(chosen: Ints) -> Floats:
            return self.contrast.score(*self._take(chosen), margins[self.cell[chosen]])

        largest = scores_of(self._widest)
        others = self._may_score_above(margins, largest)
        np.maximum.at(largest, self.cell[others], scores_of(others))
        return tail_probability(largest.reshape(self.shape), self.degrees_of_freedom)

    def upper_bounds(self, alpha: float) -> Floats:
        """The largest upper confidence limit, which is the margin at which the p-value is alpha.

        Solving for a limit is slower still. It too is done for the comparison that looks widest,
        and then only for those whose test does not reject at that limit.
        """
        z = np.tile(critical_scores(alpha, self.degrees_of_freedom), self.shape[0])  # by cell
        bounds = self.contrast.upper_limit(*self._take(self._widest), z)
        others = self._may_score_above(bounds, -z)
        cell = self.cell[others]
        others = others[self.contrast.score(*self._take(others), bounds[cell]) > -z[cell]]
        limits = self.contrast.upper_limit(*self._take(others), z[self.cell[others]])
        np.maximum.at(bounds, self.cell[others], limits)
        return bounds.reshape(self.shape)

    @cached_property
    def _widest(self) -> Ints:
        """In each cell, the comparison that is likely to be the least favourable."""
        rough = self.contrast.rough_upper_limit(self.probability, self.size, _USUAL_SCORE)
        widest = np.flatnonzero(~(rough < self._largest(rough).take(self.cell)))
        return widest[starts_of_runs(self.cell[widest])]

    def _may_score_above(self, margins: Floats, levels: Floats) -> Ints:
        """The comparisons whose score at their cell's margin may lie above their cell's level.

        The `_widest` are left out, since they have been worked out already.
        """
        margins, levels = margins.take(self.cell), levels.take(self.cell)
        may = self.contrast.may_score_above(self.probability, self.size, margins, levels)
        may[self._widest] = False
        return np.flatnonzero(may)

    def _take(self, comparisons: Ints) -> tuple[Floats, Floats]:
        return self.probability.take(comparisons, axis=1), self.size.take(comparisons, axis=1)

    def _largest(self, values: Floats) -> Floats:
        first_of_cell = np.searchsorted(self.cell, np.arange(self.shape[0] * self.shape[1]))
        return np.maximum.reduceat(values, first_of_cell).reshape(self.shape)
