"""The constant-hazard bootstraps with a side, some of the causes, the gap at tau, or a landmark."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import equirisk
from equirisk.core._options import Options
from equirisk.core._outcome import Settings
from equirisk.core._registry import Procedure, find_method
from equirisk.core._simulation import run_replicates
from equirisk.core.truth._censoring import Censoring
from equirisk.core.truth._design import Design
from equirisk.core.truth._scenario import Hazards

import oracles
from support import CONSTRAINT, LOG_LIKELIHOOD, assert_same_rate, keys, one_sample

QUESTIONS = [
    {"one_sided": True},
    {"cause": [3, 1]},
    {"distance": "end"},
    {"one_sided": True, "distance": "end"},
    {"one_sided": True, "distance": "end", "cause": 2},
    {"one_sided": True, "cause": 2},
]
SIZES, EVENTS, EXPOSURE = (213, 482), [[17, 38, 6], [29, 60, 31]], [17121, 36489]
SAMPLE = one_sample(SIZES, EVENTS, EXPOSURE, end=(90, 90))
RATES = Hazards(((0.008, 0.004), (0.006, 0.005)))


def plain_distance(question, rates, tau, points=200):
    times = [tau] if question.get("distance") == "end" else np.linspace(0, tau, points)
    excess = oracles.curves(rates[1], times) - oracles.curves(rates[0], times)
    excess = excess[np.ravel(question.get("cause", [1, 2, 3])) - 1]
    return (excess if question.get("one_sided") else np.abs(excess)).max()


@pytest.mark.parametrize("question", QUESTIONS, ids=str)
@pytest.mark.slow
def test_the_constrained_fit_against_slsqp(question):
    rng, method = np.random.default_rng(1), find_method("probability", Options.parse(**question))
    for _ in range(6):
        events = rng.poisson(rng.choice([0.7, 8, 40], (2, 3))).astype(float)
        exposure = rng.uniform(15, 200, 2)
        estimate = plain_distance(question, events / exposure[:, None], 1, 20_001)
        sample = one_sample((500, 500), events, exposure)
        assert method.estimated_gaps(sample, 1).max() == pytest.approx(estimate, abs=1e-7)
        margin = max(estimate, 0) + 0.08
        ours = method.null_intensities(sample, margin, 1)[..., 0]
        assert plain_distance(question, ours, 1, 200_001) == pytest.approx(margin, abs=CONSTRAINT)
        theirs = oracles.constrained_fit(
            events,
            exposure,
            margin,
            1,
            "probability",
            causes=np.ravel(question.get("cause", [1, 2, 3])) - 1,
            signs=[-1] if question.get("one_sided") else [1, -1],
            earliest=1 if question.get("distance") == "end" else 1e-3,
        )
        likelihoods = [oracles.log_likelihood(events, exposure, fit) for fit in (ours, theirs)]
        assert likelihoods[0] >= likelihoods[1] - LOG_LIKELIHOOD


@pytest.mark.parametrize("question", QUESTIONS, ids=str)
def test_the_p_value_against_the_patient_level_oracle(question):
    method = find_method("probability", Options.parse(**question))
    margin = 0.01 if question.get("cause") == 2 else 0.08
    ours = method.test(SAMPLE, margin, Settings(90, 50_000, 0.05), keys(1))
    theirs = oracles.bootstrap_p_value(
        np.random.default_rng(1),
        SIZES,
        ours.null_rates[..., 0],
        [0, 0],
        90,
        lambda pair: plain_distance(question, pair, 90),
        ours.statistic.item(),
        2000,
    )
    assert 0 < ours.p_value.item() < 0.9
    assert_same_rate(ours.p_value.item(), 50_000, theirs, 2000)
    unscreened = method.test(SAMPLE, margin, Settings(90, 50_000, 0.05, keep_draws=True), keys(1))
    assert unscreened.p_value == ours.p_value


@pytest.mark.parametrize("question", QUESTIONS[:4], ids=str)
def test_calibrated_needs_every_tested_cause_to_reject_in_each_direction(question):
    settings, options = Settings(90, 2000, 0.05), Options.parse(**question)
    ours = find_method("calibrated", options).test(SAMPLE, 0.08, settings, keys(1))
    swapped = one_sample(SIZES[::-1], EVENTS[::-1], EXPOSURE[::-1], end=(90, 90))
    p_values, statistics = [], []
    for cause in question.get("cause", [1, 2, 3]):
        alone = find_method("probability", replace(options, cause=(cause,), one_sided=True))
        samples = [SAMPLE] if options.one_sided else [SAMPLE, swapped]
        outcomes = [alone.test(sample, 0.08, settings, keys(1)) for sample in samples]
        p_values.append(max(outcome.p_value.item() for outcome in outcomes))
        statistics += [outcome.statistic.item() for outcome in outcomes]
    assert ours.cause_p_values[:, 0].tolist() == p_values
    assert (ours.p_value, ours.statistic) == (max(p_values), max(statistics))
    assert ours.statistic == pytest.approx(plain_distance(question, SAMPLE.rates[..., 0], 90), 1e-4)


def test_calibrated_keeps_its_level_for_one_cause_whose_gap_peaks_before_tau():
    design = Design(
        Hazards(((0.012, 0.006), (0.012855, 0.005573))), (200, 200), Censoring.parse("adm(90)")
    )
    tests = tuple(
        Procedure(test, 0.03, Options(cause=(1,))) for test in ("probability", "calibrated")
    )
    _, (paper, ours) = run_replicates(design, tests, Settings(90, 200, 0.05, True), 1, range(4000))
    assert ours.rejected.mean() < 0.05 < paper.rejected.mean()


@pytest.mark.parametrize("test", ["probability", "calibrated"])
def test_naming_every_cause_changes_nothing(test):
    p_values = [
        find_method(test, options).test(SAMPLE, 0.08, Settings(90, 2000, 0.05), keys(1)).p_value
        for options in (Options(), Options(cause=(2, 3, 1)))
    ]
    assert p_values[0] == p_values[1] > 0


def test_counts_take_a_side_a_cause_and_the_end(cli):
    groups = [equirisk.GroupSummary(*group) for group in zip(SIZES, EVENTS, EXPOSURE, strict=True)]
    question = {"one_sided": True, "distance": "end", "cause": 2}
    ours = equirisk.similarity_test(*groups, tau=90, margin=0.02, rng=1, **question)
    rates = np.divide(EVENTS, np.array(EXPOSURE)[:, None])
    assert ours.statistic == pytest.approx(plain_distance(question, rates, 90))
    assert (ours.statistic < 0, ours.finding) == (True, "shown")
    counts = "test --n 213 482 --counts 17,38,6 29,60,31 --exposure 17121 36489 --tau 90 --seed 1"
    out = cli(*counts.split(), "--one-sided", "--distance=end", "--cause=2", "--margin=0.02").out
    assert ours.conclusion in " ".join(out.split())


def simulated(test, numbers, censoring="adm(90)", sizes=(60, 80), margin=0.2, draws=300, **options):
    design = Design(RATES, sizes, Censoring.parse(censoring), True)
    procedure = Procedure(test, margin, Options.parse(**{"landmark": 30, **options}))
    sample, (outcome,) = run_replicates(design, (procedure,), Settings(90, draws, 0.05), 1, numbers)
    return sample, outcome


@pytest.mark.filterwarnings("ignore::equirisk.AssumptionWarning")
@pytest.mark.parametrize(
    ("test", "censoring", "options"),
    [
        ("probability", "adm(90)", {}),
        ("calibrated", "exp(0.004)", {}),
        ("probability", "exp(0.004)+adm(100)+entry(-20,30)", {"one_sided": True}),
        ("tost", "adm(90)", {}),
        ("calibrated", "adm(90)", {"model": "weibull"}),
        ("probability", "adm(90)", {"model": "piecewise", "breaks": [20, 50]}),
    ],
)
def test_a_landmark_means_the_same_in_a_study_as_for_one_data_set(test, censoring, options):
    draws = 500 if "model" in options else 20_000
    sample, in_study = simulated(test, range(2), censoring, draws=draws, **options)
    for replicate in range(2):
        data = pd.DataFrame(sample.table(replicate))
        columns = {name: name for name in data}
        ours = equirisk.analyze(
            data,
            **columns,
            tau=90,
            landmark=30,
            margins=0.2,
            method=test,
            bootstrap=draws,
            rng=1,
            **options,
        )
        assert ours.statistic == pytest.approx(in_study.statistic[replicate], rel=1e-9)
        assert_same_rate(ours.tests[0].p_value, draws, in_study.p_value[replicate], draws)
        assert any("clock that restarts there" in note for note in ours.notes)


@pytest.mark.parametrize("censoring", ["adm(90)", "exp(0.004)"])
@pytest.mark.parametrize("test", ["probability", "per_cause"])
def test_after_a_landmark_a_replicate_is_the_same_in_any_batch(test, censoring):
    settings = {
        "censoring": censoring,
        "sizes": (42, 60),
        "margin": 0.006 if "per" in test else 0.3,
    }
    together = simulated(test, range(12), **settings)[1]
    for row in range(12):
        alone = simulated(test, range(row, row + 1), **settings)[1]
        assert (alone.statistic[0], alone.p_value[0]) == (
            together.statistic[row],
            together.p_value[row],
        )


@pytest.mark.parametrize("options", [{}, {"model": "gompertz"}], ids=str)
def test_a_group_with_nobody_left_at_the_landmark_is_untestable(options):
    sample, ours = simulated(
        "probability", range(20), sizes=(2, 50), draws=20, landmark=70, **options
    )
    is_empty = (sample.rows[0].exit <= 70).all(axis=1)
    assert 0 < is_empty.sum() < 20
    assert ours.untestable[is_empty].all()
    assert (ours.p_value[is_empty] == 1).all()
    assert not ours.rejected[is_empty].any()
    assert np.isfinite(ours.statistic[~is_empty]).all()


def test_a_plan_and_a_job_take_a_landmark_with_a_bootstrap(client):
    question = {"tau": 90, "landmark": 30, "margin": 0.15, "replicates": 300, "client": client}
    plan = equirisk.plan(intensities=RATES.groups, sample_size=400, **question)
    at_risk = np.rint(400 * np.exp(-30 * np.sum(RATES.groups, axis=1))).astype(int).tolist()
    question |= {"tau": 60, "landmark": None}
    restarted = equirisk.plan(intensities=RATES.groups, sample_size=at_risk, **question)
    assert (plan.method, plan.true_distance) == (
        "probability",
        pytest.approx(restarted.true_distance),
    )
    assert_same_rate(plan.power, 300, restarted.power, 300)
    assert "clock that restarts" in " ".join(plan.notes)
    assert (
        equirisk.plan(intensities=RATES.groups, sample_size=50, one_sided=True, **question).method
        == "nonparametric"
    )
