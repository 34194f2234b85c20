import json
import re
from functools import cache

import numpy as np
import pytest
from scipy import stats

from equirisk import AssumptionWarning, InputError, plan, run_study

import oracles
import plans
from support import ALT3, MARGIN, PAPER_MARGIN, assert_same_rate, small_study

QUESTION = {
    "intensities": list(ALT3.values()),
    "tau": 90,
    "margin": PAPER_MARGIN,
    "censoring": "exp(0.002)",
}
pytestmark = pytest.mark.filterwarnings("ignore:Follow-up goes on:equirisk.AssumptionWarning")


@pytest.mark.slow
def test_the_plan_agrees_with_the_paper_and_with_an_independent_run(client):
    found = plan(**QUESTION, power=0.8, replicates=6000, client=client, method="probability")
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


def exact_power(n, risks, margin, alpha):
    """Of the one-sided score test for two binomial samples of size n."""
    counts = [np.arange(*stats.binom.ppf([1e-5, 1 - 1e-5], n, p).astype(int)) for p in risks]
    z = stats.norm.ppf(alpha)
    rejects = [
        [oracles.score_statistic(y, n, x, n, margin) < z for y in counts[1]] for x in counts[0]
    ]
    first, second = (stats.binom.pmf(own, n, p) for own, p in zip(counts, risks, strict=True))
    return first @ np.array(rejects) @ second


def test_the_power_and_the_type_one_error_against_binomial_sums(client):
    question = {"tau": 1, "margin": 0.25, "replicates": 4000, **plans.NON_INFERIORITY}
    found = plan(probabilities=[[0.2], [0.2]], **question, client=client)
    n, level = found.sample_size[0], found.type_one_error
    assert found.power >= 0.8
    assert_same_rate(found.power, 4000, exact_power(n, (0.2, 0.2), 0.25, 0.05))
    assert exact_power(round(0.85 * n), (0.2, 0.2), 0.25, 0.05) < 0.8
    np.testing.assert_allclose(level.risks, [[0.2], [0.45]])
    assert_same_rate(level.rate, 1000, exact_power(n, (0.2, 0.45), 0.25, 0.05))


@pytest.mark.parametrize(
    ("options", "risks"),
    [
        ({"one_sided": True, "benefit": 1}, [0.3, 0.2]),
        ({"contrast": "ratio", "margin": 1.5, "one_sided": True}, [0.3, 0.45]),
        ({"probabilities": [[0.3], [0.28]]}, [0.3, 0.2]),
        ({"probabilities": [[0.05], [0.04]]}, [0.05, 0.15]),  # group 2 cannot fall that far
        ({"probabilities": [[0.0], [0.0]]}, [0, 0.1]),
    ],
)
def test_the_type_one_error_is_simulated_on_the_margin(client, options, risks):
    question = {"probabilities": [[0.3], [0.3]], "margin": 0.1, "distance": "end", **options}
    found = plan(**question, tau=1, sample_size=300, replicates=4, client=client)
    np.testing.assert_allclose(np.ravel(found.type_one_error.risks), risks, atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(("design", "in_all"), plans.RPACT)
def test_the_sizes_of_rpact(client, design, in_all):
    found = plan(**design, tau=1, **plans.NON_INFERIORITY, client=client)
    assert sum(found.sample_size) == pytest.approx(in_all, rel=0.03)


def test_the_papers_test_is_named_with_the_power_of_the_nonparametric_one(client):
    question = {"probabilities": [[0.3], [0.3]], "tau": 1, "margin": 0.2, "sample_size": 80}
    found = plan(**question, replicates=200, client=client)
    other = plan(**question, replicates=200, method="nonparametric", client=client)
    assert found.nonparametric.power == other.power != found.power
    assert re.search(f"paper's test.*has power {other.power:.3f}", " ".join(found.notes))
    assert (
        plan(**question, replicates=20, method="probability", client=client).nonparametric is None
    )


@pytest.mark.parametrize("comparisons", [{"reference": 2}, {"all_pairs": True}])
def test_several_arms_share_their_patients(client, comparisons):
    risks, sizes = np.array([0.2, 0.25, 0.3]), np.array([120, 120, 120])
    pairs, first = [(0, 1), (0, 2), (1, 2)], 0
    if "reference" in comparisons:
        pairs, first = [(1, 0), (1, 2)], 1
    sizes[first] = 60
    found = plan(
        probabilities=risks[:, None],
        **comparisons,
        tau=1,
        margin=0.25,
        distance="end",
        sample_size=[60, 120],
        replicates=3000,
        client=client,
    )
    assert (found.groups[0], found.sample_size) == (str(first + 1), (60, 120, 120))
    assert found.true_distance == pytest.approx(max(abs(risks[a] - risks[b]) for a, b in pairs))

    @cache
    def rejects(a, x, b, y):
        return oracles.score_statistic(x, sizes[a], y, sizes[b], 0.25) < -1.6449

    shown = [
        all(rejects(a, x[a], b, x[b]) and rejects(b, x[b], a, x[a]) for a, b in pairs)
        for x in np.random.default_rng(1).binomial(sizes, risks, (3000, 3))
    ]
    assert_same_rate(found.power, 3000, np.mean(shown), 3000)


def test_each_variant_has_the_answer_that_it_has_alone(client):
    question = {"tau": 1, "replicates": 200, "client": client, **plans.NON_INFERIORITY}
    found = plan(
        probabilities=[[0.2, 0.1], [0.25, 0.1]],
        margin=0.3,
        vary={"margin": [0.3, 0.04], "control_risk": [0.3]},
        **question,
    )
    assert [list(variant.assumptions.values()) for variant in found.variants] == [
        [0.3, None],
        [0.3, 0.3],
        [0.04, None],
        [0.04, 0.3],
    ]
    own, other, hopeless, _ = found.variants
    alone = plan(probabilities=[[0.2, 0.1], [0.25, 0.1]], margin=0.3, control_risk=0.3, **question)
    np.testing.assert_allclose(alone.risks, [[0.3, 0.1], [0.35, 0.1]])
    assert (own.sample_size, own.power) == (found.sample_size, found.power)
    assert (other.sample_size, other.power) == (alone.sample_size, alone.power)
    assert hopeless.sample_size is None
    assert "not below the margin" in hopeless.problem


def test_a_variant_with_impossible_risks_is_a_row_with_the_reason(client):
    question = {"tau": 1, "margin": 0.2, "sample_size": 100, "replicates": 4, "client": client}
    found = plan(
        probabilities=[[0.15, 0.5]] * 2, cause=1, vary={"control_risk": [0.55]}, **question
    )
    assert "add up to more than 1" in found.variants[1].problem


def test_the_type_one_error_names_the_pair_that_is_on_the_margin(client):
    question = {"tau": 1, "margin": 0.08, "sample_size": 100, "replicates": 4, "client": client}
    found = plan(probabilities=[[0.2], [0.18], [0.23]], all_pairs=True, **question)
    assert "in group 3 moved to 26%, against 18% in group 2" in found.protocol


def test_the_paragraph_says_what_counts_from_a_landmark(client):
    question = {"tau": 2, "margin": 0.2, "sample_size": 1000, "replicates": 4, "client": client}
    found = plan(probabilities=[[0.19], [0.19]], landmark=1, method="nonparametric", **question)
    assert "among those without an event by time 1, are, for cause 1, 10% in" in found.protocol
    assert "between the landmark and time 2 are 180 of cause 1" in found.protocol


@pytest.mark.slow
def test_rejections_that_a_verdict_would_doubt_are_a_caveat(client):
    question = {"tau": 1, "margin": 4, "contrast": "ratio", "replicates": 20, "client": client}
    with pytest.warns(AssumptionWarning, match="doubtful, because events are sparse"):
        found = plan(probabilities=[[0.02], [0.02]], sample_size=300, one_sided=True, **question)
    assert "too few for the test's level to be trusted" in found.protocol
    assert not plan(probabilities=[[0.2], [0.2]], sample_size=300, **question).caveats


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
        ({"sample_size": [100, 200, 300]}, "one for the first group"),
        ({"intensities": [[0.1]] * 3}, "3 groups.*--reference 1"),
        ({"intensities": [[0.1]] * 3, "reference": 4}, "--reference 4 is not among"),
        ({"covariate": "age"}, "--pilot or a --generator"),
        ({"true_difference": 0}, "--true-difference is for a --pilot"),
        ({"control_risk": 0.4}, "add up to more than 1"),
        ({"control_risk": [0.1, 0.1]}, "2 entries for 3"),
        ({"vary": {"tau": [30]}}, "cannot vary 'tau'"),
        ({"vary": {"margin": np.linspace(0.1, 0.2, 70)}}, "the limit is 60"),
        ({"cause_labels": {4: "death"}}, "--cause-label names 4, which is not among"),
        ({"time": "days"}, "without pilot data"),
        ({"seed": -1}, "seed"),
        ({"intensities": [[0.01, 0]] * 2, "contrast": "ratio", "margin": 2}, "with --cause"),
    ],
)
def test_refusals(client, changes, message):
    with pytest.raises(InputError, match=message):
        plan(**{**QUESTION, **changes}, bootstrap=100, client=client)
