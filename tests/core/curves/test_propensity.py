import numpy as np
import pandas as pd
import pytest

from equirisk.core._cohort import Cohort
from equirisk.core._covariates import Covariate
from equirisk.core.curves import _propensity

import stay_oracle

SITES = ("a", "b", "island", "main")


def adjust(cohorts):
    return _propensity.adjust(cohorts, list(cohorts[0].covariates))


def covariate(values):
    if np.array(values).dtype.kind == "U":
        return Covariate(level=np.searchsorted(SITES, values), labels=SITES)
    return Covariate(np.array(values, float))


def arm(weight=None, **covariates):
    size = len(next(iter(covariates.values())))
    covariates = {name: covariate(values) for name, values in covariates.items()}
    weight = None if weight is None else np.array(weight, float)
    return Cohort.of("", np.ones(size), np.zeros(size, int), weight=weight, covariates=covariates)


def test_with_one_category_each_arm_stands_for_the_weighted_patients_of_all_arms():
    arms = [
        arm([1, 2, 3], site=["a", "a", "b"], same=[4, 4, 4]),
        arm([4, 1, 1], site=["a", "b", "b"], same=[4, 4, 4]),
        arm([2, 5], site=["a", "b"], same=[4, 4]),
    ]
    ours = adjust(arms)  # site a weighs 9 in all, and site b 10
    for cohort, expected in zip(ours.cohorts, ([3, 6, 10], [9, 5, 5], [9, 10]), strict=True):
        np.testing.assert_allclose(cohort.weight, expected, rtol=1e-9)
    assert ours.problem is None


@pytest.mark.parametrize("n_arms", [2, 3])
@pytest.mark.parametrize(("centre", "spread"), [(0, 1), (1e9, 1e4), (0, 1e-8)])
def test_weights_that_change_against_a_plain_multinomial_fit(n_arms, centre, spread):
    rng, patient = np.random.default_rng(1), np.repeat(np.arange(30 * n_arms), 2)
    x = pd.Series(rng.normal(np.arange(30 * n_arms) // 30 * 0.7))
    table = pd.DataFrame({"id": patient, "weight": rng.uniform(0.3, 3, len(patient))})
    arms = [own for _, own in table.groupby(table.id // 30)]
    cohorts = [
        Cohort.of(
            "",
            np.tile([1.0, 2], 30),
            np.zeros(60, int),
            patient=own.id.to_numpy(),
            weight=own.weight.to_numpy(),
            covariates={"x": Covariate(centre + spread * x[own.id].to_numpy())},
        )
        for own in arms
    ]
    for ours, theirs in zip(adjust(cohorts).cohorts, stay_oracle.adjusted(arms, x), strict=True):
        np.testing.assert_allclose(ours.weight, theirs.weight, rtol=1e-8)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("outside", "problem"), [(5, None), (6, "60% of one group lie outside")])
def test_half_of_an_arm_may_lie_outside_anothers_range(sign, outside, problem):
    wide = arm(x=sign * np.array([0.0, 9] * 2 + [9] * (6 - outside) + [9.5] * outside))
    for arms in (
        [arm(x=sign * np.arange(10.0)), wide],
        [wide, wide, arm(x=sign * np.arange(10.0))],
    ):
        found = adjust(arms).problem
        assert found is None if problem is None else found.startswith(problem)


@pytest.mark.parametrize(("alone", "is_refused"), [(4, False), (5, True)])
@pytest.mark.parametrize("order", [1, -1])
def test_two_in_a_hundred_may_have_no_counterpart(alone, is_refused, order):
    first = arm(site=["island"] * alone + ["main"] * (100 - alone))
    ours = adjust([first, arm(site=["main"] * 100)][::order])
    assert (ours.problem is not None) == is_refused
    assert np.isfinite(np.concatenate([cohort.weight for cohort in ours.cohorts])).all()


@pytest.mark.parametrize(("weight", "is_refused"), [(1 / 55, False), (1 / 56, True)])
@pytest.mark.parametrize("order", [1, -1])
def test_odds_are_extreme_at_fifty_times_those_of_the_weighted_sample(weight, is_refused, order):
    """A tenth of the patients are at site a, where the odds are 49.6 or 50.5 times off."""
    sites = ["a"] + ["b"] * 9
    arms = [arm([1000 * weight] + [1000] * 9, site=sites), arm(site=sites)]
    assert (adjust(arms[::order]).problem is not None) == is_refused


def test_a_rare_category_after_a_number_is_fitted_without_overshooting():
    """One patient in 2,001 is in the first arm, but half of those at site a."""
    sites = ["a"] + ["b"] * 1999
    first = arm([1, 1e-3], same=[1, 1], site=["a", "b"])
    ours = adjust([first, arm(same=[1] * 2000, site=sites)])
    np.testing.assert_allclose(ours.cohorts[0].weight, [2, 1999.001], rtol=1e-8)


def test_an_outlier_does_not_throw_the_fit_off():
    x = pd.Series([*np.linspace(-1, 2, 1000), *np.linspace(0, 3, 999), 40.0])
    table = pd.DataFrame({"id": range(2000), "weight": [1.0] * 1999 + [1e-3]})
    arms = [table[:1000], table[1000:]]
    ours = adjust([arm(own.weight, x=x[own.id]) for own in arms])
    for cohort, theirs in zip(ours.cohorts, stay_oracle.adjusted(arms, x), strict=True):
        np.testing.assert_allclose(cohort.weight, theirs.weight, rtol=1e-8)
