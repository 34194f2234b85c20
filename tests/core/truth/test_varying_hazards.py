import numpy as np
import pytest
from scipy import integrate, optimize, stats

import equirisk
from equirisk import InputError, Study
from equirisk.core._options import Options
from equirisk.core._simulation import simulate
from equirisk.core.truth import _design, _distances
from equirisk.core.truth._censoring import Censoring
from equirisk.core.truth._patient_sampler import draw_patients
from equirisk.core.truth._scenario import Hazards
from equirisk.study.job._layout import Layout

from support import (
    MARGIN,
    PAPER_MARGIN,
    SAME_LAW_P,
    assert_bit_identical,
    assert_same_rate,
    describe_design,
    design_of,
    keys,
    parse_groups,
    small_study,
)


def true_gaps(scale, groups, tau):
    return _distances.true_gaps(Hazards(groups), scale, Options(), tau)


def event_probabilities(design):
    return _design.event_probabilities(design.scenario, design.censoring)


def weibull(shape, scale):
    return {"type": "weibull", "shape": shape, "scale": scale}


def gompertz(shape, rate):
    return {"type": "gompertz", "shape": shape, "rate": rate}


def piecewise(breaks, rates):
    return {"type": "piecewise", "breaks": breaks, "rates": rates}


# Each with its cumulative hazard, written out afresh.
HAZARDS = [
    (weibull(0.4, 500), lambda t: (t / 500) ** 0.4),
    (weibull(3, 100), lambda t: (t / 100) ** 3),
    (gompertz(-0.04, 0.02), lambda t: 0.5 * (1 - np.exp(-0.04 * t))),
    (gompertz(0.03, 0.003), lambda t: 0.1 * (np.exp(0.03 * t) - 1)),
    (gompertz(0, 0.003), lambda t: 0.003 * t),
    (
        piecewise([10, 40, 70], [0.02, 0, 0.01, 0]),
        lambda t: 0.02 * min(t, 10) + 0.01 * np.clip(t - 40, 0, 30),
    ),
]
RIVAL = 0.004  # a constant competing cause


def incidence(cumulative, time, dropout=0.0):
    """Of the first cause, by parts: this needs no hazard, so nothing is singular."""
    rate = RIVAL + dropout

    def free(t):
        return np.exp(-cumulative(t) - rate * t)

    kinks = [t for t in (10, 40, 70) if t < time]
    return (
        1
        - free(time)
        - rate
        * integrate.quad(free, 0, time, points=kinks, epsabs=1e-13, epsrel=1e-13, limit=200)[0]
    )


@pytest.mark.parametrize(("hazard", "cumulative"), HAZARDS)
def test_generators_against_their_cumulative_incidence(hazard, cumulative):
    design = design_of(
        parse_groups([hazard, RIVAL], [0.001, RIVAL], 90),
        (1, 1),
        Censoring.parse("exp(0.003)+adm(120)"),
    )
    rows = draw_patients(design, 0, keys(200), np.arange(1000))
    time, outcome = rows.exit, rows.to
    for t in (1, 10, 25, 60, 120):
        assert_same_rate(
            np.mean((time <= t) & (outcome == 1)), time.size, incidence(cumulative, t, 0.003)
        )
    assert event_probabilities(design)[0, 0] == pytest.approx(
        incidence(cumulative, 120, 0.003), abs=1e-11
    )


@pytest.mark.parametrize(("hazard", "cumulative"), HAZARDS)
def test_true_probability_gap_against_scipy(hazard, cumulative):
    def gap(t):
        return abs(incidence(cumulative, t) - incidence(lambda s: 0.006 * s, t))

    peak = max(range(1, 91), key=gap)
    bounds = (peak - 1, min(peak + 1, 90))
    refined = optimize.minimize_scalar(lambda t: -gap(t), bounds=bounds, options={"xatol": 1e-9})
    groups = parse_groups([hazard, RIVAL], [0.006, RIVAL], 90)
    assert true_gaps("probability", groups, 90)[0] == pytest.approx(
        max(gap(peak), -refined.fun), abs=1e-11
    )


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        (weibull(0.8, 500), weibull(0.8, 501), np.inf),
        (weibull(0.8, 500), 0.001, np.inf),
        (weibull(0.8, 500), weibull(0.8, 500), 0),
        (weibull(2, 100), 0.001, 0.017),
        (weibull(1.1, 3000), 0.001, 0.001),
        (gompertz(-0.01, 0.01), gompertz(-0.02, 0.01), 0.0025),  # at t = 100 log 2
        (piecewise([30, 30.001, 90], [0.001, 0.5, 0.001, 9]), 0.001, 0.499),
    ],
)
def test_true_intensity_gap_against_closed_forms(first, second, expected):
    assert true_gaps("intensity", parse_groups([first], [second], 90), 90)[0] == pytest.approx(
        expected, rel=1e-12
    )


@pytest.mark.parametrize("text", ["adm(90)", "exp(0.002,0.005)", "exp(0.004)+adm(200)", "none"])
def test_weibull_of_shape_1_against_the_constant_path(text):
    constant = parse_groups(*MARGIN.values(), 90)
    varying = parse_groups(*([weibull(1, 1 / rate) for rate in group] for group in constant), 90)
    assert true_gaps("probability", varying, 90).max() == pytest.approx(PAPER_MARGIN, abs=1e-13)
    designs = [design_of(groups, (40, 70), Censoring.parse(text)) for groups in (constant, varying)]
    np.testing.assert_allclose(*map(event_probabilities, designs), atol=1e-12)
    a, b = (simulate(design, keys(10_000)) for design in designs)
    for name in ("events", "rates", "exposure", *["dropouts"] * ("exp" in text)):
        for x, y in zip(
            *(getattr(s, name).reshape(-1, 10_000).astype("f4") for s in (a, b)), strict=True
        ):
            assert stats.ks_2samp(x, y, method="asymp").pvalue > SAME_LAW_P


def test_uniform_censoring_against_a_closed_form():
    design = design_of(((0.01,), (0.0,)), (20_000, 50), Censoring.parse("unif(30,130)"))
    seen = 1 - (np.exp(-0.3) - np.exp(-1.3))
    sample = simulate(design, keys(20))
    assert event_probabilities(design)[:, 0] == pytest.approx([seen, 0], abs=1e-12)
    assert_same_rate(sample.events[0].mean() / 20_000, 400_000, seen)
    np.testing.assert_array_equal(sample.dropouts + sample.events[:, 0], [[20_000] * 20, [50] * 20])
    assert sample.exposure[1].mean() == pytest.approx(50 * 80, rel=0.06)


def test_an_infinite_distance_is_null_and_survives_storage(client, tmp_path):
    steep = {"group1": [weibull(0.5, 900)], "group2": [weibull(0.5, 800)]}
    study = small_study(scenarios={"Margin": MARGIN, "Steep": steep}, censoring=["unif(0,180)"])
    equirisk.run_study(study, client=client, output=tmp_path / "r.nc")
    result = equirisk.open_result(tmp_path / "r.nc")
    assert result.hypothesis.values[1].tolist() == ["alternative", "null"]
    assert result.true_distance[1, 1] == np.inf
    assert_bit_identical(
        equirisk.run_study(study.replace(replicates_per_task=1), client=client), result
    )
    with pytest.raises(InputError, match="distance of 'Margin' is inf"):
        small_study(scenarios={"Margin": steep})


@pytest.mark.parametrize(
    "scenario",
    [
        {**MARGIN, "distance": 0.03},
        {**MARGIN, "distance": 0.17},
        {**MARGIN, "distance": 0.002, "scale": "intensity"},
        {
            "group1": [weibull(0.7, 900), 0.001],
            "group2": [weibull(0.9, 700), 0.001],
            "distance": 0.08,
        },
    ],
)
def test_a_scenario_at_a_chosen_distance(scenario):
    test = scenario.get("scale", "probability")
    layout = Layout(
        small_study(scenarios={"S": scenario}, methods={test: {"margin": scenario["distance"]}})
    )
    assert describe_design(layout).hypothesis.item() == "margin"
    job = layout.resolved_job()
    assert job["scenarios"]["S"]["group1"] == scenario["group1"]
    assert Layout(Study(**job)).scenarios == layout.scenarios


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"group1": [{"type": "wiebull"}]}, "group1, entry 1.*Did you mean 'weibull'"),
        ({"group1": [{"type": "weibull", "shape": 1, "rate": 2}]}, "keys shape and scale"),
        ({"group1": [weibull(0, 1)]}, "shape must be"),
        ({"group1": [gompertz(90, 1)]}, "out of scale"),
        ({"group1": [piecewise([5, 3], [1, 1, 1])]}, "rising"),
        ({"group1": [piecewise([5], [1])]}, "one more entry"),
        ({"group1": [gompertz(-0.1, 0.01)]}, "may never leave"),
        ({"distance": 0.9}, "distance: 0.9 cannot be reached"),
        ({"group2": [0.002], "distance": 0.1}, "cannot be reached"),
        ({"group1": [weibull(1, 9)], "distance": 0.1}, "same type"),
        ({"scale": "intensity"}, "Add a distance"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(InputError, match=message):
        small_study(
            scenarios={"Margin": {"group1": [0.002], "group2": [0.001], **changes}},
            censoring=["none"],
        )


def test_the_boundary_job_has_twenty_different_points_at_one_distance():
    layout = Layout(Study.load("boundary"))
    assert len(set(layout.scenarios.values())) >= 20
    assert (describe_design(layout).hypothesis.sel({"method": "probability"}) == "margin").all()
