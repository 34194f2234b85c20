import numpy as np
import pytest
from scipy import special, stats

from equirisk.core.constant import _quantiles
from equirisk.core.constant._sampler import DIRECT_SUM_BELOW


@pytest.mark.parametrize(("precision", "largest"), [(np.float32, 1e5), (np.float64, 1e8)])
def test_binomial_quantile_is_exact_against_scipy(precision, largest):
    rng = np.random.default_rng(1)
    size = 150_000
    trials = np.floor(np.exp(rng.uniform(-0.5, np.log(largest), size)))
    p = np.exp(rng.uniform(-12, 0, size))
    p = np.where(rng.random(size) < 0.3, 1 - p, p)
    p[:100], p[100:200] = 0, 1
    score = (rng.uniform(-6.6, 6.6, size) / rng.choice([1, 3], size)).astype(precision)
    count = _quantiles.binomial_quantile(score, trials.astype(precision), p).astype(float)
    level = special.ndtr(score.astype(float))
    assert np.all(stats.binom.cdf(count, trials, p) >= level)
    assert np.all(stats.binom.cdf(count - 1, trials, p) < level)


@pytest.mark.parametrize("trials", [1, 2, 3, 5, 8, 13, 20, 50, 300, 10_000])
def test_binomial_quantile_is_right_on_both_sides_of_every_jump(trials):
    """If the expansion's error bound is too small anywhere, it shows at a jump."""
    small = np.geomspace(1e-5, 0.5, 40)
    p, count = (a.ravel() for a in np.meshgrid([*small, *(1 - small)], np.arange(trials)))
    jump = special.ndtri(stats.binom.cdf(count, trials, p))
    resolvable = np.abs(jump) < 5.5  # farther out, the shift below is lost to rounding
    p, count, jump = (a[resolvable] for a in (p, count, jump))
    for shift, expected in ((-1e-6, count), (1e-6, count + 1)):
        found = _quantiles.binomial_quantile(jump + shift, np.full(len(p), float(trials)), p)
        np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("shape", [1, 5, 29, 30, 50, 300, 100_000])
def test_gamma_quantile_against_scipy(shape):
    score = np.linspace(-6.7, 6.7, 2001)
    reached = stats.gamma.cdf(_quantiles.gamma_quantile(score, shape), shape)
    assert np.abs(reached - special.ndtr(score)).max() < 1e-6


@pytest.mark.parametrize("rate", [1e-9, 0.099, 0.101, 0.35, 1, 2, 3, 5, 7, 8, 10, 20, 1e3, 1e6])
@pytest.mark.parametrize("count", [DIRECT_SUM_BELOW, 30, 200])
def test_truncated_sum_against_numerical_convolution(rate, count):
    cells, reach = 4000, min(1, 30 / rate)
    mass = np.diff(-np.expm1(-rate * np.linspace(0, reach, cells + 1)))
    size = cells * count
    exact = np.cumsum(np.fft.irfft(np.fft.rfft(mass / mass.sum(), size) ** count, size))
    sums = (np.arange(size) + (count + 1) / 2) * reach / cells
    score = np.linspace(-6.7, 6.7, 801)
    terms = _quantiles.truncated_sum_terms(np.array([rate]))
    quantile = _quantiles.truncated_sum_quantile(score, np.array(float(count)), terms)
    assert np.abs(np.interp(quantile, sums, exact) - special.ndtr(score)).max() < 3e-4
    assert quantile.min() > 0


@pytest.mark.parametrize("trials", [20, 1e4, 1e5, 3e6, 1e8])
@pytest.mark.parametrize("mean", [1e-5, 0.2, 3, 15])
def test_the_far_tails_of_rare_and_of_nearly_certain_events(trials, mean):
    scores = np.array([-6.6, -5.9, -1, 0.3, 4, 5.9, 6.6])
    rare = stats.binom.isf(special.ndtr(-scores), trials, mean / trials)
    sizes, p = np.full(7, float(trials)), np.full(7, mean / trials)
    np.testing.assert_array_equal(_quantiles.binomial_quantile(scores, sizes, p), rare)
    np.testing.assert_array_equal(
        _quantiles.binomial_quantile(-scores, sizes, 1 - p), trials - rare
    )
