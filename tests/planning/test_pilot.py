"""Plans from a pilot's patients."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import equirisk
from equirisk import AssumptionWarning, InputError
from equirisk.core._simulation import replicate_keys
from equirisk.planning._simulator import Simulator, layout_of

import plans
from support import assert_same_rate, simulated_patients

PILOT = plans.simulated_pilot()
TEST = {"tau": 120, "margin": 0.15, "groups": [0, 1], **plans.NON_INFERIORITY}
AT_LANDMARK = PILOT[PILOT.time > 45]
# Most plans here have four replicates, of which two may well reject on the margin.
pytestmark = pytest.mark.filterwarnings("ignore:At this size:equirisk.AssumptionWarning")


@pytest.fixture
def plan(client):
    def make(pilot=PILOT, **options):
        defaults = {**plans.COLUMNS, **TEST, "sample_size": 200, "replicates": 4}
        return equirisk.plan(pilot=pilot, **defaults | options, client=client)

    return make


@pytest.fixture
def drawn(plan, monkeypatch):
    """Make a plan, and return it with the two groups of some of the trials that it simulates."""
    calls, several = [], Simulator.several

    def noting(simulator, trial, sizes, replicates):
        sizes = list(sizes)
        calls.append((trial, sizes))
        return several(simulator, trial, sizes, replicates)

    def make(trials, **options):
        calls.clear()
        found = plan(**options)
        design = layout_of(*calls[0], trials).cells[0].design
        keys, _ = replicate_keys(design, 1, range(trials))
        ((_, sample),) = design.scenario.generate(design.sizes, design.censoring, keys).batches
        return found, sample

    monkeypatch.setattr(Simulator, "several", noting)
    return make


def risks_of(patients, **options):
    """At tau, by group and cause."""
    test = {**plans.COLUMNS, **TEST, "cause": None, **options}
    risks = equirisk.analyze(patients, margins=test.pop("margin"), **test).risks
    return risks.pivot(index="group", columns="cause", values="probability").to_numpy()


def as_one_trial(sample):
    return pd.concat(
        pd.DataFrame(
            {
                "entry": rows.entry_or_zero.ravel(),
                "time": rows.exit.ravel(),
                "event": rows.to.ravel(),
                "group": group,
            }
        )
        for group, rows in enumerate(sample.rows)
    )


def test_a_whole_number_as_tau(plan):
    assert plan(tau=120).to_dict() == plan(tau=120.0).to_dict()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "population"),
    [({"entry": "entry"}, PILOT), ({"entry": "entry", "landmark": 45}, AT_LANDMARK)],
    ids=["entry", "landmark"],
)
def test_the_power_against_plainly_resampled_patients(plan, options, population):
    """Trials without the pilot's entry, or with drop-out before the landmark, would differ."""
    found = plan(**options, sample_size=150, replicates=2000)
    make = partial(plans.resampled_patients, population)
    assert_same_rate(
        found.power, 2000, plans.analysed_power(make, (150, 150), TEST | options, 120), 120
    )
    np.testing.assert_allclose(found.risks, risks_of(PILOT, **options), rtol=1e-9)


def test_patients_keep_their_entry_and_their_dropout(drawn):
    found, sample = drawn(200, entry="entry")
    trial, n = as_one_trial(sample), 200 * 200
    for group in (0, 1):
        own, ours = PILOT[PILOT.group == group], trial[trial.group == group]
        is_lost = (own.event == 0) & (own.time < 120)
        assert is_lost.mean() > 0.15
        assert_same_rate(((ours.event == 0) & (ours.time < 120)).mean(), n, is_lost.mean())
        assert_same_rate((ours.entry > 20).mean(), n, (own.entry > 20).mean())
        assert found.at_risk_at_tau[group] == pytest.approx(200 * (own.time >= 120).mean())
        events = ((own.event == 1) & (own.time <= 120)).mean()
        assert found.expected_events[group][0] == pytest.approx(200 * events)


def test_the_pilots_entry_costs_power(plan):
    """Most of these patients enter late, so that few are at risk early on."""
    late = PILOT[(PILOT.entry > 30) | (PILOT.index % 12 < 2)]
    question = {"pilot": late, "true_difference": 0, "sample_size": 400, "replicates": 500}
    with_entry, without = plan(**question, entry="entry"), plan(**question)
    assert with_entry.power_interval[1] < without.power_interval[0]


@pytest.mark.parametrize("landmark", [None, 45])
@pytest.mark.parametrize("dropout", [0, 0.4])
def test_a_stated_dropout_replaces_the_pilots_own_from_the_landmark_on(drawn, landmark, dropout):
    found, sample = drawn(200, dropout=dropout, landmark=landmark)
    np.testing.assert_allclose(found.risks, risks_of(PILOT, landmark=landmark), rtol=1e-9)
    for group, rows in enumerate(sample.rows):
        at_risk = (1 - sum(found.risks[group])) * (1 - dropout)
        assert rows.exit.min() > (landmark or 0)
        assert_same_rate((rows.exit == 120).mean(), 200 * 200, at_risk)
        assert found.at_risk_at_tau[group] == pytest.approx(200 * at_risk)
        assert_same_rate((rows.to == 1).mean(), 200 * 200, found.events_by_tau[group][0] / 200)


def test_accrual_censors_on_top_of_the_pilots_own_losses(plan):
    whole, staggered = plan(), plan(accrual=100, study_end=150)
    np.testing.assert_allclose(staggered.at_risk_at_tau, 0.3 * np.array(whole.at_risk_at_tau))


@pytest.mark.parametrize(
    ("stated", "risks"),
    [
        ({"true_difference": 0.05, "control_risk": 0.3}, [0.3, 0.35]),
        ({"true_ratio": 0.8, "control_risk": 0.5, "dropout": 0.2}, [0.5, 0.4]),
    ],
)
def test_stated_risks_are_those_of_the_simulated_patients(drawn, stated, risks):
    found, sample = drawn(400, entry="entry", **stated)
    np.testing.assert_allclose(np.array(found.risks)[:, 0], risks, atol=1e-8)
    # With entry and losses, each of the 80,000 patients counts for more than a third of one.
    assert_same_rate(risks_of(as_one_trial(sample), entry="entry")[:, 0], 25_000, np.array(risks))
    first, second = np.array(found.type_one_error.risks)[:, 0]
    assert (first, second - first) == pytest.approx((risks[0], 0.15))


def test_a_true_difference_is_set_on_the_controls_curve(plan):
    found = plan(true_difference=0, distance="max", one_sided=False, cause=None)
    assert found.true_distance == pytest.approx(0, abs=1e-12)
    np.testing.assert_allclose(found.risks, risks_of(PILOT)[[0, 0]])


def test_reweighting_leaves_the_groups_alike_in_their_covariates(drawn):
    _, sample = drawn(100, true_difference=0.12, covariate="score")
    first, second = (
        np.concatenate([arms[group].covariates["score"].number for arms in sample.cohorts])
        for group in (0, 1)
    )
    assert abs(first.mean() - second.mean()) < 4.5 * np.sqrt(2 / len(first))


@pytest.mark.slow
def test_a_covariate_raises_the_power_as_analyze_finds(plan):
    options = {"entry": "entry", "landmark": 45, "covariate": "score"}
    found = plan(**options, sample_size=120, replicates=600)
    make = partial(plans.resampled_patients, AT_LANDMARK)
    analysed = plans.analysed_power(make, (120, 120), TEST | options, 200)
    assert_same_rate(found.power, 600, analysed, 200)


@pytest.mark.slow
def test_a_covariate_lowers_the_size(plan):
    question = {"true_difference": 0, "margin": 0.2, "sample_size": None, "replicates": 400}
    plain, adjusted = plan(**question | {"replicates": 4000}), plan(**question, covariate="score")
    assert adjusted.sample_size[0] < 0.9 * plain.sample_size[0]


def test_clusters_are_drawn_whole(drawn):
    found, sample = drawn(5, clustered_by="centre", sample_size=(200, 400))
    assert found.clusters == [6, 12]
    centres = {tuple(np.sort(own.time.clip(upper=120))) for _, own in PILOT.groupby("centre")}
    for first, second in sample.cohorts:
        assert (len(set(first.cluster)), len(set(second.cluster))) == (6, 12)
        assert not set(first.cluster) & set(second.cluster)
        for cohort in (first, second):
            assert {
                tuple(np.sort(cohort.time[cohort.cluster == c])) for c in cohort.cluster
            } <= centres


def test_matched_pairs_stay_together(drawn, plan):
    pairs = simulated_patients(ends=(120, 120)).assign(pair=[*range(300)] * 2)
    found, sample = drawn(3, pilot=pairs, clustered_by="pair")
    assert (found.sample_size, found.clusters) == ((200, 200), [200, 200])
    known = set(zip(pairs.time[:300], pairs.time[300:], strict=True))
    for first, second in sample.cohorts:
        np.testing.assert_array_equal(first.cluster, second.cluster)
        assert set(zip(first.time, second.time, strict=True)) <= known
    with pytest.raises(InputError, match="fix the ratio"):
        plan(pairs, clustered_by="pair", sample_size=(100, 200))


def events_by_cluster(sample, group):
    """The events of cause 1 in each cluster of each trial."""
    cohorts = (arms[group] for arms in sample.cohorts)
    return np.concatenate([np.bincount(c.cluster - c.cluster.min(), c.event == 1) for c in cohorts])


def test_a_stated_risk_leaves_large_clusters_unlike(drawn):
    rng = np.random.default_rng(1)
    pilot = plans.centres(rng, (100, 100), 0.15)
    with pytest.warns(AssumptionWarning, match="changes how much clusters differ"):
        _, sample = drawn(
            10, pilot=pilot, clustered_by="centre", control_risk=0.3, sample_size=2000
        )
    ours = events_by_cluster(sample, 0)
    fresh = plans.centres(rng, (1000, 1), 0.3).query("group == 0").groupby("centre").event.sum()
    assert_same_rate(ours.mean() / 20, len(ours) * 4, 0.3)  # five patients count for about one
    assert ours.var() > 0.9 * fresh.var() > 2 * 20 * 0.3 * 0.7


@pytest.mark.slow
def test_clusters_with_few_events_do_not_grow_more_alike(drawn):
    has_event = np.random.default_rng(1).random(32_000) < 0.1
    pilot = pd.DataFrame({"time": 120 - 60 * has_event, "event": 1 * has_event})
    pilot = pilot.assign(centre=pilot.index // 8, group=pilot.index // 16_000)
    with pytest.warns(AssumptionWarning, match="changes how much clusters differ"):
        _, sample = drawn(4, pilot=pilot, clustered_by="centre", control_risk=0.2, sample_size=8000)
    assert events_by_cluster(sample, 0).var() == pytest.approx(8 * 0.2 * 0.8, rel=0.2)


def test_a_stated_risk_leaves_the_pilots_rate_of_dropout(plan):
    pilot = simulated_patients(n=20_000, dropout=0.008, ends=(120, 120))
    found = plan(pilot, control_risk=0.6)
    staying = found.at_risk_at_tau / (200 * (1 - np.sum(found.risks, axis=1)))
    np.testing.assert_allclose(staying, np.exp(-0.008 * 120), rtol=0.05)


def test_a_stated_risk_leaves_pairs_matched(drawn):
    rng = np.random.default_rng(1)
    has_event = rng.normal(size=1000) + rng.normal(0, 0.4, (2, 1000)) < [[-0.5], [-0.9]]
    pilot = pd.DataFrame({"event": 1 * has_event.ravel(), "group": np.repeat([0, 1], 1000)})
    pilot = pilot.assign(time=120 - 60 * pilot.event, pair=[*range(1000)] * 2)
    options = {"pilot": pilot, "clustered_by": "pair", "sample_size": 1000}
    _, sample = drawn(30, **options, true_difference=0, control_risk=0.4)
    ours = np.array([events_by_cluster(sample, group) for group in (0, 1)])
    assert_same_rate(ours.mean(axis=1), 30_000, 0.4)

    def log_odds_ratio(pairs):
        cells = np.bincount((2 * pairs[0] + pairs[1]).astype(int))
        return np.log(cells) @ [1, -1, -1, 1], np.sqrt((1 / cells).sum())

    (found, error), (expected, _) = log_odds_ratio(ours), log_odds_ratio(has_event)
    assert abs(found - expected) < 4.5 * error


def test_a_second_size_counts_patients_whatever_their_clusters(plan):
    pilot = PILOT.assign(centre=np.where(PILOT.group == 0, PILOT.index // 20 * 2, PILOT.centre))
    found = plan(pilot, clustered_by="centre", sample_size=(300, 300))
    assert found.clusters[0] > 3 * found.clusters[1]
    assert abs(found.sample_size[1] - 300) < 20


def test_for_a_model_a_stated_difference_goes_on_after_tau(drawn):
    pilot = simulated_patients(n=20_000, ends=(360, 360))
    options = {"pilot": pilot, "method": "probability", "follow_up": 360, "bootstrap": 20}
    found, sample = drawn(100, **options, true_difference=0.1)
    late = [
        np.mean((r.to == 1) & (r.exit > 120)) / np.maximum(r.exit - 120, 0).mean()
        for r in sample.rows
    ]
    first, second = found.risks
    hazards = [own[0] / sum(own) * -np.log(1 - sum(own)) / 120 for own in (first, second)]
    assert hazards[1] > 1.3 * hazards[0]
    np.testing.assert_allclose(late, hazards, rtol=0.1)


def test_those_who_enter_after_the_end_count_however_it_is_stated(plan):
    pilot = PILOT.assign(entry=np.where(PILOT.time > 300, 200, PILOT.entry))
    question = {"pilot": pilot, "entry": "entry", "replicates": 100}
    found = plan(**question)
    assert "enter too late" in found.protocol
    assert found.to_dict() == plan(**question, follow_up=120).to_dict()


def test_weights_of_one_change_nothing(plan):
    question = {"pilot": PILOT.assign(weight=1), "true_difference": 0, "distance": "max"}
    assert plan(**question, weights="weight").true_distance == plan(**question).true_distance == 0


def test_the_noise_that_a_stated_difference_leaves_is_a_caveat(plan):
    with pytest.warns(AssumptionWarning, match="set at tau only"):
        found = plan(true_difference=0, distance="max", one_sided=False, adjust="score")
    assert found.true_distance > 0.01
    assert f"is {100 * found.true_distance:.3g} percentage points" in found.protocol


def test_a_stated_dropout_leaves_the_risks_of_a_weighted_pilot(plan):
    question = {"pilot": PILOT.assign(weight=np.exp(PILOT.score / 2)), "weights": "weight"}
    own, complete = plan(**question, entry="entry"), plan(**question, entry="entry", dropout=0)
    np.testing.assert_allclose(np.array(own.risks)[:, 0], np.array(complete.risks)[:, 0], atol=1e-7)


@pytest.mark.parametrize(
    ("n", "options", "message"),
    [
        (30, {}, "few events by tau in group '0'"),
        (
            140,
            {"covariate": ["score", "score^2", "score^3", "entry"]},
            "4 coefficients.*70 of the pilot",
        ),
    ],
)
def test_a_pilot_that_is_too_small_is_a_caveat(plan, n, options, message):
    with pytest.warns(AssumptionWarning, match=message):
        plan(PILOT.groupby("group").head(n // 2), true_difference=0, tau=80, **options)


def test_a_stated_entry_with_a_landmark_counts_from_there(plan):
    found = plan(censoring="dropout(0.2)+adm(120)+entry(-10,10)", landmark=45)
    np.testing.assert_allclose(found.at_risk_at_tau, 160 * (1 - np.sum(found.risks, axis=1)))


def test_patients_keep_their_whole_paths(drawn):
    rng, n = np.random.default_rng(1), 400
    ill, dead = rng.exponential(150, n), rng.exponential(200, n)
    paths = pd.DataFrame({"t1": np.minimum(ill, dead), "ill": 1 * (ill < dead), "t2": dead})
    paths = paths.assign(dead=1, group=np.arange(n) % 2)
    columns = {"time": ["t1", "t2"], "event": ["ill", "dead"], "multi_state": True, "cause": "ill"}
    found, sample = drawn(3, pilot=paths, **columns)
    is_ill = ((ill < 120) & (dead > 120)).reshape(-1, 2).mean(axis=0)
    np.testing.assert_allclose(np.array(found.risks)[:, 0], is_ill)
    cohort = sample.cohorts[0][0]
    later = ~cohort.is_first
    assert later.any()
    assert cohort.n_patients == 200
    known = set(zip(ill, dead.clip(max=120), strict=True))
    assert set(zip(cohort.entry[later], cohort.time[later], strict=True)) <= known


def test_several_arms_are_adjusted_to_the_population_of_all(plan):
    pilot = PILOT.assign(group=PILOT.centre % 3)
    test = {"groups": None, "reference": 1, "covariate": "score"}
    found = plan(pilot.groupby("group").head(600), **test)
    test = {**plans.COLUMNS, **TEST, **test}
    arms = equirisk.analyze(pilot.groupby("group").head(600), margins=test.pop("margin"), **test)
    assert found.groups == ["1", "0", "2"]
    assert found.true_distance == pytest.approx(max(one.statistic for one in arms.comparisons))


def test_a_stated_entry_still_goes_with_a_pilot(plan):
    question = {"sample_size": 100, "replicates": 1000}
    late = plan(**question, censoring="adm(120)+entry(-30,90)")
    assert late.power_interval[1] < plan(**question, dropout=0).power_interval[0]


def test_a_control_that_nobody_named_is_a_caveat(plan):
    with pytest.warns(AssumptionWarning, match="Nobody named the control"):
        plan(groups=None, one_sided=False, true_difference=0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"entry": "entry", "method": "probability"}, "does not take delayed entry"),
        ({"entry": "entry", "covariate": "score"}, "does not go with --covariate"),
        ({"tau": 5000}, "cannot stand for a trial"),
        ({"margin": 0.0001, "one_sided": False}, "pilot's distance.*--true-difference 0"),
        ({"true_difference": 0, "true_ratio": 1}, "not both"),
        ({"true_difference": -0.9}, "none can be negative"),
        (
            {"true_ratio": 1, "pilot": PILOT.query("event != 1 or group"), "control_risk": 0.1},
            "No mix",
        ),
        ({"censoring": "adm(120)+entry(-30,30)", "covariate": "score", "landmark": 30}, "entry"),
        ({"lost": 0}, "tipping point"),
    ],
)
def test_refusals(plan, options, message):
    with pytest.raises(InputError, match=message):
        plan(**options)
