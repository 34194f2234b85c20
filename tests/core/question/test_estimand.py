from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import equirisk
from equirisk.core._options import Options, _estimand
from equirisk.core.question import _contrast

from support import simulated_patients

STARTS = np.array([2.0, 4, 5])
HEIGHTS = np.array([[[0, 0.4, 0.4], [0, 0.1, 0.2]], [[0, 0.1, 0.5], [0, 0.2, 0.1]]])


@pytest.mark.parametrize(
    ("distance", "one_sided", "gaps", "time"),
    [
        ("max", False, [0.3, 0.1], 4),
        ("max", True, [0.1, 0.1], 5),
        ("end", False, [0.1, 0.1], 10),
        ("end", True, [0.1, -0.1], 10),
        ("mean", False, [0.2 / 8, 0.4 / 8], None),
        ("mean", True, [0.2 / 8, -0.4 / 8], None),
    ],
)
def test_gaps_between_step_curves_by_hand(distance, one_sided, gaps, time):
    estimand = Options(distance, one_sided, landmark=2).estimand(10)
    assert estimand.gaps_of_steps(HEIGHTS, STARTS) == pytest.approx(gaps)
    assert estimand.time_of_gap(HEIGHTS[:, 0], STARTS) == time
    assert estimand.summary.has_time == (time is not None)
    assert estimand.is_the_papers(2) == (distance == "max" and not one_sided)


def test_the_causes_that_are_tested():
    def tested(**options):
        return Options(**options).estimand(1).tested(3)

    assert (tested(), tested(cause=(3, 1)), tested(initial=2)) == ([0, 1, 2], [2, 0], [0, 2])
    assert tested(initial=2, cause=(2,)) == [1]
    assert not Options(cause=(3, 1)).estimand(1).is_the_papers(3)


class Ratio(_contrast.Contrast):
    """The contrast of CONTRIBUTING.md's recipe, with Katz's interval for its logarithm."""

    name, no_effect, largest, operator = "ratio", 1.0, np.inf, "/"
    default_distance = "end"
    two_sided_claim = "differs between the groups by a factor of less than {margin}"
    one_sided_claim = "in group {second!r} is less than {margin} times that in group {first!r}"

    def value(self, probability):
        return (probability[0] + 1e-12) / (probability[1] + 1e-12)

    def reversed(self, value):
        return 1 / value

    def score(self, probability, size, margin):
        return np.log(self.value(probability) / margin) / self._error(probability, size)

    def upper_limit(self, probability, size, z):
        return self.value(probability) * np.exp(np.minimum(z * self._error(probability, size), 2))

    def _error(self, probability, size):
        return np.sqrt(((1 - probability) / (size * probability + 1e-12)).sum(axis=0))


def test_a_new_contrast_needs_only_its_own_record(monkeypatch, client, request):
    monkeypatch.setitem(_contrast.CONTRASTS, "ratio", Ratio())
    request.addfinalizer(_estimand.cache_clear)
    data = simulated_patients(n=500, ends=(90, 90))
    question = {"tau": 90, "contrast": "ratio", "cause": 1}
    columns = {"time": "time", "event": "event", "group": "group"}
    ours = equirisk.analyze(data, **columns, **question, margins=1.6, sweep=True)
    risks = (data.event == 1).groupby(data.group).mean()
    ratio, error = risks.max() / risks.min(), np.sqrt(((1 - risks) / (500 * risks)).sum())
    assert (ours.statistic, ours.upper_bound) == pytest.approx(
        (ratio, ratio * np.exp(1.6448536 * error))
    )
    assert ours.tests[0].p_value == pytest.approx(stats.norm.cdf(np.log(ratio / 1.6) / error))
    assert "by a factor of less than 1.6" in repr(ours).replace("\n ", "")
    assert ours.smallest_margin == ours.upper_bound
    assert equirisk.plot_analysis(ours).axes[2].get_ylabel().startswith("Ratio")
    sizes = {"sample_size": 500, "replicates": 50, "client": client}
    plan = equirisk.plan(probabilities=[[0.2], [0.22]], margin=1.6, **question, **sizes)
    assert plan.true_distance == pytest.approx(1.1)


def test_a_ratio_on_either_side_and_the_lowest_gaps():
    two_sided, one_sided = (Options(one_sided=side).estimand(1) for side in (False, True))
    assert (two_sided.side.higher_groups, one_sided.side.higher_groups) == ((0, 1), (1,))
    assert (two_sided.lowest_gap, one_sided.lowest_gap) == (0, -1)
    risks = np.array([[0.1, 0.4], [0.2, 0.1]])
    assert replace(two_sided, contrast=Ratio()).gap(risks) == pytest.approx([2, 4])
    assert replace(one_sided, contrast=Ratio()).gap(risks) == pytest.approx([2, 0.25])


def test_a_difference_lies_between_minus_1_and_1():
    difference = Options().estimand(1).contrast
    assert (difference.no_effect, difference.largest, difference.reversed(0.25)) == (0, 1, -0.25)


def test_gaps_of_a_batch_keep_its_axis():
    batch = np.stack([HEIGHTS, HEIGHTS / 2], axis=2)
    gaps = Options().estimand(10).gaps_of_steps(batch, STARTS)
    np.testing.assert_allclose(gaps, [[0.3, 0.15], [0.1, 0.05]])
