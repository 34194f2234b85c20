import itertools

import numpy as np
import pytest

from equirisk.core.question._score import may_score_above, score, upper_limit

import oracles


def test_the_score_is_a_number_at_the_corners():
    """There the cubic has a double root, and its cosine leaves [-1, 1] by rounding."""
    corners = itertools.product([0, 1], [0, 1], range(1, 20), range(1, 20), np.arange(1, 20) / 20)
    first, second, n1, n2, difference = np.transpose(list(corners))
    assert np.isfinite(score(np.array([first, second]), np.array([n1, n2]), difference)).all()


def test_a_limit_has_the_same_bits_in_any_batch():
    rng = np.random.default_rng(1)
    proportion, size = rng.beta(0.3, 1, (2, 60)).round(2), rng.uniform(2, 500, (2, 60))
    alone = [upper_limit(proportion[:, [i]], size[:, [i]], 1.645).item() for i in range(60)]
    assert upper_limit(proportion, size, 1.645).tolist() == alone


@pytest.mark.parametrize(
    ("proportion", "size"), [([0.577, 0.999], [2.39, 1.09]), ([0.1, 0.9], [1.1, 1.33])]
)
def test_the_limit_for_an_effective_size_near_1_against_a_search(proportion, size):
    limit = upper_limit(np.array(proportion)[:, None], np.array(size)[:, None], 1.645).item()
    counts = np.multiply(proportion, size)
    found = oracles.score_statistic(counts[0], size[0], counts[1], size[1], limit)
    assert found == pytest.approx(-1.645, rel=1e-9)


@pytest.mark.parametrize("z", [1, 1.645, 4])
def test_the_score_at_the_limit_is_minus_z_for_any_proportions_and_sizes(z):
    rng = np.random.default_rng(1)
    proportion, size = rng.beta(0.3, 0.3, (2, 5000)).round(2), 10 ** rng.uniform(0, 4, (2, 5000))
    limit = upper_limit(proportion, size, z)
    is_inside = (proportion[0] < 1) | (proportion[1] > 0)
    scores = score(proportion[:, is_inside], size[:, is_inside], limit[is_inside])
    np.testing.assert_allclose(scores, -z, rtol=1e-5)
    np.testing.assert_allclose(limit[~is_inside], 1)


def test_the_screen_lets_through_every_score_above_the_level():
    rng = np.random.default_rng(1)
    proportion = np.clip(rng.uniform(-0.2, 1.2, (2, 100_000)), 0, 1) ** rng.choice([1, 4], 100_000)
    size, difference = np.exp(rng.uniform(0, 12, proportion.shape)), rng.uniform(-1, 1, 100_000)
    scores = score(proportion, size, difference)
    assert may_score_above(proportion, size, difference, scores).all()


def test_the_screen_stops_a_score_well_below_the_level():
    """The variance is at most (0.16 + 0.16 + 0.1 * 0.6) / 300, so the score at most -2.81."""
    levels = np.array([-2.82, -2.8])
    is_let_through = may_score_above(np.array([0.2, 0.2]), np.array([300, 300]), 0.1, levels)
    assert is_let_through.tolist() == [True, False]
