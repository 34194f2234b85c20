import hashlib
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import equirisk
from equirisk import AssumptionWarning, InputError

import oracles
from support import PROJECT, assert_same_rate, simulated_patients, small_study

EXAMPLE = "example --time days --event outcome --censored censored --group arm --tau 90".split()
DATA = simulated_patients(dropout=0.002, ends=(90, 90))


def run(data=DATA, **options):
    settings = {"tau": 90, "method": "nonparametric", "rng": 1, "bootstrap": 500, **options}
    return equirisk.analyze(data, time="time", event="event", group="group", **settings)


def test_the_bound_is_the_smallest_margin_and_every_method_shows_it(cli):
    own = json.loads(cli("test", *EXAMPLE, "--method", "nonparametric", "--json").out)
    bound = own["upper_bound"]
    assert own["smallest_margin"] == bound > own["statistic"] == own["aalen_johansen"]["gap"]
    margins = ["--margin", bound * 0.9999, "--margin", bound * 1.0001]
    tests = json.loads(cli("test", *EXAMPLE, "--method", "nonparametric", *margins, "--json").out)
    assert [test["rejected"] for test in tests["tests"]] == [False, True]
    default = json.loads(cli("test", *EXAMPLE, "--margin", 0.1, "--json").out)
    assert (default["upper_bound"], default["aalen_johansen"]) == (bound, own["aalen_johansen"])
    text = cli("test", *EXAMPLE, "--margin", 0.1, "--report", "r.html").out
    page = Path("r.html").read_text()
    for shown in (" ".join(text.split()), page):
        assert f"assumes no model: {np.ceil(bound * 1e5) / 1e5:.4g}" in shown
    data = (PROJECT / "examples" / "simulated_readmissions.csv").read_bytes()
    assert hashlib.sha256(data).hexdigest() in page
    assert "Command: equirisk test example --time days" in page
    assert page.index("Similarity is shown") < page.index("<nav>")


def test_one_side_is_the_second_groups_excess():
    worse = DATA.assign(event=DATA.event.where((DATA.group == 1) | (DATA.index % 2 == 0), 0))
    forward = run(worse, one_sided=True, distance="end", cause=1, margins=0.1, groups=[0, 1])
    backward = run(worse, one_sided=True, distance="end", cause=1, margins=0.1, groups=[1, 0])
    assert forward.statistic == -backward.statistic > 0.05
    assert (forward.tests[0].rejected, backward.tests[0].rejected) == (False, True)
    assert "of '0' to the control '1' is shown" in backward.verdict.text


@pytest.mark.filterwarnings("ignore::equirisk.AssumptionWarning")
@pytest.mark.parametrize("method", ["nonparametric", "probability"])
def test_a_landmark_is_a_cohort_that_starts_then(method):
    entry = np.where(DATA.time > 25, DATA.index % 20, 0)
    ours = run(DATA.assign(entry=entry), entry="entry", landmark=20, method=method, margins=0.12)
    later = DATA[DATA.time > 20]
    theirs = run(later.assign(time=later.time - 20), tau=70, method=method, margins=0.12)
    assert ours.tests[0].p_value == pytest.approx(theirs.tests[0].p_value)
    assert ours.upper_bound == pytest.approx(theirs.upper_bound)
    assert ours.largest_gap.time == pytest.approx(theirs.largest_gap.time + 20)
    np.testing.assert_allclose(ours.probabilities, theirs.probabilities)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tau": 120}, "past the follow-up of group '0', which ends at 90. Choose a --tau"),
        (
            {"method": "probability", "entry": "late"},
            "not take delayed entry.*--method nonparametric",
        ),
        ({"method": "tost", "distance": "mean"}, "not take --distance"),
        ({"cause": 7}, "not a cause"),
        ({"landmark": 90}, "before tau"),
        ({"margins": [[0.1, 0.2]]}, "2 entries for 3 causes"),
        ({"entry": "after"}, "not after 'after'"),
        ({"check_level": True, "weights": "after"}, "--check-level does not go with --weights"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        run(DATA.assign(late=DATA.time / 2, after=DATA.time), **options)


def test_thin_risk_sets_name_the_time_and_a_remedy_that_works():
    late = DATA.assign(entry=np.minimum(DATA.time / 2, 3 + DATA.index % 30))
    with pytest.warns(AssumptionWarning, match=r"nobody at risk at time .* --landmark \d"):
        assert not run(late, entry="entry", margins=0.9).tests[0].rejected
    assert run(late, entry="entry", landmark=5, margins=0.9).tests[0].rejected
    fading = DATA.assign(time=DATA.time.where(DATA.index % 150 == 0, DATA.time.clip(upper=60)))
    fading.loc[[0, 300], ["time", "event"]] = 90, 0
    with pytest.warns(AssumptionWarning, match=r"only \d at risk .* --tau 60 or less"):
        assert run(fading).upper_bound is None
    assert run(fading, tau=60).upper_bound < 0.2


def test_numbers_at_risk_in_the_figure():
    figure = equirisk.plot_analysis(run(margins=0.1, time_unit="days", cause_labels={1: "relapse"}))
    curves, at_risk, difference = figure.axes[0], figure.axes[3], figure.axes[6]
    expected = [
        str((g.time >= t).sum()) for _, g in DATA.groupby("group") for t in range(0, 91, 30)
    ]
    assert difference.get_xticks().tolist() == [0, 30, 60, 90]
    assert [t.get_text() for t in at_risk.texts if t.get_text() in expected] == expected
    assert (curves.get_title(), difference.get_xlabel()) == ("relapse", "Time (days)")


def test_a_study_counts_untestable_replicates_and_says_why_it_redraws(client, tmp_path):
    study = small_study(censoring=["adm(90)", "adm(80)"], methods={"probability": {"margin": 0.2}})
    equirisk.run_study(study, client=client, output=tmp_path / "r.nc")
    both = study.replace(methods={"probability": {"margin": 0.2}, "nonparametric": {"margin": 0.2}})
    with pytest.raises(InputError, match="now draws patients"):
        equirisk.run_study(both, client=client, output=tmp_path / "r.nc")
    result = equirisk.run_study(both, client=client, output=tmp_path / "r.nc", overwrite=True)
    assert result.untestable.sum(["scenario", "sample_size"]).values.tolist() == [[0, 0], [0, 160]]
    assert not result.rejected[:, :, 1, 1].any()
    assert "[40 untestable]" in equirisk.summary_table(result)
    alone = equirisk.run_study(study.replace(data="patients"), client=client)
    np.testing.assert_array_equal(alone.p_value[:, :, :, 0], result.p_value[:, :, :, 0])


@pytest.mark.filterwarnings("ignore:The pilot has few events:equirisk.AssumptionWarning")
def test_a_plan_from_pilot_data_against_resampled_patients(client):
    pilot = simulated_patients(n=150, ends=(90, 90))
    columns = {"time": "time", "event": "event", "group": "group"}
    question = {"tau": 90, "margin": 0.2, "method": "nonparametric", "distance": "end"}
    plan = equirisk.plan(
        pilot=pilot, **columns, **question, sample_size=120, replicates=4000, client=client
    )
    assert plan.true_distance == pytest.approx(run(pilot, distance="end").statistic)
    rng, shares = np.random.default_rng(1), pd.crosstab(pilot.group, pilot.event).values / 150
    rejected = [
        all(
            oracles.score_statistic(x, 120, y, 120, 0.2) < -1.6449
            for a, b in zip(*rng.multinomial(120, shares)[:, 1:], strict=True)
            for x, y in ((a, b), (b, a))
        )
        for _ in range(2000)
    ]
    assert 0.2 < plan.power < 0.95
    assert_same_rate(plan.power, 4000, np.mean(rejected), 2000)
