"""Accrual, drop-out and the end of follow-up, in plans and in jobs."""

import re

import numpy as np
import pytest

import equirisk
from equirisk import AssumptionWarning, InputError, plan
from equirisk.core.truth._censoring import Censoring

import plans
from support import assert_same_rate, small_study

EQUAL = {"probabilities": [[0.15, 0.10], [0.15, 0.10]], "tau": 24, "margin": 0.08}


def test_expected_events_and_patients_at_risk_against_calendar_times(client):
    found = plan(
        **plans.PROTOCOL, **plans.PROTOCOL_TEST, sample_size=(100, 200), replicates=4, client=client
    )
    n = 200_000
    patients = plans.protocol_trial(np.random.default_rng(1), (n, n))
    for (group, own), size in zip(patients.groupby("group"), (100, 200), strict=True):
        assert_same_rate((own.time >= 24).mean(), n, found.at_risk_at_tau[group] / size)
        for cause in (0, 1):
            has_it = own.event == cause + 1
            assert_same_rate(has_it.mean(), n, found.expected_events[group][cause] / size)
            by_tau = has_it & (own.time <= 24)
            assert_same_rate(by_tau.mean(), n, found.events_by_tau[group][cause] / size)


@pytest.mark.slow
def test_the_promised_power_of_a_protocol_against_analyze(client):
    found = plan(**plans.PROTOCOL, **plans.PROTOCOL_TEST, ratio=2, replicates=2000, client=client)
    assert found.sample_size[1] == 2 * found.sample_size[0]
    analysed = plans.analysed_power(
        plans.protocol_trial, found.sample_size, plans.PROTOCOL_TEST, 400
    )
    assert_same_rate(found.power, 2000, analysed, 400)


def test_a_job_in_a_protocols_terms_has_the_plans_trials(client):
    found = plan(
        **plans.PROTOCOL, **plans.PROTOCOL_TEST, sample_size=150, replicates=300, client=client
    )
    assert found.censoring == "accrual(24)+study_end(33)+dropout(0.1,0.25)"
    study = equirisk.Study(
        tau=24,
        alpha=0.025,
        replicates=300,
        sample_sizes=[150],
        censoring=[found.censoring],
        scenarios={"trial": dict(zip(["group1", "group2"], found.intensities, strict=True))},
        methods={"nonparametric": {"margin": 0.15, **plans.NON_INFERIORITY}},
    )
    assert equirisk.run_study(study, client=client).rejection_rate.item() == found.power


def test_a_protocols_terms_are_rates_and_times():
    scheme = Censoring.parse("accrual(18) + study_end(30) + dropout(0.1, 0) + adm(26)", 24)
    assert (scheme.uniform, scheme.end) == ((12, 30), (26, 26))
    np.testing.assert_allclose(np.exp(-24 * np.array(scheme.rate)), [0.9, 1])
    assert Censoring.parse("accrual(0)+study_end(30)+dropout(0)", 24) == Censoring.parse("adm(30)")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("accrual(18)", "needs both terms"),
        ("accrual(18)+study_end(12)", "before an accrual of 18 is over"),
        ("accrual(18,20)+study_end(30)", "one time for both groups"),
        ("dropout(10)", "Write 10% as 0.1"),
        ("dropout", "Cannot read"),
        ("dropout(0.1)+exp(0.1)", "say the same thing"),
    ],
)
def test_a_job_refuses_terms_that_make_no_sense(text, message):
    with pytest.raises(InputError, match=message):
        small_study(censoring=[text])


def test_an_analysis_refuses_a_protocols_terms():
    with pytest.raises(InputError, match="for plans and jobs"):
        equirisk.analyze(plans.simulated_pilot(), **plans.COLUMNS, tau=90, censoring="dropout(0.1)")


@pytest.mark.slow
def test_endless_follow_up_keeps_its_size_and_gets_a_caveat(client):
    question = {**EQUAL, "power": 0.9, "censoring": "exp(0.004)", "method": "probability"}
    question |= {"replicates": 200, "bootstrap": 100, "client": client}
    with pytest.warns(AssumptionWarning, match="Follow-up goes on after tau = 24") as caught:
        endless = plan(**question)
    assert endless.sample_size == (166, 166)  # the answer of the release 0f64c8f
    (advised,) = re.findall(r"--follow-up (\d+)", str(caught[0].message))
    shorter = plan(**question, follow_up=int(advised))
    assert shorter.sample_size[0] == endless.ending_at_tau.n1 > 2 * endless.sample_size[0]
    assert f"it takes {shorter.sample_size[0]} and" in endless.caveats[0]
    assert repr(endless).index("Caveat:") < repr(endless).index("Group")
    assert not shorter.caveats


def test_a_late_end_of_the_study_gets_that_caveat_too(client):
    with pytest.warns(AssumptionWarning, match="Follow-up goes on after tau = 24"):
        plan(**EQUAL, accrual=0, study_end=100, sample_size=100, replicates=4, client=client)


def test_dropout_alone_leaves_the_end_of_follow_up_at_tau(client):
    found = plan(**EQUAL, dropout=0.1, sample_size=400, replicates=4, client=client)
    assert found.censoring == "dropout(0.1)+adm(24)"
    np.testing.assert_allclose(found.at_risk_at_tau, 400 * 0.75 * 0.9)
    assert found.expected_events == found.events_by_tau


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ({"censoring": "adm(12)"}, "Follow-up ends at 12, before tau = 24"),
        ({"censoring": "adm(24,12)"}, "Follow-up ends at 12, before tau = 24"),
        ({"follow_up": 12}, "Follow-up ends at 12, before tau = 24"),
        ({"accrual": 12, "study_end": 24}, "nobody would be at risk at tau"),
        ({"censoring": "adm(24)+entry(0,24)"}, "give --accrual and --study-end"),
        (
            {"follow_up": 6, "landmark": 6, "method": "probability"},
            "nobody is left at the landmark",
        ),
        ({"accrual": 12}, "go together"),
        ({"dropout": 0.1, "censoring": "exp(0.01)"}, "say the same thing"),
        ({"dropout": [0.1, 0.2, 0.3]}, "repeat the option"),
        ({"dropout": [0, 15]}, "decimal comma"),
    ],
)
@pytest.mark.parametrize("size", [{}, {"sample_size": 400}])
def test_a_design_that_cannot_be_tested_is_refused_at_once(client, computed, design, message, size):
    with pytest.raises(InputError, match=message):
        plan(**EQUAL, **{"method": "nonparametric", **design}, **size, client=client)
    assert not computed


def test_a_search_among_untestable_trials_ends(client):
    question = {**EQUAL, "accrual": 24, "study_end": 24.001, "method": "nonparametric"}
    with pytest.raises(InputError, match="100% of the trials cannot be tested"):
        plan(**question, replicates=20, client=client)


@pytest.mark.slow
def test_the_share_of_untestable_trials_against_analyze(client):
    sizes, test = (25, 25), {**plans.PROTOCOL_TEST, "margin": 0.9}
    with pytest.warns(AssumptionWarning, match="no answer in"):
        found = plan(**plans.PROTOCOL, **test, sample_size=sizes, replicates=1000, client=client)
    assert 0.2 < found.untestable < 0.8
    assert f"count as failures: {100 * found.untestable:.3g}%" in repr(found)
    testable = plans.analysed_power(plans.protocol_trial, sizes, test, 100)
    assert_same_rate(1 - found.untestable, 1000, testable, 100)


def test_a_model_that_must_extrapolate_gets_a_caveat(client):
    with pytest.warns(AssumptionWarning, match="Follow-up ends at 12, before tau"):
        found = plan(**EQUAL, follow_up=12, sample_size=400, replicates=20, client=client)
    assert found.at_risk_at_tau == [0, 0]
    assert "nonparametric test would have no power" in " ".join(found.notes)
