import json

import numpy as np
import pandas as pd
import pytest

import equirisk
from equirisk import AssumptionWarning, InputError

from support import simulated_patients

COLUMNS = {"time": "time", "event": "event", "group": "group"}
FLAGS = "--time time --event event --group group --tau 90 --seed 1 --margin 0.2 --json".split()


@pytest.fixture
def table():
    table = simulated_patients(n=200, ends=(90, 90))
    row = np.arange(len(table))
    return table.assign(
        nodes=np.where(row % 50 == 0, np.nan, row % 7),
        dose=(row % 5 / 10).astype("float32"),
        region=np.array(["north", "south", "<5 km"])[row % 3],
        seen=pd.Timestamp("2020-01-01 14:00") + pd.to_timedelta(row % 20, "D"),
    )


def run(data, **options):
    return equirisk.analyze(data, **COLUMNS, tau=90, **{"method": "nonparametric", **options})


@pytest.mark.parametrize(
    ("where", "query"),
    [
        ("nodes>0", "nodes > 0"),
        (" nodes >= 2 ", "nodes >= 2"),
        (["nodes>1", "nodes<=4"], "1 < nodes <= 4"),
        ("nodes<3.5", "nodes < 3.5"),
        ("nodes!=3", "nodes != 3"),
        ("nodes==3", "nodes == 3"),
        ("dose<=0.3", "dose < 0.35"),
        ("region!=<5 km", "region != '<5 km'"),
        (["region=north", "region=south", "nodes>0"], "region != '<5 km' and nodes > 0"),
        ({"region": ["north", "south"]}, "region != '<5 km'"),
        ("seen<=2020-01-10", "seen < '2020-01-11'"),
        ("seen>2020-01-10", "seen > '2020-01-11'"),
    ],
    ids=str,
)
def test_a_condition_chooses_the_rows_that_pandas_does(table, where, query):
    ours, theirs = run(table, where=where), run(table.query(query))
    assert (ours.groups, ours.upper_bound) == (theirs.groups, theirs.upper_bound)
    assert f"Left out {len(table) - len(table.query(query))} rows that --where" in str(ours.notes)


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("nodes", "put quotes around"),
        ("nodes>many", "must end in a number"),
        ("nodes>0 & nodes<3", "its own --where"),
        ("region>north", "repeat --where region=LABEL"),
        ("seen>5", "must end in a date"),
        ("region!=west", "No row has 'west'"),
        (["nodes>4", "nodes<2"], "No row meets every --where"),
    ],
    ids=str,
)
def test_a_condition_that_cannot_be_met(table, where, message):
    with pytest.raises(InputError, match=message):
        run(table, where=where)


@pytest.mark.parametrize("where", ["time>5", "event!=3"])
def test_choosing_by_the_outcome_is_doubted(table, where):
    with pytest.warns(AssumptionWarning, match="chooses rows by their outcome"):
        run(table, where=where)


def test_a_value_on_the_first_row_chooses_the_whole_patient(table):
    table = table.assign(id=table.index, entry=0.0)
    halves = [table.assign(time=table.time / 2, event=0), table.assign(entry=table.time / 2)]
    rows = pd.concat([halves[0], halves[1].assign(nodes=np.nan)])
    ours = run(rows, id="id", entry="entry", where="nodes>2")
    assert ours.upper_bound == pytest.approx(run(table.query("nodes > 2")).upper_bound)


@pytest.mark.parametrize("method", ["probability", "nonparametric"])
def test_a_pool_is_as_if_the_causes_had_one_code(cli, table, method):
    table.to_csv("three.csv")
    table.replace({"event": {3: 2}}).to_csv("two.csv")
    flags = [*FLAGS, "--method", method, "--bootstrap", 200]
    ours = json.loads(cli("test", "three.csv", *flags, "--pool", "3,2=other", "--cause=other").out)
    theirs = json.loads(cli("test", "two.csv", *flags, "--cause=2").out)
    assert ours["causes"] == ["1", "other"]
    for key in ("statistic", "upper_bound", "groups"):
        assert ours[key] == theirs[key]
    assert ours["tests"][0]["p_value"] == theirs["tests"][0]["p_value"]


def test_a_pool_of_labels_with_commas_and_of_indicators(table):
    whole = run(table.replace({"event": {3: 2}})).upper_bound
    labels = table.replace({"event": {0: "0", 1: "a", 2: "death, cardiac", 3: "death"}})
    assert run(labels, pool="death, cardiac,death=any").upper_bound == whole
    flags = table.assign(**{name: table.event == code for code, name in enumerate("abc", 1)})
    keys = {**COLUMNS, "event": list("abc"), "tau": 90, "method": "nonparametric"}
    assert equirisk.analyze(flags, **keys, pool={"b": ["b", "c"]}).upper_bound == whole


@pytest.mark.parametrize(
    ("pool", "message"),
    [
        ("1=a", "two or more causes"),
        ("1,2", "two or more causes"),
        ("0,1=a", "'0' is not a cause"),
        ("1,7=a", "'7' is not a cause"),
        (["1,2=a", "2,3=b"], "names '2' twice"),
        ("1,2=3", "two codes the name '3'"),
    ],
    ids=str,
)
def test_a_pool_that_cannot_be_made(table, pool, message):
    with pytest.raises(InputError, match=message):
        run(table, pool=pool)


def test_a_status_column_says_which_rows_are_censored(table):
    flagged = table.assign(event=table.event.replace(0, 1), happened=table.event > 0)
    assert run(flagged, status="happened").groups == run(table).groups
    with pytest.raises(InputError, match="--status needs 1 where"):
        run(table, status="nodes")


@pytest.mark.parametrize("flag", ["--pool=1,2=a", "--status=s", "--where=n>0"])
def test_counts_refuse_the_options_of_files(cli, flag):
    counts = "--n 9 9 --counts 1,2 2,1 --exposure 500 500 --tau 90".split()
    assert "needs a DATA file" in cli("test", *counts, flag, code=2).err


@pytest.mark.filterwarnings("ignore::equirisk.AssumptionWarning")
def test_a_comparison_whose_blanks_go_with_the_outcome_is_doubtful(table):
    assert run(table, where="nodes>=0", margins=0.3).verdict.finding == "shown"
    table["nodes"] = table.nodes.mask((table.event == 1) & (table.time < 40))
    ours = run(table, where="nodes>=0", margins=0.3)
    assert ours.verdict.finding == "doubtful"
    assert "of the rows without a value" in ours.warnings[0]


def test_events_of_an_unknown_cause_are_not_advised_away(table):
    table["happened"] = table.event > 0
    table["event"] = table.event.mask(table.event.isin([0, 3]))
    with pytest.raises(InputError, match="needs a code like 'other'") as refusal:
        run(table, status="happened")
    assert "--" not in str(refusal.value)
