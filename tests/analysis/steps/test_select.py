"""What is analysed where options meet: weights, a landmark, confounders, states and arms."""

import json

import numpy as np
import pandas as pd
import pytest

import equirisk
from equirisk import InputError

from support import PROJECT, run_r, simulated_patients

pytestmark = pytest.mark.filterwarnings("ignore::equirisk.AssumptionWarning")
LAYOUTS = PROJECT / "tests" / "data" / "layouts"
COLUMNS = {"time": "time", "event": "event", "group": "group"}
STAYS = "--id id --entry tstart --time tstop --group arm --json".split()


def run(data, **options):
    return equirisk.analyze(data, **COLUMNS, **{"tau": 90, "margins": 0.2, "rng": 1, **options})


def test_each_row_has_its_own_weight(cli):
    file = LAYOUTS / "weights_change_over_time.csv"
    answer = json.loads(cli("test", file, *STAYS, "--event=status", "--weights=w", "--tau=90").out)
    assert answer["statistic"] == pytest.approx(0.1642, abs=5e-5)
    assert any("Each row has its own weight" in note for note in answer["notes"])


def test_an_event_in_a_row_without_length_keeps_the_weight_before_it():
    data = simulated_patients(n=60, ends=(90, 90)).assign(id=lambda d: d.index, entry=0.0)
    data["w"] = 1 + data.id % 3
    split = pd.concat([data.assign(event=0), data.assign(entry=data.time, w=9)])
    ours, whole = (run(table, id="id", entry="entry", weights="w") for table in (split, data))
    assert ours.upper_bound == pytest.approx(whole.upper_bound)


def test_several_starting_states(cli):
    states = ["--multi-state", "--event=state", "--censored=censor", "--from=istate", "--tau=30"]
    command = ["test", LAYOUTS / "several_starting_states.csv", *STAYS, *states]
    answer = json.loads(cli(*command).out)
    assert answer["statistic"] == pytest.approx(0.46, abs=5e-3)
    assert "a difference at the start counts" in " ".join(answer["notes"])
    assert "Leave out --initial" in cli(*command, "--initial=ward", code=2).err


@pytest.mark.parametrize("start", ["well", "none"])
def test_one_starting_state_is_not_compared_with_or_without_a_column_of_states(start):
    data = simulated_patients(n=60, ends=(90, 90)).assign(id=lambda d: d.index, now=start)
    data["event"] = data.event.replace(0, "none")
    options = {"multi_state": True, "id": "id", "censored": "none"}
    plain, told = run(data, **options), run(data, **options, from_="now", initial=start)
    assert (told.causes, told.upper_bound) == (plain.causes, plain.upper_bound)
    assert told.transitions[0].origin == start


def test_a_state_that_the_row_before_did_not_lead_to():
    data = pd.read_csv(LAYOUTS / "several_starting_states.csv")
    second_row = data.index[data.id.duplicated()][0]
    data.loc[second_row, "istate"] = "elsewhere"
    columns = {"id": "id", "entry": "tstart", "time": "tstop", "event": "state", "group": "arm"}
    with pytest.raises(
        InputError, match=f"Patient {data.id[second_row]} is in a state, by 'istate'"
    ):
        equirisk.analyze(
            data, **columns, censored="censor", multi_state=True, from_="istate", tau=30
        )


@pytest.mark.parametrize(
    "options",
    [{}, {"weights": "one"}, {"weights": "w"}, {"multi_state": True, "id": "id"}, {"adjust": "w"}],
    ids=str,
)
def test_a_tau_past_follow_up_is_refused_however_few_are_left(options):
    time = np.append(np.linspace(1, 60, 97), [70] * 3)
    group = pd.DataFrame(
        {"time": time, "event": (time < 70) * 1, "one": 1, "w": 1 + np.arange(100) % 2}
    )
    data = pd.concat([group.assign(group=g) for g in (1, 2)], ignore_index=True).assign(
        id=range(200)
    )
    with pytest.raises(
        InputError, match="tau = 900 lies past the follow-up of group '1', which ends at 70"
    ):
        run(data, tau=900, method="nonparametric", **options)
    assert run(data, tau=70, method="nonparametric", **options).verdict.finding == "shown"


@pytest.mark.parametrize("options", [{}, {"multi_state": True}], ids=str)
def test_a_confounder_keeps_its_baseline_value_after_a_landmark(options):
    data = simulated_patients(n=100, ends=(90, 90)).assign(id=lambda d: d.index, entry=0.0)
    data["x"] = data.id % 7 + data.group
    changed = data.assign(entry=data.time / 8, x=data.id % 5)
    split = pd.concat([data.assign(time=data.time / 8, event=0), changed])
    question = {"id": "id", "entry": "entry", "adjust": "x", "landmark": 20, **options}
    ours = run(split, **question)
    assert ours.upper_bound == pytest.approx(run(data, **question).upper_bound)
    assert "The value in each patient's first row is used" in " ".join(ours.notes)


def test_all_arms_are_weighted_to_one_population(tmp_path):
    data = simulated_patients(n=300, ends=(90, 90)).assign(group=list("abc") * 200)
    shift = data.group.map({"a": 0, "b": 0.3, "c": 0.8})
    data["x"] = np.random.default_rng(1).normal(shift - data.time / 90)
    data.to_csv(tmp_path / "d.csv")
    script = """d <- read.csv("d.csv"); d$group <- factor(d$group)
    long <- merge(d, list(arm = levels(d$group)))
    long$b <- 1 * (long$arm == "b"); long$c <- 1 * (long$arm == "c"); library(survival)
    fit <- clogit(I(arm == group) ~ b + c + b:x + c:x + strata(X), long,
                  eps = 1e-12, toler.chol = 1e-13)
    odds <- exp(cbind(0, cbind(1, d$x) %*% matrix(coef(fit), 2, byrow = TRUE)))
    cat(format(rowSums(odds) / odds[cbind(seq_len(nrow(d)), d$group)], digits = 15))"""
    data["w"] = np.array(run_r(script, ["survival"], cwd=tmp_path).split(), float)
    ours, theirs = run(data, all_pairs=True, adjust="x"), run(data, all_pairs=True, weights="w")
    for mine, other in zip(ours.comparisons, theirs.comparisons, strict=True):
        assert mine.upper_bound == pytest.approx(other.upper_bound, rel=1e-6)
    with_b, with_c, _ = ours.comparisons
    np.testing.assert_allclose(with_b.probabilities[0], with_c.probabilities[0])


def test_sampling_weights_stay_in_the_propensity_weights():
    data = simulated_patients(n=100, ends=(90, 90)).assign(site=["a", "b", "b", "b", "a"] * 40)
    data["w"] = 1 + 3 * (data.event == 1)
    totals = data.groupby("site").w.transform("sum") / data.groupby(["site", "group"]).w.transform(
        "sum"
    )
    by_hand = run(data.assign(w=data.w * totals), weights="w")
    assert run(data, weights="w", adjust="site").upper_bound == pytest.approx(by_hand.upper_bound)


@pytest.mark.parametrize(
    "options", [{"method": "nonparametric"}, {"weights": "w"}, {"method": "tost"}], ids=str
)
def test_entry_at_the_landmark_is_not_late(options):
    data = (
        simulated_patients(n=100, ends=(90, 90))
        .query("time > 20")
        .assign(w=lambda d: 1 + d.index % 2)
    )
    ours = run(data.assign(entry=20), entry="entry", landmark=20, **options)
    assert ours.tests[0].p_value == run(data, landmark=20, **options).tests[0].p_value < 1
    assert ours.aalen_johansen.at_risk(np.array([20.0]))[:, 0].tolist() == [
        g.n for g in ours.groups
    ]


def test_a_landmark_says_that_the_clock_restarts_and_keeps_the_breaks_where_they_are():
    ours = run(
        simulated_patients(),
        model="piecewise",
        breaks=[10, 40],
        landmark=15,
        bootstrap=20,
        censored=[],
    )
    text = " ".join(repr(ours).split())
    assert "its time 0 is time 15" in text
    assert "have no effect: 10." in text
    assert "piecewise(breaks 40," in text


def entering_in_any_state():
    """Half of group 1 is in state A, and a fifth of group 2; all enter between times 1 and 10."""
    number = np.arange(1000)
    in_a = number % 10 < np.where(number < 500, 5, 2)
    state = np.where(in_a, "A", np.where(number % 2, "B", "C"))
    event = np.where(number % 100 == 7, "dead", "censored")
    columns = {"id": number, "entry": 1.0 + number % 9, "time": 20 + number % 80, "now": state}
    return pd.DataFrame({**columns, "event": event, "group": 1 + (number >= 500)})


def test_one_patient_followed_from_time_0_does_not_take_a_state_out_of_the_comparison():
    data = entering_in_any_state()
    data.loc[0, "entry"] = 0
    options = {"multi_state": True, "id": "id", "entry": "entry", "from_": "now", "landmark": 10}
    ours = run(data, **options, censored="censored", tau=50, margins=0.25)
    assert (ours.largest_gap.cause, ours.verdict.finding) == ("A", "not shown")
    told = run(data, **options, censored="censored", tau=50, margins=0.25, initial="A")
    assert "the probability of each state other than 'A' differs" in told.verdict.text


def test_the_models_beside_a_nonparametric_test_say_that_their_clock_restarts():
    data = simulated_patients(ends=(90, 90))
    ours = run(data, method="nonparametric", landmark=15, compare_models=True)
    assert "its time 0 is time 15" in ours.notes[-1]


def test_a_slip_in_the_column_of_states_is_pointed_out():
    data = entering_in_any_state()
    data.loc[0, "now"] = "A."
    options = {"multi_state": True, "id": "id", "censored": "censored", "tau": 50}
    assert "'A', 'A.' of 'now' look alike" in run(data, **options, from_="now").warnings[0]
    with pytest.raises(InputError, match="must name the column"):
        run(data, **options, from_="")
