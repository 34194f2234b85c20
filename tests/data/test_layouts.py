"""The files in layouts/ hold made-up patients. Gaps are by `survfit` and `glm`, or by hand."""

import json
import re
import shlex
from pathlib import Path

import pandas as pd
import pytest

import equirisk

pytestmark = pytest.mark.filterwarnings("ignore::equirisk.AssumptionWarning")

LAYOUTS = Path(__file__).with_name("layouts")
USUAL = "--time days --event status --group arm --tau 90"
MATCHED = "--time days --event status --group treat --weights weights --tau 90"
STATES = "--multi-state --id id --censored censor --group arm --event state"
STAYS = f"{STATES} --entry tstart --time tstop"
LONG = "--multi-state --id id --entry Tstart --time Tstop --event to --group arm --tau 90"


@pytest.fixture
def answer(cli):
    def run(file, options):
        return json.loads(cli("test", LAYOUTS / file, *shlex.split(options), "--json").out)

    return lambda file, options: run(file, f"{options} --method nonparametric")


@pytest.fixture
def refusal(cli):
    return lambda file, options: cli("test", LAYOUTS / file, *shlex.split(options), code=2).err


def advised(message, *flags):
    """The options with their values, just as the message spells them."""
    found = [re.search(rf"{flag} ('[^']+'|\S+?)(?=[.;,]?(\s|$))", message) for flag in flags]
    return " ".join(option[0] for option in found)


def gap(value):
    return pytest.approx(value, abs=5e-5)


@pytest.mark.parametrize(
    ("file", "options", "right", "note"),
    [
        ("single_precision_times.dta", "--time t --event e --group g --tau 0.3", 0.2, ""),
        (
            "weights_change_over_time.csv",
            "--id id --entry tstart --time tstop --event status --group arm --weights w --tau 90",
            0.1642,
            "Each row has its own weight",
        ),
        (
            "category_called_none.csv",
            f"{USUAL} --adjust comorbidity --adjust age --drop-incomplete",
            0.1977,
            "'None' in 'comorbidity' is taken as a category.*Dropped 3 incomplete",
        ),
        ("covariate_on_first_row.csv", f"{STAYS} --adjust age --tau 90", 0.2059, "one value holds"),
        ("zero_weights.csv", MATCHED, 0.125, "Left out 131 rows with a weight of 0"),
        (
            "wide_illness_death.csv",
            "--multi-state --time ill_day --event ill --time death_day --event dead --group arm "
            "--tau 90",
            0.17,
            "",
        ),
        (
            "panel_with_baseline_row.csv",
            "--multi-state --id id --time day --event state --none-censored --initial 1 "
            "--group arm --tau 90",
            0.1361,
            "A move is dated at the visit",
        ),
        (
            "two_states_on_one_day.csv",
            f"{STATES} --entry t0 --time t1 --tau 90",
            0.1,
            "the later one's state holds",
        ),
        (
            "index_date_on_every_row.csv",
            f"{STATES} --start index_date --end event_date --tau 90",
            0.1031,
            "each later stay begins where",
        ),
        (
            "categories_mostly_digits.csv",
            f"{USUAL} --adjust prior_lines",
            0.0609,
            "so they are cat",
        ),
        ("date_as_confounder.csv", f"{USUAL} --adjust diagnosed", 0.1235, "a number of days"),
    ],
    ids=lambda value: value if str(value).endswith((".csv", ".dta")) else "",
)
def test_a_file_is_read_as_it_comes(answer, file, options, right, note):
    ours = answer(file, options)
    assert ours["statistic"] == gap(right)
    assert re.search(note, " ".join(ours["notes"]))
    assert not ours["warnings"]


@pytest.mark.parametrize(
    ("file", "options", "flags", "right"),
    [
        ("several_starting_states.csv", f"{STAYS} --tau 30", ["--from"], 0.46),
        ("msprep_long.csv", LONG, ["--from", "--status"], 0.16),
    ],
    ids=["starting states", "long form"],
)
def test_the_refusal_names_the_columns_that_give_the_right_gap(
    answer, refusal, file, options, flags, right
):
    advice = advised(refusal(file, options), *flags)
    assert answer(file, f"{options} {advice}")["statistic"] == gap(right)


def test_the_long_form_cannot_be_cut_to_the_transitions_that_happened(refusal):
    message = refusal("msprep_long.csv", f"{LONG} --where status=1")
    assert "leave out the --where on it, which loses the censored" in message


def of_frame(frame, **options):
    columns = {"time": "days", "event": "status", "group": "arm", "tau": 90}
    return equirisk.analyze(frame, **{**columns, "method": "nonparametric", **options})


def test_stacked_imputations_are_tested_one_by_one(answer, refusal):
    file, options = "stacked_imputations.csv", f"{USUAL} --adjust age"
    message = refusal(file, options)
    assert "5 imputations" in message
    ours = answer(file, f"{options} {advised(message, '--where')}")
    first = pd.read_csv(LAYOUTS / file).query("`.imp` == 1").drop(columns=".imp")
    assert sum(group["n"] for group in ours["groups"]) == 58
    assert ours["upper_bound"] == of_frame(first, adjust="age").upper_bound
    assert "only if it is shown in each of them" in ours["warnings"][0]


def test_durations_are_refused_until_they_are_added_up(answer, refusal, tmp_path):
    file, options = "durations_of_stays.csv", f"{STATES} --tau 50 --time"
    assert "look like durations" in refusal(file, f"{options} days_in_state")
    stays = pd.read_csv(LAYOUTS / file)
    stays["day"] = stays.groupby("id").days_in_state.cumsum()
    stays.to_csv(tmp_path / file)
    advice = advised(refusal(tmp_path / file, f"{options} days_in_state"), "--time")
    ours = answer(tmp_path / file, f"{STATES} --tau 50 {advice}")

    # Nobody is censored by day 50, so a probability is the share of patients in that state.
    assert stays.query("state == 'censor'").day.min() >= 50
    gaps = []
    for day in range(51):
        state = stays[(stays.day <= day) & (stays.state != "censor")].groupby(["arm", "id"]).state
        counts = state.last().groupby("arm").value_counts().unstack().reindex(["A", "B"]).fillna(0)
        shares = counts.div(stays.groupby("arm").id.nunique(), axis=0)
        gaps += shares.diff().iloc[-1].abs().tolist()
    assert ours["statistic"] == pytest.approx(max(gaps))


def test_codes_of_sites_get_a_caveat_that_leads_to_categories(answer):
    as_a_line = answer("site_as_number.csv", f"{USUAL} --adjust SITEID")
    assert as_a_line["statistic"] == gap(0.1177)
    (caveat,) = as_a_line["warnings"]
    ours = answer("site_as_number.csv", f"{USUAL} {advised(caveat, '--adjust')}")
    assert (ours["statistic"], ours["warnings"]) == (gap(0.2224), [])


def test_an_age_of_999_is_missing(answer, refusal):
    file, options = "missing_code_in_confounder.csv", f"{USUAL} --adjust age"
    message = refusal(file, options)
    assert "'999' counts as missing" in message
    assert "--drop-incomplete" in message
    table = pd.read_csv(LAYOUTS / file)
    ours = answer(file, f"{options} --drop-incomplete")
    assert ours["statistic"] == of_frame(table[table.age < 999], adjust="age").statistic
    lost = table[table.age == 999].groupby("arm").status
    for arm, status in lost:
        losses = f"group {arm!r} loses {len(status)} patient(s) with {(status > 0).sum()} event(s)"
        assert any(n.startswith("For want of 'age'") and losses in n for n in ours["notes"])
    kept = answer(file, f"{options} {re.search(r'--keep-label [0-9]+', message)[0]}")
    assert kept["dropped_rows"] == 0 < ours["dropped_rows"]


def test_labels_of_a_confounder_that_differ_in_case(answer):
    (caveat,) = answer("confounder_labels_alike.csv", f"{USUAL} --adjust severity")["warnings"]
    assert "'Severe', 'severe' of 'severity' look alike" in caveat


def test_reused_controls_are_doubtful_until_they_are_clustered(answer, tmp_path):
    file = "matched_with_replacement.csv"
    copies = answer(file, f"{MATCHED} --margin 0.25")
    assert copies["verdict"]["finding"] == "doubtful"
    assert advised(copies["warnings"][0], "--clustered-by") == "--clustered-by id"
    ours = answer(file, f"{MATCHED} --margin 0.25 --clustered-by id")
    assert (ours["statistic"], ours["verdict"]["finding"]) == (gap(0.125), "not shown")
    rows = pd.read_csv(LAYOUTS / file).groupby(["id", "treat", "days", "status"]).weights.sum()
    rows.to_csv(tmp_path / file)
    one_row_each = answer(tmp_path / file, f"{MATCHED} --margin 0.25")
    assert one_row_each["upper_bound"] == pytest.approx(0.36, abs=0.005)
    # One further event is that of a typical cluster here, and of the heaviest patient there.
    assert copies["upper_bound"] + 0.1 < ours["upper_bound"] < one_row_each["upper_bound"]
    assert ours["warnings"] == []


def test_a_category_that_one_group_lacks_is_named_with_its_condition(answer, refusal):
    file, options = (
        "category_in_one_group.csv",
        f"{USUAL} --adjust age --adjust sex --adjust region",
    )
    message = refusal(file, options)
    assert "region = island" in message
    ours = answer(file, f"{options} {advised(message, '--where')}")
    mainland = pd.read_csv(LAYOUTS / file).query("region != 'island'")
    assert ours["statistic"] == of_frame(mainland, adjust=["age", "sex", "region"]).statistic


def test_a_weibull_shape_beyond_the_limit_is_refused(cli, answer, refusal):
    file, options = "steep_weibull.csv", "--time time --event status --group arm --tau 40"
    message = refusal(file, f"{options} --method calibrated --model weibull --margin 0.15")
    assert "Weibull shape of cause '1' in group 'A' lies beyond 30" in message
    assert advised(message, "--method") == "--method nonparametric"
    ours = answer(file, f"{options} --compare-models")
    assert "weibull" not in [fit["model"] for fit in ours["models"]]
    assert any("lies beyond 30" in note for note in ours["notes"])


def test_reused_controls_under_an_identifier_of_any_name():
    table = pd.read_csv(LAYOUTS / "matched_with_replacement.csv").rename(columns={"id": "unit"})
    ours = of_frame(table, group="treat", weights="weights", margins=0.25)
    assert ours.verdict.finding == "doubtful"
    assert ours.warnings[0].startswith("'unit' repeats in 35 rows")


def test_one_transition_of_the_long_form_has_a_row_for_each_stay(answer):
    options = "--id id --entry Tstart --time Tstop --group arm --tau 90 --where to=3 --event"
    for events in ("status", "to --status status"):
        ours = answer("msprep_long.csv", f"{options} {events}")
        assert (ours["statistic"], ours["warnings"]) == (gap(0.1), [])


def test_an_infarction_is_no_imputation():
    table = pd.DataFrame({"days": [*range(1, 7), *[90] * 94, *range(11, 17), *[90] * 94]})
    table = table.assign(status=table.days < 90, arm=[0, 1] * 100, mi=[1] * 100 + [2] * 100)
    assert not of_frame(table).warnings


def test_weights_of_0_that_go_with_the_outcome_get_a_caveat():
    table = pd.read_csv(LAYOUTS / "site_as_number.csv")
    is_chosen = (table.arm == table.arm[0]) & (table.index % 2 == 0)
    assert of_frame(table.assign(w=1 - is_chosen), weights="w").warnings == ()
    without_reply = table.assign(w=1 - is_chosen, status=table.status.mask(is_chosen))
    assert of_frame(without_reply, weights="w").warnings == ()
    by_outcome = table.assign(w=1 - (is_chosen & (table.status == 1)))
    (caveat,) = of_frame(by_outcome, weights="w").warnings
    assert "of the rows with a weight of 0" in caveat


@pytest.mark.parametrize("code", [0, 2])
def test_the_long_form_has_no_code_for_lost(refusal, code):
    options = "--multi-state --id id --entry Tstart --time Tstop --from from --event to --group arm"
    message = refusal(
        "msprep_long.csv", f"{options} --tau 90 --status status --one-sided --lost {code}"
    )
    assert "leave it out" in message
