"""The verdict must agree with the evidence beside it."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

import equirisk
from equirisk import AssumptionWarning, GroupSummary
from equirisk.analysis.checks._constant_hazards import check_constant_hazards
from equirisk.core._cohort import Cohort

import oracles
from support import MONTE_CARLO_Z, RATES, run_r, simulated_patients

pytestmark = pytest.mark.filterwarnings("ignore::equirisk.AssumptionWarning")

NOISY = "test --n 40 40 --counts 8,6 8,6 --exposure 3000 3030 --censoring adm(90) --tau 90 --seed 1"


def lead(out):
    return " ".join(out.split("\n\n")[0].split())


def assert_doubtful(cli, command, caveat):
    out = cli(*command.split(), "--report", "r.html", "--plot", "f.svg").out
    answer = json.loads(cli(*command.split(), "--json").out)
    assert answer["tests"][0]["rejected"]
    assert answer["verdict"]["finding"] == "doubtful"
    assert all("--method" in text for text in answer["verdict"]["caveats"])
    assert re.search(f"^Similarity within .* is not established.*Caveat: .*{caveat}", lead(out))
    page, figure = Path("r.html").read_text(), Path("f.svg").read_text()
    for text in (out, page, figure, json.dumps(answer)):
        assert "is not established" in text
        assert "Similarity is shown" not in text
        assert "by less than" not in text
    assert page.index("Caveat:") < page.index("<nav>")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("data", "options"),
    [
        (
            "transplant",
            "futime --event event --censored censored --group abo --groups A O --tau 365 "
            "--follow-up 365 --margin 0.34",
        ),
        ("pbc", "time --event status --group trt --drop-incomplete --tau 1826 --margin 0.05"),
    ],
)
def test_an_aalen_johansen_gap_that_reaches_the_margin(cli, data, options):
    run_r(f'write.csv(survival::{data}, "d.csv")', ["survival"])
    assert_doubtful(
        cli, f"test d.csv --seed 1 --time {options}", "Aalen-Johansen curves .* reaches"
    )


@pytest.mark.parametrize(("margin", "caveat"), [(0.01, "luck"), (0.001, "not below it")])
def test_a_margin_below_the_noise(cli, margin, caveat):
    assert_doubtful(cli, f"{NOISY} --margin {margin}", caveat)


def test_unequal_margins_are_named_by_cause(cli):
    counts = "test --n 900 900 --counts 200,20 90,22 --exposure 60000 62000 --tau 90 --seed 1"
    out = cli(*counts.split(), "--method", "per_cause", "--margin", "0.004,0.001").out
    assert "by less than 0.004 for '1', 0.001 for '2'" in lead(out)


def test_one_test_warns_as_the_whole_analysis_does():
    groups = GroupSummary(60, [9, 2], 3000), GroupSummary(60, [8, 6], 3050)
    options = {"tau": 90, "censoring": "adm(60)", "rng": 1, "bootstrap": 200}
    with pytest.warns(AssumptionWarning) as caught:
        equirisk.similarity_test(*groups, margin=0.3, **options)
    whole = equirisk.analyze_summaries(*groups, margins=0.3, **options)
    assert tuple(str(warning.message) for warning in caught) == whole.warnings
    assert re.search("fewer than 5.*beyond the follow-up", " ".join(whole.warnings))


def test_no_caveat_recommends_tost_or_an_option_that_is_given(cli):
    assert "tost" not in cli(*NOISY.split()).out
    data = simulated_patients(n=3000, ends=(200, 200)).eval("time = 90 * (time / 90) ** 2")
    columns = {"time": "time", "event": "event", "group": "group"}
    (misfit,) = equirisk.analyze(
        data, **columns, tau=90, follow_up=90, margins=0.06, rng=1
    ).warnings
    assert "not constant" in misfit
    assert "--follow-up" not in misfit


def test_a_p_value_below_alpha_that_does_not_reject_is_explained():
    groups = GroupSummary(213, [17, 18, 6], 17121), GroupSummary(482, [29, 60, 31], 36489)
    tests = equirisk.analyze_summaries(
        *groups, tau=90, margins=np.linspace(0.07, 0.08, 120), bootstrap=999, rng=1
    ).tests
    close = [test for test in tests if test.p_value == 49 / 999]
    assert close
    assert all(not test.rejected and "floor(alpha B) = 49" in test.conclusion for test in close)


@pytest.mark.parametrize("rounded", [np.floor, np.round, np.ceil, lambda t: np.floor(t) + 0.5])
@pytest.mark.parametrize(("dropout", "end"), [(0, 360), (0.002, np.inf)])
def test_times_in_whole_months_raise_no_false_alarm(rounded, dropout, end):
    rng, alarms = np.random.default_rng(3), []
    for _ in range(200):
        drawn = [oracles.patients(rng, 500, RATES, dropout, end) for _ in range(2)]
        groups = [Cohort.of("g", rounded(time / 30), cause) for time, cause in drawn]
        alarms.append(
            check_constant_hazards(groups, "abc", np.array([RATES] * 2) * 30, 6).p_value < 0.05
        )
    assert np.mean(alarms) < 0.05 + MONTE_CARLO_Z * np.sqrt(0.05 * 0.95 / 200)


def test_an_early_peak_is_still_seen_in_completed_months():
    data = simulated_patients(n=500, ends=(360, 360))
    months = np.floor(12 * (data.time / 360) ** 1.6)
    groups = [
        Cohort.of("g", months[data.group == g].values, data.event[data.group == g].values)
        for g in (0, 1)
    ]
    assert check_constant_hazards(groups, "abc", np.array([RATES] * 2) * 30, 6).p_value < 1e-6


def test_a_one_sided_answer_says_what_it_is_about(cli):
    counts = "test --n 500 500 --counts 150,20 50,20 --exposure 37000 42000 --tau 90 --seed 1"
    command = [*counts.split(), "--bootstrap=200", "--one-sided", "--cause=1"]
    assert "With --distance end it can fall below 0" in lead(cli(*command, "--margin=0.02").out)
    assert "is shown" in lead(cli(*command, "--margin=0.02", "--distance=end").out)
    answer = json.loads(cli(*command, "--distance=end", "--json").out)
    assert answer["smallest_margin"] < 1e-4
    assert "in '2' the probability of cause '1' is higher by" in answer["verdict"]["text"]
