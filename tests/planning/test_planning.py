import json

import numpy as np
import pytest

from equirisk import InputError, plan, run_study

import oracles
from support import ALT3, MARGIN, PAPER_MARGIN, assert_same_rate, small_study

QUESTION = {
    "intensities": list(ALT3.values()),
    "tau": 90,
    "margin": PAPER_MARGIN,
    "censoring": "exp(0.002)",
}


@pytest.mark.slow
def test_the_plan_agrees_with_the_paper_and_with_an_independent_run(client):
    found = plan(**QUESTION, power=0.8, replicates=6000, client=client)
    n1, n2 = found.sample_size
    assert 200 < n1 == n2 < 300
    assert found.power_interval[0] < found.power >= 0.8
    np.testing.assert_allclose(found.expected_events[0], n1 * np.array(ALT3["group1"]) / 0.0059)
    assert found.to_frame().power.is_monotonic_increasing
    assert json.loads(json.dumps(found.to_dict())) == found.to_dict()

    smaller = round(0.85 * n1)
    study = small_study(
        seed=99,
        replicates=6000,
        bootstrap=1000,
        sample_sizes=[n1, smaller],
        censoring=["exp(0.002)"],
        scenarios={"Alt3": ALT3},
        methods={"probability": {"margin": PAPER_MARGIN}},
    )
    confirmed, short = run_study(study, client=client).rejection_rate.values.ravel()
    assert_same_rate(confirmed, 6000, found.power, 6000)
    assert short < 0.8


def test_probabilities_at_tau_and_an_allocation_ratio(client):
    probabilities = [[0.15, 0.1, 0], [0.13, 0.11, 0.01]]
    found = plan(
        probabilities=probabilities,
        tau=2,
        margin=0.1,
        ratio=2,
        power=0.9,
        replicates=500,
        bootstrap=200,
        client=client,
    )
    for rates, expected in zip(found.intensities, probabilities, strict=True):
        np.testing.assert_allclose(oracles.curves(rates, [2])[:, 0], expected)
    assert found.sample_size[1] == 2 * found.sample_size[0]
    assert (found.censoring, found.power >= 0.9) == ("adm(2)", True)


def test_power_at_a_given_size_against_the_paper(client):
    found = plan(**QUESTION, sample_size=300, replicates=2000, client=client)
    assert (found.sample_size, found.target_power) == ((300, 300), None)
    assert_same_rate(found.power, 2000, 0.8315, 2000)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"intensities": list(MARGIN.values())}, "0.115612, is not below the margin"),
        ({"margin": 0.05}, "not below the margin"),
        ({"margin": 0.069364}, "more than 10,000,000 patients"),
        ({"margin": 3}, "^margin"),
        ({"intensities": None}, "either"),
        ({"intensities": [[1, 2], [1]]}, "^group1 has 2 causes"),
        ({"intensities": None, "probabilities": [[15, 10], [12, 11]]}, "12% as 0.12"),
        ({"power": 80}, "power"),
        ({"ratio": 0}, "ratio"),
        ({"sample_size": 100, "power": 0.9}, "one or the other"),
    ],
)
def test_refusals(client, changes, message):
    with pytest.raises(InputError, match=message):
        plan(**{**QUESTION, **changes}, bootstrap=100, client=client)
