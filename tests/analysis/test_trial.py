"""A trial's analysis: its tables, its words, its refusals and its tipping point."""

import json
import re
import shlex

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import equirisk
from equirisk import InputError

import oracles
from support import assert_same_rate, run_r, simulated_patients

pytestmark = pytest.mark.filterwarnings("ignore::equirisk.AssumptionWarning")
COLUMNS = {"time": "time", "event": "event", "group": "group"}
EXAMPLE = "test example --time days --event outcome --censored censored --group arm --tau 90"
DATA = simulated_patients(dropout=0.003, ends=(120, 120))
AT_TAU = {"one_sided": True, "groups": [0, 1], "cause": 1, "distance": "end"}


def analyze(table=DATA, **options):
    return equirisk.analyze(table, **COLUMNS, **{"tau": 90, **options})


def shares(first, second):
    """Each group as (events, size), without censoring before tau."""
    events = [np.arange(size) < count for count, size in (first, second)]
    table = pd.DataFrame({"event": np.concatenate(events).astype(int)})
    table["group"] = np.repeat([0, 1], [first[1], second[1]])
    return table.assign(time=np.where(table.event, 10, 100))


def chi_square(first, second, second_from_first, low, high):
    """Pearson's statistic at the most likely proportions that obey a constraint."""

    def deviance(p):
        pairs = zip((first, second), (p, second_from_first(p)), strict=True)
        return -sum(stats.binom.logpmf(*counts, q) for counts, q in pairs)

    bounds = (low + 1e-12, high - 1e-12)
    p = optimize.minimize_scalar(deviance, bounds=bounds, options={"xatol": 1e-12}).x
    pairs = zip((first, second), (p, second_from_first(p)), strict=True)
    return sum((x - n * q) ** 2 / (n * q * (1 - q)) for (x, n), q in pairs)


def test_published_score_intervals():
    """Newcombe (1998), Statistics in Medicine 17, table II (Mee); and Koopman (1984)."""
    difference = analyze(shares((48, 80), (56, 70)), alpha=0.025, distance="end").contrasts.iloc[0]
    assert (difference.lower, difference.upper) == pytest.approx((0.0533, 0.3377), abs=5e-5)
    ratio = analyze(shares((16, 80), (36, 40)), alpha=0.025, distance="end").contrasts.iloc[1]
    assert (ratio.estimate, ratio.lower, ratio.upper) == pytest.approx((4.5, 2.94, 7.15), abs=5e-3)


@pytest.mark.parametrize(
    "counts", [((30, 100), (41, 120)), ((2, 50), (9, 200)), ((55, 60), (40, 41))]
)
def test_without_censoring_the_intervals_are_the_score_intervals(counts):
    analysis = analyze(shares(*counts), distance="end")
    difference, ratio = analysis.contrasts.itertuples()
    critical = pytest.approx(stats.chi2.ppf(0.9, 1), rel=1e-5)
    for d in (difference.lower, difference.upper):
        assert chi_square(*counts, lambda p, d=d: p + d, max(0, -d), min(1, 1 - d)) == critical
    for r in (ratio.lower, ratio.upper):
        assert chi_square(*counts, lambda p, r=r: p * r, 0, min(1, 1 / r)) == critical
    for row, (events, size) in zip(analysis.risks.itertuples(), counts, strict=True):
        wilson = stats.binomtest(events, size).proportion_ci(method="wilson")
        assert (row.events, row.at_risk) == (events, size - events)
        assert (row.lower, row.upper) == pytest.approx(tuple(wilson))


@pytest.mark.parametrize("contrast", ["difference", "ratio"])
@pytest.mark.parametrize("option", [{}, {"covariate": "x"}, {"clustered_by": "centre"}])
@pytest.mark.parametrize("benefit", [None, 1])
def test_the_interval_agrees_with_the_test(contrast, option, benefit):
    table = DATA.assign(x=np.cos(DATA.time), centre=DATA.index % 17)
    asked = {**AT_TAU, "contrast": contrast, "benefit": benefit, **option}
    row = analyze(table, **asked).contrasts.query("cause == '1' and contrast == @contrast").iloc[0]
    reversed_lower = -row.lower if contrast == "difference" else 1 / row.lower
    bound = reversed_lower if benefit else row.upper
    at_bound = analyze(table, **asked, margins=bound)
    assert (at_bound.upper_bound, at_bound.tests[0].p_value) == pytest.approx((bound, 0.05))


def test_a_benefit_is_a_harm_with_the_groups_changed():
    both = analyze(one_sided=True, groups=[0, 1], benefit=2, margins=0.1).tests[0].cause_p_values
    forward = analyze(one_sided=True, groups=[0, 1], margins=0.1).tests[0].cause_p_values
    backward = analyze(one_sided=True, groups=[1, 0], margins=0.1).tests[0].cause_p_values
    assert both == pytest.approx((forward[0], backward[1], forward[2]))


@pytest.mark.parametrize(("option", "truth"), [({}, 0.05), ({"contrast": "ratio"}, 1.25)])
def test_the_true_distance_of_a_benefit(option, truth, client):
    asked = {"one_sided": True, "benefit": 1, "distance": "end", "tau": 90, **option}
    sizes = {"sample_size": 100, "replicates": 20, "client": client}
    plan = equirisk.plan(probabilities=[[0.25], [0.2]], margin=2 * truth, **asked, **sizes)
    assert plan.true_distance == pytest.approx(truth)


@pytest.mark.parametrize("option", [{"margins": 0.15}, {"margins": 1.8, "contrast": "ratio"}])
def test_the_level_of_a_benefit_can_be_checked(option):
    (level,) = analyze(**AT_TAU, benefit=1, check_level=True, **option).level_checks
    assert level.on_boundary
    assert_same_rate(level.level, level.replicates, 0.05)


def test_a_ratio_without_events():
    none = analyze(shares((0, 50), (3, 50)), contrast="ratio", one_sided=True, groups=[0, 1])
    assert (none.verdict.finding, none.upper_bound) == ("not shown", np.inf)
    assert json.loads(json.dumps(none.to_dict(), allow_nan=False))["contrasts"][1]["upper"] is None
    early = analyze(shares((5, 50), (3, 50)), contrast="ratio", times=5, margins=3)
    assert early.contrasts.estimate.isna().tolist() == [False, True]
    assert "not estimable" in repr(early)


def test_a_ratio_on_few_expected_events_is_doubtful():
    asked = {"contrast": "ratio", "margins": 2, **AT_TAU}
    few = analyze(shares((6, 100), (15, 300)), **asked)
    assert (few.tests[0].rejected, few.verdict.finding) == (True, "doubtful")
    expected = 21 * 100 / (100 + few.upper_bound * 300)
    assert f"would expect only {int(10 * expected) / 10} of the events" in few.warnings[0]
    more = analyze(shares((36, 400), (60, 1200)), **asked | {"margins": [2, 50]})
    assert [test.finding for test in more.tests] == ["shown", "shown"]


def test_a_ratio_of_states_counts_those_who_are_still_in_them():
    ill = shares((40, 100), (120, 300)).assign(id=range(400))
    stays_ill = ill.id.isin([*range(6), *range(100, 115)])
    recovered = ill[(ill.event == 1) & ~stays_ill].assign(time=50, event=2)
    still_ill = ill[stays_ill].assign(time=100, event=0)
    stays = pd.concat([ill, recovered, still_ill])
    analysis = analyze(stays, **AT_TAU, multi_state=True, id="id", contrast="ratio", margins=2)
    assert (analysis.tests[0].rejected, analysis.verdict.finding) == (True, "doubtful")


@pytest.mark.parametrize("events", [(1, 0), (0, 0), (12, 9)])
def test_copies_within_a_cluster_add_nothing(events):
    once = shares((events[0], 60), (events[1], 60)).assign(pid=range(120))
    once.loc[[59, 119], ["time", "event"]] = 20, 2  # so that there is some event
    once.loc[58, ["time", "event"]] = 95, 1
    bounds = [
        analyze(pd.concat([once] * copies), **AT_TAU, clustered_by="pid").upper_bound
        for copies in (1, 5)
    ]
    assert bounds[0] * 0.999 < bounds[1] < 1.05 * bounds[0]


@pytest.mark.parametrize("benefit", [None, 1])
def test_a_rare_outcome_in_few_clusters_is_doubtful_unless_the_worst_case_holds(benefit):
    table = shares((8, 1000), (8, 1000)).assign(centre=lambda t: t.index % 10 + 10 * t.group)
    if benefit:
        table = table.assign(event=1 - table.event, time=np.where(table.event, 100, 10))
    analysis = analyze(table, **AT_TAU, benefit=benefit, clustered_by="centre", margins=[0.03, 0.4])
    assert [(t.rejected, t.finding) for t in analysis.tests] == [
        (True, "doubtful"),
        (True, "shown"),
    ]
    assert re.match("In group '1', .* come from only 8 cluster", analysis.warnings[0])


def test_clusters_that_differ_widely_need_more_of_them_with_events():
    def finding(centres_of_events):
        table = shares((80, 4000), (80, 4000)).assign(centre=lambda t: t.index % 40 + 40 * t.group)
        table.loc[4000:4079, "centre"] = 40 + centres_of_events
        analysis = analyze(table, **AT_TAU, clustered_by="centre", margins=0.04)
        assert analysis.tests[0].rejected
        return analysis.verdict.finding

    assert finding(np.arange(80) % 40) == "shown"
    assert finding(np.append(np.arange(30), np.arange(50) % 4)) == "doubtful"


@pytest.mark.parametrize(("size", "finding"), [(100, "doubtful"), (2, "shown")])
def test_the_clusters_that_are_needed_grow_with_the_design_effect(size, finding):
    """In 150 clusters with events: of 100 patients, a few hold most; of 2, a third have both."""
    n = 20_000
    index = np.arange(n)
    most_events = np.where(index // size < 10, 40, 1) if size == 100 else 1 + (index < 100)
    has_event = (index // size < 150) & (index % size < most_events)
    table = pd.DataFrame(
        {"event": np.tile(has_event, 2).astype(int), "group": np.repeat([0, 1], n)}
    )
    table = table.assign(time=np.where(table.event, 10, 100), centre=table.index // size)
    asked = AT_TAU | {"clustered_by": "centre"}
    analysis = analyze(table, **asked, margins=1.02 * analyze(table, **asked).upper_bound)
    assert (analysis.tests[0].rejected, analysis.verdict.finding) == (True, finding)


def in_ten_centres(table):
    return table.assign(centre=table.index % 10 + 10 * table.group)


def test_superiority_is_not_claimed_where_a_small_margin_would_be_doubtful():
    table = shares((60, 1000), (4, 1000))
    assert "Superiority" in analyze(table, **AT_TAU, margins=0.2).verdict.text
    clustered = analyze(in_ten_centres(table), **AT_TAU, clustered_by="centre", margins=[0.01, 0.2])
    assert [test.finding for test in clustered.tests] == ["doubtful", "shown"]
    assert clustered.upper_bound < 0
    assert "Superiority" not in clustered.verdict.text


def test_single_patients_do_not_make_up_for_few_large_centres():
    """Forty events in single patients, and five centres of 400 with one each."""
    table = shares((45, 2400), (45, 2400))
    place = table.index % 2400
    centre = np.where((place >= 5) & (place < 405), place, place % 5)
    table["centre"] = centre + 2400 * table.group
    analysis = analyze(table, **AT_TAU, clustered_by="centre", margins=0.1)
    assert (analysis.tests[0].rejected, analysis.verdict.finding) == (True, "doubtful")
    assert "only 5 cluster" in analysis.warnings[0]  # 2040^2 / (5 * 400^2 + 40)


def test_a_lost_patient_is_no_rare_non_event():
    table = shares((2492, 2500), (2492, 2500)).assign(centre=lambda t: t.index % 25 + 25 * t.group)
    lost = pd.DataFrame({"event": 0, "group": 1, "time": 1, "centre": np.arange(25, 50)})
    both = pd.concat([table, lost], ignore_index=True)
    analysis = analyze(both, **AT_TAU, benefit=1, clustered_by="centre", margins=0.02)
    assert analysis.verdict.finding == "doubtful"
    assert "only 8 cluster" in analysis.warnings[0]


def test_a_whole_curve_is_doubted_at_the_time_of_its_bound():
    table = in_ten_centres(shares((300, 1000), (340, 1000)))
    is_early = (table.group == 1) & (table.index < 1040)
    table["time"] = np.where(is_early, 10, np.where(table.event, 80, 100))
    table.loc[(table.group == 1) & (table.index >= 1300), ["time", "event"]] = 100, 0
    asked = AT_TAU | {"clustered_by": "centre", "margins": 0.07}
    assert analyze(table, **asked).verdict.finding == "shown"
    whole = analyze(table, **asked | {"distance": "max"})
    assert (whole.tests[0].rejected, whole.verdict.finding) == (True, "doubtful")
    assert "by time 10 are rare" in whole.warnings[0]


def test_a_whole_curve_is_not_doubted_for_faring_better():
    """Its highest limit is then at time 0, before any event."""
    table = in_ten_centres(shares((500, 1000), (300, 1000)))
    analysis = analyze(table, **AT_TAU | {"distance": "max"}, clustered_by="centre", margins=0.1)
    assert (analysis.verdict.finding, analysis.warnings) == ("shown", ())


def test_censoring_is_no_variation_between_clusters():
    """Most are lost early. Each of 40 events is in a cluster of its own, among those who stay."""
    table = shares((40, 4000), (40, 4000))
    place = table.index % 4000
    table["centre"] = place % 1000 + 1000 * table.group
    table.loc[place >= 1500, "time"] = 1
    asked = AT_TAU | {"clustered_by": "centre"}
    analysis = analyze(table, **asked, margins=1.02 * analyze(table, **asked).upper_bound)
    assert analysis.verdict.finding == "shown"


def test_clusters_do_not_excuse_a_row_for_each_endpoint():
    table = in_ten_centres(shares((60, 300), (90, 300))).assign(id=np.arange(600))
    stacked = pd.concat([table, table.assign(event=0, time=100)], ignore_index=True)
    asked = AT_TAU | {"clustered_by": "centre", "margins": 0.1}
    (caveat,) = analyze(stacked, **asked).warnings
    assert re.search("'id' repeats.*different endpoints.*--id none", caveat)
    assert analyze(stacked, **asked, id="none").warnings == ()


@pytest.mark.parametrize("option", ["covariate", "strata", "adjust"])
def test_the_outcome_under_another_name_is_no_baseline_term(option):
    table = DATA.assign(relapse=(DATA.event == 1).astype(int))
    analysis = analyze(table, **AT_TAU, **{option: "relapse"}, margins=0.2)
    assert (analysis.tests[0].rejected, analysis.verdict.finding) == (True, "doubtful")
    assert "looks like the outcome itself" in analysis.warnings[0]
    table.loc[:9, "relapse"] = 1 - table.relapse
    assert analyze(table, **AT_TAU, **{option: "relapse"}, margins=0.2).verdict.finding == "shown"


def test_the_outcome_by_tau_is_no_baseline_term():
    table = shares((120, 300), (150, 300))
    table.loc[table.index % 300 < 30, "time"] = 95
    table["by_tau"] = (table.time <= 90).astype(int)
    analysis = analyze(table, **AT_TAU, covariate="by_tau", margins=0.05)
    assert (analysis.tests[0].rejected, analysis.verdict.finding) == (True, "doubtful")
    assert "by time 90, so it looks like the outcome" in analysis.warnings[0]


def test_one_arm_of_several_is_not_called_superior_by_itself(tmp_path):
    table = pd.concat([shares((90, 300), (40, 300)), shares((0, 0), (90, 300)).assign(group=2)])
    arms = analyze(table, one_sided=True, reference=0, distance="end", margins=0.1)
    assert arms.comparisons[0].upper_bound < 0 < arms.upper_bound
    equirisk.write_report(arms.comparisons[0], tmp_path / "r.html")
    assert "Superiority" not in (tmp_path / "r.html").read_text()


def test_each_cause_of_several_arms_has_its_own_bound_and_a_ratio_is_named():
    table = DATA.assign(group=DATA.index % 3)
    arms = analyze(table, reference=0, contrast="ratio", margins=3)
    assert "within a factor of 3" in arms.verdict.text
    for pair in arms.comparisons:
        for gap in pair.aalen_johansen.by_cause:
            row = rf"^0 +{pair.groups[1].label} +{gap.cause} +{gap.gap:.4f} +90 +(\S+)$"
            bound = float(re.search(row, str(arms), re.MULTILINE)[1])
            assert bound == pytest.approx(gap.upper_bound, abs=1e-3)


def test_a_model_that_shows_more_than_the_printed_interval_says_so():
    long_follow_up = simulated_patients(ends=(400, 400))  # which only the model uses
    options = {"method": "calibrated", "bootstrap": 500, "rng": 1}
    analysis = analyze(long_follow_up, **AT_TAU | {"groups": [1, 0]}, **options)
    assert analysis.smallest_margin < analysis.upper_bound
    assert analysis.verdict.finding == "shown"
    assert "rests on the assumption of constant hazards" in analysis.warnings[-1]


def test_superiority_is_claimed_for_all_arms_or_none():
    table = pd.concat([shares((60, 200), (30, 200)), shares((1, 1), (58, 200))[1:].assign(group=2)])
    arms = analyze(table, **AT_TAU | {"groups": None}, reference=0, margins=0.15)
    assert arms.verdict.finding == "shown"
    assert "Superiority" not in repr(arms) + repr(arms.comparisons[0])
    assert "Superiority" in analyze(table, **AT_TAU, reference=0, margins=0.15).verdict.text


def test_counts_in_the_tables_end_at_their_times():
    analysis = analyze(times=[30, 90], method="nonparametric")
    for row in analysis.risks.itertuples():
        own = DATA[DATA.group == int(row.group)]
        assert row.events == ((own.event == int(row.cause)) & (own.time <= row.time)).sum()
        assert row.at_risk == (own.time >= row.time).sum()
    later = ((DATA.event > 0) & (DATA.time > 90)).sum()
    assert sum(group.later_events for group in analysis.follow_up) == later
    assert not re.search("seed|Intensity", repr(analysis))
    with_model = repr(analyze(margins=0.2, bootstrap=100, rng=1))
    assert f"with {later} events after tau = 90" in with_model
    assert "seed 1" in with_model


def test_after_follow_up_there_are_no_estimates():
    analysis = analyze(tau=150, times=[100, 150], margins=0.2, bootstrap=100)
    known = analysis.risks.set_index("time")[["probability", "upper"]].notna()
    assert known.loc[100].all(axis=None)
    assert not known.loc[150].any(axis=None)


def test_the_control_is_named_or_the_caveat_says_which_was_assumed(cli):
    command = shlex.split(f"{EXAMPLE} --margin 0.04 --one-sided --json")
    assumed = json.loads(cli(*command).out)
    (caveat,) = assumed["warnings"]
    confirmed, turned = re.findall(r"--groups (\w+) (\w+)", caveat)
    same = json.loads(cli(*command, "--groups", *confirmed).out)
    assert (same["warnings"], same["tests"][0]["p_value"]) == ([], assumed["tests"][0]["p_value"])
    right = json.loads(cli(*command, "--groups", *turned).out)
    assert right["tests"][0]["p_value"] == pytest.approx(0.28, abs=0.005)
    text = right["verdict"]["text"]
    assert text.startswith("Non-inferiority of 'new' to the control 'standard' is not shown")
    assert "'new' minus 'standard': +0.0195 (90% CI -0.0125 to +0.0523)" in text


def test_the_default_test_says_where_the_bound_does_not_follow_it(cli):
    def caveats(*options):
        answer = json.loads(cli(*shlex.split(EXAMPLE), "--seed=1", "--json", *options).out)
        assert answer["verdict"]["finding"] == "shown"
        return answer["warnings"]

    assert "the margin 0.055 is not shown: its bound is 0.06093" in caveats("--margin=0.055")[0]
    assert caveats("--margin=0.055", "--method=probability") == caveats("--margin=0.08") == []


def test_superiority_follows_only_from_an_interval_beyond_no_effect():
    def text(second, **options):
        return analyze(shares((60, 200), (second, 200)), **AT_TAU, **options).verdict.text

    assert "Superiority" in text(40, margins=0.1)
    assert "Superiority" in text(40, margins=1.2, contrast="ratio")
    assert "Superiority" in text(80, margins=0.1, benefit=1)
    assert "Superiority" not in text(55, margins=0.1) + text(80, margins=0.3)
    assert "is lower by 0.1 or more" in text(80, margins=0.1, benefit=1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"benefit": 1}, "--benefit needs --one-sided"),
        ({**AT_TAU, "benefit": 2}, "not tested. Add it with --cause"),
        ({**AT_TAU, "benefit": 1, "method": "calibrated"}, "does not take --benefit"),
        ({"contrast": "ratio", "distance": "max"}, "Use --distance end or mean"),
        ({"contrast": "ratio", "margins": 0.8}, "--benefit; a margin of 1.25"),
        ({"times": 91}, "not after tau = 90"),
        ({"lost": 0}, "Add --one-sided"),
        ({**AT_TAU, "lost": 2}, "--lost 2 is taken as an event"),
        ({"strata": ["site", "sex"]}, "Group '0' has no patient in the stratum 'island, 0'"),
        ({"covariate": "site"}, "no patient in the category 'island' of 'site'"),
        ({"covariate": ["sex", "row"]}, "the mean that all patients have in 'row'"),
        ({"strata": "row"}, "use --clustered-by row instead"),
        ({"covariate": "sex", "entry": "entry"}, "delayed entry does not go with --covariate"),
        ({"clustered_by": "group"}, "All patients of group '0' have one value"),
        ({"clustered_by": "gaps"}, "Values are missing: 'gaps'"),
        ({"clustered_by": "sex", "method": "probability"}, "does not take --clustered-by"),
        ({"group_labels": {2: "x"}}, "not among the groups"),
        ({"group_labels": {0: "1"}}, "the same label"),
    ],
)
def test_refusals_name_their_cause(options, message):
    table = DATA.assign(
        site=np.where(DATA.index > 590, "island", "mainland"),
        sex=DATA.index % 2,
        row=DATA.index,
        entry=DATA.time / 9,
        gaps=pd.Series(DATA.index % 9).where(DATA.index > 0),
    )
    with pytest.raises(InputError, match=message):
        analyze(table, **options)


def test_too_many_covariates_are_named():
    table = DATA.assign(**{f"x{k}": np.sin(k * DATA.index) for k in range(1, 13)})
    terms = [f"x{k}" for k in range(1, 13)]
    assert re.search("'x1'.* 12 coefficient.*'3' has", analyze(table, covariate=terms).warnings[0])
    assert not analyze(table, covariate=terms, cause=1).warnings


def test_the_covariates_of_pbc_remove_a_third_of_the_variance(tmp_path):
    """riskRegression 2022.11.28 gives -0.0094 (se 0.0383) by `ate` with AIPTW."""
    run_r("write.csv(subset(survival::pbc, trt > 0), 'pbc.csv')", ["survival"], cwd=tmp_path)
    columns = {"time": "time", "event": "status", "group": "trt", "groups": [2, 1]}
    plain, adjusted = (
        equirisk.analyze(
            tmp_path / "pbc.csv", **columns, tau=1826, cause=2, distance="end", covariate=terms
        ).aalen_johansen
        for terms in (None, ["age", "log(bili)", "albumin", "edema", "protime"])
    )
    assert (adjusted.upper - adjusted.lower) ** 2 < 0.7 * (plain.upper - plain.lower) ** 2
    assert adjusted.estimate == pytest.approx(-0.0094, abs=0.0383)


def imputed(rng, own, share, to_event, copies=2000):
    """Let each lost patient fare like one who stayed, or with chance `share` have the worst fate.

    Who is drawn as a stand-in may be lost later in turn, so the latest losses are filled in first.
    Return each patient's time of an event of cause 1, or infinity, of shape (copy, patient).
    """
    time, event = own.time.to_numpy(), own.event.to_numpy()
    filled = np.tile(np.where(event == 1, time, np.inf), (copies, 1))
    lost = np.flatnonzero((event == 0) & (time < 90))
    for patient in lost[np.argsort(-time[lost])]:
        stand_in = rng.choice(np.flatnonzero(time > time[patient]), copies)
        filled[:, patient] = filled[np.arange(copies), stand_in]
    is_turned = rng.random((copies, len(lost))) < share
    filled[:, lost] = np.where(is_turned, time[lost] if to_event else np.inf, filled[:, lost])
    return filled


@pytest.mark.parametrize("group", [0, 1])
@pytest.mark.parametrize(
    ("options", "room"),
    [
        ({}, 0.03),
        ({"contrast": "ratio"}, 0.15),
        ({"distance": "mean"}, 0.01),
        ({"benefit": 1}, 0.03),
    ],
)
def test_the_tipping_point_against_imputation(group, options, room):
    """With that share imputed, the mean estimate must put the same interval on the margin."""
    table = simulated_patients(n=400, dropout=0.006, ends=(120, 120), seed=5)
    margin = analyze(table, **AT_TAU | options).upper_bound + room
    analysis = analyze(table, **AT_TAU | options, margins=margin)
    point = next(p for p in analysis.tipping_points if p.group == str(group))
    own = table[table.group == group]
    assert point.lost == ((own.event == 0) & (own.time < 90)).sum()

    to_event = (group == 1) != ("benefit" in options)
    times = imputed(np.random.default_rng(1), own, point.share, to_event)
    values = np.maximum(1 - times / 90, 0) if "distance" in options else times <= 90
    values = values.mean(axis=1)

    estimand, curves = analysis._estimand, analysis.aalen_johansen.curves
    estimates = estimand.summary.of_estimates(curves, 0)[0]
    order = [0, 1] if "benefit" in options else [1, 0]

    def bound(value):
        probability = estimates.probability.copy()
        probability[group] = value
        size, z = estimates.effective_size[order], stats.norm.ppf(0.95)
        return estimand.contrast.upper_limit(probability[order], size, z).item()

    limits = [bound(np.mean(values) + side * 4.5 * stats.sem(values)) for side in (-1, 1)]
    assert min(limits) < margin < max(limits)
    assert max(limits) - min(limits) < 0.2 * room


def test_the_tipping_point_by_hand_and_for_the_codes_that_are_named():
    """No event follows the losses, so each lost patient who has one adds 1 / 200."""
    table = shares((40, 200), (40, 200)).astype({"event": object})
    table.loc[360:379, ["time", "event"]] = 50, "withdrew"
    table.loc[380:, ["time", "event"]] = 70, "study ended"
    asked = {**AT_TAU, "censored": [0, "withdrew", "study ended"], "margins": 0.1}
    everyone, _ = analyze(table, **asked).tipping_points
    withdrawn, control = analyze(table, **asked, lost="withdrew").tipping_points
    assert (everyone.lost, withdrawn.lost, control.lost, control.share) == (40, 20, 0, None)
    # At tau, 120 and 160 patients are at risk, so one further event is 0.8 / 120 or 0.8 / 160.
    sizes = [(0.16 + w) / (0.16 / 200 + w * w) for w in (0.8 / 120, 0.8 / 160)]
    tipped = 0.2 + everyone.share * 40 / 200
    score = oracles.score_statistic(tipped * sizes[0], sizes[0], 0.2 * sizes[1], sizes[1], 0.1)
    assert score == pytest.approx(stats.norm.ppf(0.05), abs=1e-5)
    assert withdrawn.share == pytest.approx(2 * everyone.share)
    assert analyze(table, **asked | {"margins": 0.5}).tipping_points[0].share is None
    assert analyze(table, **asked | {"margins": 0.01}).tipping_points == ()
    first_rows = table.assign(id=range(400), start=0, time=5, event="withdrew")
    split = pd.concat([first_rows, table.assign(id=range(400), start=5)])
    in_two_rows = analyze(split, **asked, id="id", entry="start", lost="withdrew")
    assert in_two_rows.tipping_points == (withdrawn, control)
    whole_curve = analyze(table, **asked | {"distance": "max"}).tipping_points[0]
    assert whole_curve.share == pytest.approx(everyone.share)


@pytest.mark.parametrize(("job", "method"), [("covariates", "strata"), ("clusters", "clustered")])
def test_a_job_gives_what_test_gives_on_its_patients(job, method, cli):
    cell = {"covariates": "permuted blocks, risk=0.3", "clusters": "matched, risk=0.3"}[job]
    options = ["--scenario", cell, "--sample-size=200x200", "--method", method, "--replicate=0"]
    out = cli("replay", job, *options, "--export=patients.csv").out
    command = shlex.split(out.split("To test them: equirisk")[1])
    answer = json.loads(cli(*command, "--json").out)
    assert answer["warnings"] == []
    assert f"{answer['tests'][0]['p_value']:.4g}" in out
