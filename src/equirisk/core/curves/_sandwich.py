"""The covariance of two arms' estimates, where covariates or clusters tie patients together.

Let phi be a patient's influence on his or her own arm's estimate, with the weights held fixed.

- Covariates (see `_calibration.py`) replace phi by its residual from a weighted regression on x
  within the arm, with slopes b. In return, every patient of any arm gains the influence
  (share) x'b through the means of all patients. Source: Ye, Shao, Yi and Zhao (2023), Journal of
  the American Statistical Association 118. This holds under simple and stratified randomisation.
- The influences of a cluster's patients are added up before they are squared (Liang and Zeger
  1986, Biometrika 73). A *unit* is a cluster, or else a patient.

In small samples, residuals are too small. A unit's sum is divided by the root of 1 - its leverage
(Bell and McCaffrey 2002, Survey Methodology 28). For k clusters of one size, that multiplies the
variance by k / (k - 1). Clusters with covariates take the stronger divisor 1 - leverage.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from equirisk.core._types import Floats, Ints
from equirisk.core.curves._occupancy import sum_by

_EXACT_FIT = 1 - 1e-6  # a leverage


@dataclass(frozen=True)
class Population:
    """The patients of all arms, one arm after another, and the two arms that are compared."""

    arm: Ints
    cluster: Ints | None  # from 0
    covariates: Floats  # as in `Calibration`; there may be no columns
    share: Floats
    one_event_scale: Floats  # for each arm; see `_preparation.py`
    compared: tuple[int, int] = (0, 1)


@dataclass(frozen=True)
class Covariances:
    """For each of some values. The variances have the group as first axis."""

    variance: Floats
    correction: Floats  # what a test adds to the variance, since the clusters are few
    covariance: Floats
    unclustered: Floats  # the variance, if the patients were independent


class Sandwich:
    def __init__(self, population: Population, weights: Sequence[Floats]) -> None:
        """`weights` are those of the compared arms' patients, after any tilting."""
        self._has_covariates = population.covariates.shape[1] > 0
        self._arms = [
            _Regression(population, arm, weight)
            for arm, weight in zip(population.compared, weights, strict=True)
        ]
        each_alone = np.arange(len(population.arm))
        self._patients = [_Units(population, arm, each_alone, power=0.5) for arm in self._arms]
        self._clusters = None
        if population.cluster is not None:
            power = 1.0 if self._has_covariates else 0.5
            cluster = population.cluster
            self._clusters = [_Units(population, arm, cluster, power) for arm in self._arms]

    @property
    def degrees_of_freedom(self) -> float:
        """Those of Student's t: Satterthwaite's approximation, from the clusters' sizes alone.

        With v a cluster's part in the variance and h its leverage, they are (sum of v)^2 over the
        sum of v^2 / (1 - h). For clusters of one size, that is k1 + k2 - 2 if each lies in one
        arm, and k - 1 if each spans both.
        """
        if self._clusters is None:
            return math.inf
        part = np.sum([units.squared_shares for units in self._clusters], axis=0)
        leverage = np.max([units.leverage for units in self._clusters], axis=0)
        return max(float(part.sum() ** 2 / (part * part / (1 - leverage)).sum()), 1.0)

    def design_effects(self, influences: Sequence[Floats]) -> Floats:
        """Each arm's 1 + rho (m - 1), from the influences on one value (Kish 1965).

        m is the arm's weighted mean cluster size, and rho the larger of the arms' correlations
        within clusters, since an arm with few events does not show its own. If neither arm shows
        one, a cluster counts as one patient.
        """
        assert self._clusters is not None
        correlations = []
        for units, (own,) in zip(self._clusters, influences, strict=True):
            if units.mean_size > 1 + 1e-9 and own @ own > 1e-24:
                ratio = (units.sum(own) ** 2).sum() / (own @ own)
                correlations.append((ratio - 1) / (units.mean_size - 1))
        sizes = np.array([units.mean_size for units in self._clusters])
        return 1 + np.clip(max(correlations, default=1), 0, 1) * (sizes - 1)

    def covariances(self, influences: Sequence[Floats], probability: Floats) -> Covariances:
        """From each compared arm's influences, (value, patient), and estimates, (group, value)."""
        fits = [arm.fit(own) for arm, own in zip(self._arms, influences, strict=True)]
        by_patient = _corrected_sums(self._patients, fits)
        unclustered = (by_patient**2).sum(axis=-1)
        if self._clusters is None:
            covariance = by_patient.prod(axis=0).sum(axis=-1)
            return Covariances(unclustered, 0 * unclustered, covariance, unclustered)

        by_cluster = _corrected_sums(self._clusters, fits)
        variance = corrected = (by_cluster**2).sum(axis=-1)
        if not self._has_covariates:  # the variance that is reported is then that of R's `survfit`
            sums = [units.sum(own) for units, own in zip(self._clusters, influences, strict=True)]
            variance = np.square(sums).sum(axis=-1)
        # Clusters that look more alike than independent patients would do so by chance.
        between = np.maximum(corrected - unclustered, 0)
        tested = unclustered + between * _growth_with_risk(probability, unclustered + between)
        # It cannot grow beyond that of clusters whose patients all fare alike.
        at_most = unclustered * [[units.mean_size] for units in self._clusters]
        tested = np.minimum(tested, np.maximum(at_most, unclustered + between))
        covariance = by_cluster.prod(axis=0).sum(axis=-1)
        return Covariances(variance, tested - variance, covariance, unclustered)


def _growth_with_risk(probability: Floats, variance: Floats) -> Floats:
    """The factor by which the variance between clusters is raised, since they are few.

    If clusters differ in their log odds, that variance grows with (p (1 - p))^2, while a score test
    allows for p (1 - p) alone. So where a rare event is underestimated, the variance is too. The
    missing factor is taken at the probability that lies three standard errors nearer to one half.
    """
    rarer = np.minimum(probability, 1 - probability)
    nearer = np.minimum(rarer + 3 * np.sqrt(variance), 0.5)
    return nearer * (1 - nearer) / np.maximum(rarer * (1 - rarer), 1e-12)


@dataclass(frozen=True)
class _Fit:
    """One arm's influences, their residuals and their slopes, each with the values first."""

    influence: Floats
    residual: Floats
    slopes: Floats


class _Regression:
    """Weighted least squares of one arm's influences, over their weights, on 1 and x."""

    def __init__(self, population: Population, arm: int, weight: Floats) -> None:
        self.patients = np.flatnonzero(population.arm == arm)
        self.share = weight / weight.sum()
        self._design = np.column_stack([np.ones(len(weight)), population.covariates[self.patients]])
        self.weighted_design = self._design * self.share[:, None]
        self.inverse = np.linalg.pinv(self._design.T @ self.weighted_design, 1e-12, hermitian=True)

    def fit(self, influence: Floats) -> _Fit:
        coefficients = influence @ self._design @ self.inverse
        residual = influence - coefficients @ self.weighted_design.T
        return _Fit(influence, residual, coefficients[:, 1:])


class _Units:
    """The patients or the clusters of all arms, as they bear on one arm's estimate.

    With t the sum of w (1, x) over a unit's patients in the arm, its leverage is t' (X'WX)^-1 t
    over their sum of w. Without covariates, that is the unit's share of the arm.
    """

    def __init__(self, population: Population, arm: _Regression, unit: Ints, power: float) -> None:
        """Residuals are divided by this power of 1 - leverage."""
        self._own_unit, self._count = unit[arm.patients], int(unit.max()) + 1
        self.squared_shares = self.sum(arm.share**2)
        share, totals = self.sum(arm.share), self.sum(arm.weighted_design.T)
        self.mean_size = float(share @ share / self.squared_shares.sum())
        leverage = (totals * (arm.inverse @ totals)).sum(axis=0) / np.where(share > 0, share, 1)
        # A unit that is alone in its stratum is fitted exactly, and its residual says nothing. It
        # keeps its whole influence instead.
        self._is_exact = leverage > _EXACT_FIT
        self.leverage = np.minimum(np.where(self._is_exact, share, leverage), _EXACT_FIT)
        self._scale = (1 - self.leverage) ** np.where(self._is_exact, 0.5, power)

        of_all = np.minimum(sum_by(unit, population.share, self._count), _EXACT_FIT)
        on_means = sum_by(unit, population.covariates.T * population.share, self._count)
        self._on_means = np.where(self._is_exact, 0, on_means / np.sqrt(1 - of_all))

    def sum(self, of_patients: Floats) -> Floats:
        """Add the arm's own patients up within each unit, along the last axis."""
        return sum_by(self._own_unit, of_patients, self._count)

    def corrected_sum(self, fit: _Fit) -> Floats:
        """Each unit's whole influence on the arm's estimate, of shape (value, unit)."""
        own = np.where(self._is_exact[self._own_unit], fit.influence, fit.residual)
        return self.sum(own) / self._scale + fit.slopes @ self._on_means


def _corrected_sums(units: Sequence[_Units], fits: Sequence[_Fit]) -> Floats:
    """Of shape (group, value, unit)."""
    return np.array([own.corrected_sum(fit) for own, fit in zip(units, fits, strict=True)])
