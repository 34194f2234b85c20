import numpy as np
import pytest
from scipy import stats

from equirisk import InputError, level_verdicts, paired_difference, rejection_rates, run_study

from support import small_study


@pytest.mark.parametrize("confidence", [0.95, 0.8])
def test_wilson_intervals_against_scipy(result, confidence):
    rates = rejection_rates(result, confidence=confidence)
    np.testing.assert_array_equal(rates.rate, result.rejection_rate)
    for rate, lower, upper in zip(
        *(rates[n].values.flat for n in ("rate", "lower", "upper")), strict=True
    ):
        theirs = stats.binomtest(round(rate * 40), 40).proportion_ci(confidence, "wilson")
        assert (lower, upper) == pytest.approx(theirs, abs=1e-12)


@pytest.mark.parametrize("alpha", [0.01, 0.029, 0.05, 0.29])
def test_another_level_against_a_study_at_that_level(client, result, alpha):
    direct = run_study(small_study(alpha=alpha), client=client).rejection_rate
    full = run_study(small_study(early_stopping=False), client=client)
    np.testing.assert_array_equal(rejection_rates(full, alpha=alpha).rate, direct)
    if alpha <= 0.05:
        np.testing.assert_array_equal(rejection_rates(result, alpha=alpha).rate, direct)


@pytest.mark.parametrize(
    ("alpha", "message"), [(0.1, "early_stopping = false"), (0.001, "too few"), (2, "alpha")]
)
def test_levels_that_the_p_values_cannot_decide(result, alpha, message):
    with pytest.raises(InputError, match=message):
        rejection_rates(result, alpha=alpha)


def test_paired_difference_against_plain_numpy(result):
    pairs = result.rejected.values[:, :, :, 0].astype(int) - result.rejected.values[:, :, :, 1]
    ours = paired_difference(result, "probability", "intensity")
    assert pairs.any()
    np.testing.assert_allclose(ours.difference, pairs.mean(axis=-1))
    np.testing.assert_allclose(ours.se, pairs.std(axis=-1) / np.sqrt(40))
    with pytest.raises(InputError, match="Did you mean 'intensity'"):
        paired_difference(result, "probability", "intensty")


def test_verdicts_allow_for_monte_carlo_error(result):
    planted = result.isel(replicate=np.arange(1000) % 40).copy(deep=True)
    rejections = np.array([30, 40, 60, 70]).reshape(2, 2, 1, 1)
    planted["rejected"][:] = np.arange(1000) < rejections
    verdicts = level_verdicts(planted).verdict.sel({"method": "intensity"})
    expected = ["conservative", "consistent", "consistent", "liberal"]
    assert verdicts.sel(scenario="Margin").values.ravel().tolist() == expected
    assert (verdicts.sel(scenario="Alt3") == "").all()
