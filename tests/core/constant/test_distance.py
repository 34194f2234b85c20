import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from equirisk import Study
from equirisk.core._options import Options
from equirisk.core.constant._incidence import largest_gaps, times_of_gaps
from equirisk.study.job._layout import Layout

import oracles
from support import MARGIN, PAPER_MARGIN, describe_design

rate = st.one_of(st.just(0.0), st.floats(1e-3, 8))
pairs = st.lists(st.tuples(rate, rate), min_size=1, max_size=6).map(lambda p: np.array(p).T)


def test_margin_distance_against_the_paper():
    distance = largest_gaps(np.array(list(MARGIN.values())), 90).max()
    assert abs(distance - PAPER_MARGIN) <= 1e-15


def test_distances_against_the_papers_table():
    design = describe_design(Layout(Study.load("paper")))
    probability, intensity = design.true_distance.values.T
    assert probability.round(4).tolist() == [0.1385, 0.1156, 0.1001, 0.0854, 0.0694, 0.0462, 0.0231]
    ratios = [1.1983, 1, 0.8658, 0.7390, 0.6, 0.3994, 0.2]
    assert (probability / PAPER_MARGIN).round(4).tolist() == ratios
    np.testing.assert_allclose(intensity * 1e4, [18, 15, 13, 11, 9, 6, 3])
    assert design.hypothesis.values[:3].tolist() == [
        ["null"] * 2,
        ["margin"] * 2,
        ["alternative"] * 2,
    ]


def test_expected_transitions_against_the_papers_table():
    printed = [
        [43.1, 17.2, 5.2, 10.9, 34.4, 23.4],
        [28.4, 11.4, 3.4, 7.4, 23.4, 16.0],
        [18.1, 7.2, 2.2, 4.9, 15.3, 10.4],
        [19.1, 7.6, 2.3, 5.2, 16.3, 11.1],
        [107.8, 43.1, 12.9, 49.2, 154.7, 105.5],
        [71.0, 28.4, 8.5, 33.5, 105.3, 71.8],
        [45.3, 18.1, 5.4, 21.9, 68.8, 46.9],
        [47.6, 19.1, 5.7, 23.4, 73.6, 50.2],
    ]
    design = describe_design(Layout(Study.load("paper")))
    ours = design.expected_events.sel(scenario="Null", sample_size=["100x100", "250x450"])
    np.testing.assert_allclose(ours.values.reshape(8, 6), printed, rtol=0, atol=0.05 + 1e-9)
    share = design.censored_share.sel(censoring="adm(90)")
    assert (round(share.min().item(), 3), round(share.max().item(), 3)) == (0.673, 0.710)


@given(pairs)
def test_closed_form_against_a_fine_grid(rates):
    on_grid = oracles.probability_distance(rates, 1, points=50_001)
    assert -1e-12 <= largest_gaps(rates, 1).max() - on_grid < 1e-7


@given(pairs, st.randoms(), st.floats(1e-4, 1e4))
def test_distance_ignores_group_order_cause_order_and_time_unit(rates, random, unit):
    order = random.sample(range(rates.shape[1]), rates.shape[1])
    changed = largest_gaps(rates[::-1, order] / unit, unit)
    np.testing.assert_allclose(changed, largest_gaps(rates, 1)[order], atol=1e-13)


@pytest.mark.parametrize(
    ("rates", "gap", "time"),
    [
        ([[1.0], [2.0]], 1 / 4, np.log(2)),
        ([[1.0, 3.0], [3.0, 1.0]], (1 - np.exp(-20)) / 2, 5),  # equal all-cause hazards
        ([[0.0], [1.0]], 1 - np.exp(-5), 5),
        ([[0.0], [0.0]], 0, 5),
    ],
)
def test_exact_answers(rates, gap, time):
    assert largest_gaps(np.array(rates), 5)[0] == pytest.approx(gap, abs=1e-15)
    assert times_of_gaps(np.array(rates), Options().estimand(5))[0] == pytest.approx(time)
