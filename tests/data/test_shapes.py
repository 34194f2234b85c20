"""The files in shapes/ all hold the 120 simulated patients of reference.csv."""

import json
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import equirisk
from equirisk import InputError

pytestmark = pytest.mark.filterwarnings("ignore::equirisk.AssumptionWarning")

SHAPES = Path(__file__).with_name("shapes")
USUAL = "--time days --event status --group arm"
DATES = "--start entered --end left --event status --group arm"
ADTTE = "--time AVAL --event EVNTDESC --group TRT01P"
INTERVALS = "--time tstop --event status --group arm"
COLUMNS = {"time": "days", "event": "status", "group": "arm"}


@pytest.fixture
def run(cli):
    def test(name, options, code=0):
        settings = "--tau 90 --margin 0.18 --seed 1 --bootstrap 200 --json"
        if "--method" not in options:
            settings += " --method probability"
        done = cli("test", SHAPES / name, *shlex.split(f"{options} {settings}"), code=code)
        return done.err if code else json.loads(done.out)

    return test


def assert_same(answer):
    assert [(g["n"], g["exposure"]) for g in answer["groups"]] == [(60, 6416), (60, 6653)]
    assert answer["statistic"] == pytest.approx(0.0522452, abs=5e-8)
    assert answer["censoring"] == "adm(180)"


@pytest.mark.parametrize(
    ("name", "options", "said"),
    [
        ("reference.csv", USUAL, ""),
        ("adtte_two_params.xpt", f"{ADTTE} --censored ONGOING --where PARAMCD=FIRST", "120 rows"),
        ("adtte_two_params.xpt", f"{ADTTE} --where paramcd=FIRST", "CNSR > 0"),
        ("start_stop_rows.csv", f"{INTERVALS} --id id --entry tstart", "into 120 patients"),
        ("indicator_per_cause.csv", "--time days --event relapse --event death --group arm", ""),
        (
            "time_per_cause.csv",
            "--time relapse_day --event relapse --time death_day --event death --group arm",
            "",
        ),
        ("hidden_rows.xlsx", USUAL, "40 rows are hidden"),
        ("summer_time.csv", DATES, ""),
        ("duration.rds", USUAL, "Time is in days"),
        ("blank_is_censored.csv", f"{USUAL} --censored ''", "(blank)"),
        ("wrapped_header.csv", USUAL, ""),
        ("td_display_format.dta", DATES, ""),
        ("cp1252_label.xpt", USUAL, ""),
        ("surv_column.rds", USUAL, ""),
        ("infinite_date.rds", USUAL, ""),
        ("with_table.RData", USUAL, ""),
        ("value_labels.rds", f"{USUAL} --censored censored", "relapse"),
        ("escaped_quotes.txt", USUAL, ""),
        ("portable.por", USUAL, ""),
        ("two_members.xpt", f"{USUAL} --table DATASET", ""),
        ("none_is_censored.csv", f"{USUAL} --censored none", ""),
    ],
)
def test_files_that_give_the_reference(run, name, options, said):
    answer = run(name, options)
    assert_same(answer)
    assert said in json.dumps(answer)
    assert answer["warnings"] == run("reference.csv", USUAL)["warnings"] == []


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("adtte_two_params.xpt", f"{ADTTE} --censored ONGOING", "--where PARAMCD=FIRST"),
        ("start_stop_rows.csv", INTERVALS, "--id id --entry tstart"),
        ("start_stop_rows.csv", f"{INTERVALS} --entry tstart", "--id id."),
        ("start_stop_rows.csv", f"{INTERVALS} --id id", "--entry"),
        ("ditto_marks.csv", USUAL, "Lines 6 to 21"),
        ("adtte_cnsr.csv", "--time AVAL --event CNSR --group TRT01P", "--censored 1"),
        ("missing_marks.csv", USUAL, "'status' in lines 5, 10, 13, 22, 32"),
        ("user_missing.rds", USUAL, "'days' in row 6; 'status' in rows 4, 9"),
        ("open_end_9999.csv", DATES, "9999-12-31"),
        ("two_members.xpt", USUAL, "holds two data sets"),
        ("surv_column.rds", "--time y --event status --group arm", "not a plain vector"),
        ("reference.csv", f"{USUAL} --group id", "--group is given twice"),
        ("reference.csv", f"{USUAL} --time id", "once for each --event"),
        ("reference.csv", f"{USUAL} --where arm=C", "values seen are 'A', 'B'"),
    ],
)
def test_files_that_are_refused(run, name, options, words):
    assert words in run(name, options, code=2)


def test_cnsr_with_its_code(run):
    answer = run("adtte_cnsr.csv", "--time AVAL --event CNSR --group TRT01P --censored 1")
    reference = run("reference.csv", USUAL)
    assert [g["events"] for g in answer["groups"]] == [
        [sum(g["events"])] for g in reference["groups"]
    ]


@pytest.mark.parametrize("name", ["blank_is_censored.csv", "none_is_censored.csv"])
def test_no_hint_leads_to_dropping_the_censored(run, name):
    for options in (USUAL, f"{USUAL} --none-censored"):
        message = run(name, options, code=2)
        assert '--censored ""' in message
        assert "--none-censored" not in message
        assert "--drop-incomplete" not in message
    forced = run(name, f"{USUAL} --none-censored --drop-incomplete")
    assert any('--censored ""' in caveat for caveat in forced["verdict"]["caveats"])


def test_columns_that_change_what_rows_mean(run):
    assert "--count count" in run("frequency_column.csv", USUAL)["warnings"][0]
    counted = run("frequency_column.csv", f"{USUAL} --count count")
    reference = pd.read_csv(SHAPES / "reference.csv")
    monthly = (np.ceil(reference.days / 30) * 30).groupby(reference.arm).sum().tolist()
    assert [(g["n"], g["exposure"]) for g in counted["groups"]] == [(60, t) for t in monthly]
    stset = "--time _t --event status --group arm"
    (doubt,) = (w for w in run("stset.dta", stset)["warnings"] if "_t0" in w)
    assert "--entry _t0" in doubt
    assert "--where _st=1" in doubt
    used = run(
        "stset.dta", f"{stset} --entry _t0 --where _st=1 --method nonparametric --landmark 20"
    )
    assert not any("_t0" in doubt for doubt in used["warnings"])


def test_data_frames_as_pandas_reads_them():
    stata = pd.read_stata(SHAPES / "extended_missing.dta", convert_missing=True)
    with pytest.raises(InputError, match="Values are missing"):
        equirisk.analyze(stata, **COLUMNS, tau=90)
    ours = equirisk.analyze(stata, **COLUMNS, tau=90, margins=0.2, drop_incomplete=True)
    assert (
        ours.dropped_rows == pd.read_stata(SHAPES / "extended_missing.dta").isna().any(axis=1).sum()
    )
    assert ours.causes == ("1", "2")
    bare = pd.read_csv(SHAPES / "reference.csv", header=None, skiprows=1)
    assert_same(equirisk.analyze(bare, time=1, group=2, event=3, tau=90, margins=0.2).to_dict())
