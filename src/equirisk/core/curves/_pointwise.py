"""A distance between curves, tested as a set of comparisons of two proportions.

The null hypothesis, that some compared value reaches the margin, is a union. It is rejected if
every pointwise one-sided test rejects (Berger 1982, Technometrics 24), so the least favourable
point decides, and no simultaneous band is needed.
"""

from dataclasses import dataclass

import numpy as np

from equirisk.core._intervals import critical_scores, tail_probability
from equirisk.core._types import Floats, Ints, Margin
from equirisk.core.curves._estimates import Curves
from equirisk.core.question._contrast import Contrast
from equirisk.core.question._estimand import Estimand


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
        """The largest of the one-sided p-values."""
        margins: Floats | float
        if isinstance(margin, tuple):
            margins = np.array(margin)[self.cell // self.shape[1]]
        else:
            margins = margin
        scores = self._largest(self.contrast.score(self.probability, self.size, margins))
        return tail_probability(scores, self.degrees_of_freedom)

    def upper_bounds(self, alpha: float) -> Floats:
        """The largest upper confidence limit, which is the margin at which the p-value is alpha.

        Solving for a limit is slow. So it is done for the comparison that looks widest, and then
        only for those whose test does not reject at that limit.
        """
        z = np.tile(critical_scores(alpha, self.degrees_of_freedom), self.shape[0])[self.cell]
        bounds = np.full(self.shape, -np.inf).ravel()

        def solve_for(chosen: Ints) -> None:
            probability, size = self.probability[:, chosen], self.size[:, chosen]
            limits = self.contrast.upper_limit(probability, size, z[chosen])
            np.maximum.at(bounds, self.cell[chosen], limits)

        rough = self.contrast.rough_upper_limit(self.probability, self.size, z)
        solve_for(np.flatnonzero(rough == self._largest(rough).ravel()[self.cell]))
        scores = self.contrast.score(self.probability, self.size, bounds[self.cell])
        solve_for(np.flatnonzero(scores > -z))
        return bounds.reshape(self.shape)

    def _largest(self, values: Floats) -> Floats:
        first_of_cell = np.searchsorted(self.cell, np.arange(self.shape[0] * self.shape[1]))
        return np.maximum.reduceat(values, first_of_cell).reshape(self.shape)
