from dataclasses import replace

import numpy as np
import pytest

from equirisk.core._options import Options
from equirisk.core.question import _contrast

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


def test_a_ratio_on_either_side_and_the_lowest_gaps():
    two_sided, one_sided = (Options(one_sided=side).estimand(1) for side in (False, True))
    assert (two_sided.side.higher_groups, one_sided.side.higher_groups) == ((0, 1), (1,))
    assert (two_sided.lowest_gap, one_sided.lowest_gap) == (0, -1)
    risks = np.array([[0.1, 0.4], [0.2, 0.1]])
    assert replace(two_sided, contrast=_contrast.RATIO).gap(risks) == pytest.approx([2, 4])
    assert replace(one_sided, contrast=_contrast.RATIO).gap(risks) == pytest.approx([2, 0.25])


def test_a_difference_lies_between_minus_1_and_1():
    difference = Options().estimand(1).contrast
    assert (difference.no_effect, difference.largest, difference.reversed(0.25)) == (0, 1, -0.25)


def test_gaps_of_a_batch_keep_its_axis():
    batch = np.stack([HEIGHTS, HEIGHTS / 2], axis=2)
    gaps = Options().estimand(10).gaps_of_steps(batch, STARTS)
    np.testing.assert_allclose(gaps, [[0.3, 0.15], [0.1, 0.05]])
