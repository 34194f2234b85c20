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

Arrays end in (data set, patient) or (data set, unit). What fills a row up has a weight of 0.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from equirisk.core._types import Floats, Ints, dot
from equirisk.core.curves._batches import (
    each_value_times,
    filled_length,
    flat_places,
    flattened,
    slices_of,
    stacked,
    sum_by,
)
from equirisk.core.curves._influence_sums import InfluenceSums

_EXACT_FIT = 1 - 1e-6  # a leverage


@dataclass(frozen=True)
class Population:
    """One data set's patients of all arms, one arm after another, and the two that are compared."""

    sizes: tuple[int, ...]  # of the arms
    cluster: Ints | None  # from 0
    covariates: Floats  # as in `Calibration`; there may be no rows
    share: Floats
    one_event_scale: Floats  # for each arm; see `_preparation.py`
    compared: tuple[int, int] = (0, 1)

    @property
    def n_coefficients(self) -> int:
        return len(self.covariates)

    @property
    def form(self) -> Hashable:
        """Populations of one form can share a batch."""
        n_clusters = None if self.cluster is None else filled_length(int(self.cluster.max()) + 1)
        return tuple(map(filled_length, self.sizes)), n_clusters, self.n_coefficients, self.compared


@dataclass(frozen=True)
class Covariances:
    """Of shape (data set, value). The variances have the group as a further first axis."""

    variance: Floats
    correction: Floats  # what a test adds to the variance, since the clusters are few
    covariance: Floats
    unclustered: Floats  # the variance, if the patients were independent


class Sandwich:
    def __init__(
        self, populations: Sequence[Population], weights: Sequence[Sequence[Floats]]
    ) -> None:
        """`weights` are those of the patients after any tilting, by compared arm and data set."""
        batch, self._n_data_sets = _Populations(populations), len(populations)
        self.n_patients = batch.share.shape[1]  # of a row
        self._has_covariates = populations[0].n_coefficients > 0
        self._arms = [
            _Regression(batch, arm, stacked(weight))
            for arm, weight in zip(populations[0].compared, weights, strict=True)
        ]
        self._patients = _Patients(batch, self._arms)
        self._clusters = None
        if batch.cluster is not None:
            power = 1.0 if self._has_covariates else 0.5
            self._clusters = [_Units(batch, arm, batch.cluster, power) for arm in self._arms]
        # How many sums over the influences each value needs.
        self.n_sums = 3 * (populations[0].n_coefficients + 1)
        if self._clusters is not None:
            self.n_sums += self._clusters[0].factor.shape[1]

    @cached_property
    def degrees_of_freedom(self) -> Floats:
        """Those of Student's t: Satterthwaite's approximation, from the clusters' sizes alone.

        With v a cluster's part in the variance and h its leverage, they are (sum of v)^2 over the
        sum of v^2 / (1 - h). For clusters of one size, that is k1 + k2 - 2 if each lies in one
        arm, and k - 1 if each spans both.
        """
        if self._clusters is None:
            return np.full(self._n_data_sets, np.inf)
        first, second = self._clusters
        part = first.squared_shares + second.squared_shares
        leverage = np.maximum(first.leverage, second.leverage)
        return np.maximum(part.sum(axis=-1) ** 2 / (part * part / (1 - leverage)).sum(axis=-1), 1)

    def design_effects(self, influences: Sequence[InfluenceSums]) -> Floats:
        """Each arm's 1 + rho (m - 1), from the influences on one value (Kish 1965).

        m is the arm's weighted mean cluster size, and rho the larger of the arms' correlations
        within clusters, since an arm with few events does not show its own. If neither arm shows
        one, a cluster counts as one patient.
        """
        assert self._clusters is not None
        correlations = np.full((2, self._n_data_sets), np.nan)
        for units, own, correlation in zip(self._clusters, influences, correlations, strict=True):
            apart = own.squares(np.ones(units.own_unit.shape))[:, 0]
            together = np.square(units.sum_of(own)[:, 0]).sum(axis=-1)
            shown = (units.mean_size > 1 + 1e-9) & (apart > 1e-24)
            correlation[shown] = (together[shown] / apart[shown] - 1) / (units.mean_size[shown] - 1)
        larger = np.nan_to_num(np.fmax(*correlations), nan=1)
        sizes = np.array([units.mean_size for units in self._clusters])
        return 1 + np.clip(larger, 0, 1) * (sizes - 1)

    def covariances(self, influences: Sequence[InfluenceSums], probability: Floats) -> Covariances:
        """From each compared arm's influences, and the estimates: (group, data set, value)."""
        slopes, unclustered, covariance = self._patients.fit(influences)
        if self._clusters is None:
            return Covariances(unclustered, 0 * unclustered, covariance, unclustered)

        sums, whole = [], []
        for clusters, own, own_slopes in zip(self._clusters, influences, slopes, strict=True):
            sums.append(clusters.sum_of(own))
            through_slopes = each_value_times(own_slopes, clusters.on_slopes)
            whole.append(sums[-1] * clusters.factor[:, None] + through_slopes)
        variance = corrected = np.array([dot(own, own) for own in whole])
        covariance = dot(*whole)
        if not self._has_covariates:  # the variance that is reported is then that of R's `survfit`
            variance = np.array([dot(own, own) for own in sums])
        # Clusters that look more alike than independent patients would do so by chance.
        between = np.maximum(corrected - unclustered, 0)
        tested = unclustered + between * _growth_with_risk(probability, unclustered + between)
        # It cannot grow beyond that of clusters whose patients all fare alike.
        at_most = unclustered * np.array([units.mean_size for units in self._clusters])[..., None]
        tested = np.minimum(tested, np.maximum(at_most, unclustered + between))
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


class _Populations:
    """Those of a batch. Each arm is filled up by itself, so that it has one place in every row."""

    def __init__(self, populations: Sequence[Population]) -> None:
        self._own_arms = [slices_of(population.sizes) for population in populations]
        self.arms = slices_of([filled_length(size) for size in populations[0].sizes])
        self.share = self._in_rows([population.share for population in populations])
        # (data set, coefficient, patient)
        self.covariates = self._in_rows([population.covariates for population in populations])
        clusters = [own.cluster for own in populations if own.cluster is not None]
        self.cluster = self._in_rows(clusters) if clusters else None

    def _in_rows(self, by_data_set: Sequence[Floats]) -> Floats:
        by_arm = []
        for arm in range(len(self.arms)):
            with_arms = zip(by_data_set, self._own_arms, strict=True)
            by_arm.append(stacked([values[..., arms[arm]] for values, arms in with_arms]))
        return np.concatenate(by_arm, axis=-1)


class _Regression:
    """Weighted least squares of one arm's influences, over their weights, on 1 and x."""

    def __init__(self, batch: _Populations, arm: int, weight: Floats) -> None:
        self.patients = batch.arms[arm]
        self.share = weight / weight.sum(axis=-1, keepdims=True)
        intercept = np.ones(weight.shape)[:, None]
        design = np.concatenate([intercept, batch.covariates[..., self.patients]], axis=1)
        self.weighted_design = design * self.share[:, None]
        self.inverse = np.linalg.pinv(
            self.weighted_design @ design.swapaxes(1, 2), 1e-12, hermitian=True
        )
        # The influences times these columns add up to the coefficients, with the intercept first.
        self.to_coefficients = design.swapaxes(1, 2) @ self.inverse


class _Units:
    """The patients or the clusters of all arms, as they bear on one arm's estimate.

    With t the sum of w (1, x) over a unit's patients in the arm, its leverage is t' (X'WX)^-1 t
    over their sum of w. Without covariates, that is the unit's share of the arm.

    A unit's whole influence is `factor` times the sum of its patients' influences, plus the
    regression's coefficients times `on_slopes`, which has shape (data set, coefficient, unit).
    """

    def __init__(self, batch: _Populations, arm: _Regression, unit: Ints, power: float) -> None:
        """Residuals are divided by this power of 1 - leverage."""
        self._shape = (len(unit), filled_length(int(unit.max()) + 1))
        place = flat_places(unit, self._shape[1])
        self.own_unit, own_place = unit[:, arm.patients], place[:, arm.patients]
        self.squared_shares = self._sum_at(own_place, arm.share**2)
        totals = self._sum_at(own_place, arm.weighted_design.swapaxes(0, 1)).swapaxes(0, 1)
        share = totals[:, 0]
        self.mean_size = dot(share, share) / self.squared_shares.sum(axis=-1)
        leverage = (totals * (arm.inverse @ totals)).sum(axis=1) / np.where(share > 0, share, 1)
        # A unit that is alone in its stratum is fitted exactly, and its residual says nothing. It
        # keeps its whole influence instead.
        is_exact = leverage > _EXACT_FIT
        self.leverage = np.minimum(np.where(is_exact, share, leverage), _EXACT_FIT)
        self.factor = (1 - self.leverage) ** -np.where(is_exact, 0.5, power)

        of_all = np.minimum(self._sum_at(place, batch.share), _EXACT_FIT)
        on_means = self._sum_at(place, batch.covariates.swapaxes(0, 1) * batch.share)
        self.on_slopes = np.ascontiguousarray(totals * -self.factor[:, None])  # for the residual
        self.on_slopes[:, 1:] += (on_means / np.sqrt(1 - of_all)).swapaxes(0, 1)
        self.on_slopes *= ~is_exact[:, None]

    def sum_of(self, influences: InfluenceSums) -> Floats:
        """Add the arm's own patients up within each unit: (data set, value, unit)."""
        return influences.within(self.own_unit, self._shape[1])

    def _sum_at(self, place: Ints, values: Floats) -> Floats:
        sums = sum_by(place.ravel(), flattened(values), self._shape[0] * self._shape[1])
        return sums.reshape(*values.shape[:-2], *self._shape)


class _Patients:
    """The regressions' coefficients, and the covariances where each patient is a unit.

    The whole influence on an arm is f phi + z'b, as in `_Units`, and phi is 0 outside that arm. The
    products are multiplied out, so that they need nothing but sums over the influences.
    """

    def __init__(self, batch: _Populations, arms: Sequence[_Regression]) -> None:
        each_alone = np.broadcast_to(np.arange(batch.share.shape[1]), batch.share.shape)
        units = [_Units(batch, arm, each_alone, power=0.5) for arm in arms]
        self._n_coefficients = units[0].on_slopes.shape[1]
        z = np.concatenate([own.on_slopes for own in units], axis=1)  # of both arms
        self._z_times_z = z @ z.swapaxes(1, 2)
        self._f_squared, self._columns = [], []
        for own, arm in zip(units, arms, strict=True):
            factor = own.factor[:, arm.patients]
            self._f_squared.append(factor * factor)
            f_times_z = (factor[:, None] * z[..., arm.patients]).swapaxes(1, 2)
            self._columns.append(np.concatenate([f_times_z, arm.to_coefficients], axis=-1))

    def fit(self, influences: Sequence[InfluenceSums]) -> tuple[list[Floats], Floats, Floats]:
        """Return each arm's coefficients, both variances and the covariance."""
        *rows, rest = slices_of([self._n_coefficients] * 3)
        f_phi_z = [influences[g].times(self._columns[g]) for g in (0, 1)]
        b = [f_phi_z[g][..., rest].copy() for g in (0, 1)]
        b_z_z = [each_value_times(b[g], self._z_times_z[:, rows[g]]) for g in (0, 1)]

        def with_coefficients(g: int, h: int) -> Floats:
            """The sum of products for the arms g and h, but for that of f phi with f phi."""
            with_second = dot(f_phi_z[g][..., rows[h]] + b_z_z[g][..., rows[h]], b[h])
            return with_second + dot(f_phi_z[h][..., rows[g]], b[g])

        variance = [
            influences[g].squares(self._f_squared[g]) + with_coefficients(g, g) for g in (0, 1)
        ]
        return b, np.maximum(variance, 0), with_coefficients(0, 1)
