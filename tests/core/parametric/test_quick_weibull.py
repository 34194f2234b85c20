"""Single-precision draws against the sampler and the likelihood that they stand in for."""

import numpy as np
import pytest

from equirisk.core._data import Rows, Sample
from equirisk.core._options import Options
from equirisk.core._outcome import Settings
from equirisk.core._streams import positions
from equirisk.core.parametric._bootstrap import ParametricMethod
from equirisk.core.parametric._likelihood import Likelihood
from equirisk.core.parametric._quick_weibull import QuickWeibull, _QuickSampler
from equirisk.core.parametric._resampling import GroupSampler

from support import keys

METHOD = ParametricMethod(Options.parse(model="weibull"), "probability")
SCALE = METHOD.scale_for(3, 1.0)
TOLERANCE = 0.05


def two_data_sets(size, powers, censoring):
    rng = np.random.default_rng(size)
    groups = []
    for _ in range(2):
        latent = rng.weibull(powers, (2, size, 3)) * [1.5, 2, 4]
        lost = {
            "at tau": np.ones((2, size)),
            "at random": rng.exponential(2, (2, size)),
            "rounded": rng.exponential(1, (2, size)).round(1),  # some of it at time 0
        }[censoring]
        first = latent.min(axis=2)
        groups.append(Rows(np.minimum(first, lost), (latent.argmin(axis=2) + 1) * (first <= lost)))
    return tuple(groups)


@pytest.mark.parametrize(
    ("size", "powers", "censoring"),
    [
        (30, [1, 1, 1], "at tau"),
        (60, [0.3, 4, 1], "rounded"),
        (300, [0.7, 1.5, 1], "at random"),
        (2000, [2, 0.5, 3], "at random"),
    ],
)
def test_outcomes_are_the_same_and_distances_within_their_allowance(size, powers, censoring):
    groups = two_data_sets(size, powers, censoring)
    replicates = np.repeat([0, 1], min(40_000 // size, 300))
    at = positions(keys(1), np.arange(len(replicates)))
    truth = Likelihood(SCALE.model, groups).estimate.take(replicates)
    samplers = [GroupSampler(SCALE.model, g, rows) for g, rows in enumerate(groups)]
    drawn = [sampler.draw(truth, replicates, at) for sampler in samplers]
    with np.errstate(all="ignore"):
        in_full = SCALE.rough_distance(Likelihood(SCALE.model, drawn, TOLERANCE, truth).estimate)
        for sampler, rows in zip(samplers, drawn, strict=True):
            log_exit, is_event = _QuickSampler(sampler).draw(truth, replicates, at)
            np.testing.assert_array_equal(is_event, [rows.to == cause for cause in (1, 2, 3)])
            np.testing.assert_allclose(np.exp(log_exit), rows.exit, rtol=2e-4, atol=1e-30)

    ours, allowance = QuickWeibull(SCALE, samplers, TOLERANCE).distances(truth, replicates, at)
    is_trusted = np.isfinite(ours) & np.isfinite(allowance)
    assert (np.abs(ours - in_full) <= allowance / 4)[is_trusted].all()
    assert np.mean(np.isfinite(ours) & (allowance < 1e-4)) > 0.8


def test_a_steep_hazard_is_left_to_the_full_fit():
    groups = two_data_sets(200, [20, 1, 1], "at random")
    replicates = np.zeros(20, int)
    truth = Likelihood(SCALE.model, groups).estimate.take(replicates)
    samplers = [GroupSampler(SCALE.model, g, rows) for g, rows in enumerate(groups)]
    _, allowance = QuickWeibull(SCALE, samplers, TOLERANCE).distances(truth, replicates, keys(20))
    assert np.isinf(allowance).all()


def test_close_calls_are_repeated_so_that_no_hit_changes(monkeypatch):
    sample = Sample.of_rows(two_data_sets(100, [0.7, 1.5, 1], "at random"), 3)
    kept = METHOD.test(sample, 0.1, Settings(1.0, 100, 0.05, keep_draws=True), keys(2))
    assert (kept.p_value > 0).all()
    distances = QuickWeibull.distances

    def too_high(*given):
        return distances(*given)[0] + 0.03, 0.04

    for quick in (distances, too_high):
        monkeypatch.setattr(QuickWeibull, "distances", quick)
        ours = METHOD.test(sample, 0.1, Settings(1.0, 100, 0.05), keys(2))
        np.testing.assert_array_equal(ours.p_value, kept.p_value)
