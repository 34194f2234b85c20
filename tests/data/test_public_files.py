"""Public data sets as their owners saved them. Several have no licence, so none is kept here."""

import json

import numpy as np
import pandas as pd
import pytest

import equirisk

from support import PUBLIC_DATA, needs_public_data

pytestmark = needs_public_data
BY_RACE, BY_GROUP = [[23, 20, 8], [31, 22, 33]], [[14, 12, 12], [11, 21, 13]]


@pytest.mark.parametrize(
    ("command", "counts", "exposure"),  # counts: censored first, then each cause
    [
        ("bmt.csv ftime status dis", [[2, 3, 12], [9, 6, 3]], [232, 337]),
        ("hypoxia.csv dftime failtype pelnode", [[7, 12, 3], [52, 21, 14]], [35.005, 318.124]),
        ("melanom.txt days status sex --censored 2", [[91, 28, 7], [43, 29, 7]], [287613, 153711]),
        (
            "melanoma.dta surv_mm status sex --censored 0 --censored 4",
            [[2079, 1074, 527], [2649, 839, 607]],
            [263627, 351609.5],
        ),
        ("bmt.sav time cause platelet", [[98, 123, 59], [62, 38, 28]], [5761.795, 3310.854]),
        ("bmt.sas7bdat T Status race", BY_RACE, None),
        ("BMT.xlsx T Status race", BY_RACE, None),
        ("bmt.sas7bdat T Status Group --groups 1 3", BY_GROUP, None),
        ("BMT.xlsx T Status Group --groups 1 3", BY_GROUP, None),
        ("aidssi.RData time status ccr5 --drop-incomplete", [[74, 101, 84], [30, 12, 23]], None),
        (
            "aidssi.RData time cause ccr5 --drop-incomplete --censored event-free",
            [[74, 101, 84], [30, 12, 23]],
            None,
        ),
        # A reading check only: these patients enter late, which the test does not allow for.
        (
            "abortion.txt.gz exit cause group --none-censored",
            [[0, 20, 924, 69], [0, 38, 92, 43]],
            None,
        ),
    ],
)
@pytest.mark.filterwarnings("ignore::equirisk.AssumptionWarning")
def test_counts_and_time_at_risk(cli, command, counts, exposure):
    name, time, event, group, *more = command.split()
    columns = ["--time", time, "--event", event, "--group", group]
    out = cli(
        "test", PUBLIC_DATA / name, *columns, *more, "--tau", 5, "--margin", 0.2, "--json"
    ).out
    groups = json.loads(out)["groups"]
    assert [[g["n"] - sum(g["events"]), *g["events"]] for g in groups] == counts
    if exposure:
        assert [g["exposure"] for g in groups] == pytest.approx(exposure, abs=5e-4)


@pytest.mark.filterwarnings("ignore::equirisk.AssumptionWarning")
def test_a_derived_cause_through_a_dataframe():
    data = pd.read_csv(PUBLIC_DATA / "follic.txt")
    relapsed = (data.resp == "NR") | (data.relsite.fillna("").str.strip() != "")
    data["cause"] = np.select([relapsed, data.stat == 1], [1, 2], 0)
    result = equirisk.analyze(
        data, time="dftime", event="cause", group="clinstg", tau=10, margins=0.2
    )
    assert [group.n for group in result.groups] == [362, 179]
    assert result.estimates().groupby("cause").events.sum().tolist() == [272, 76]


def test_the_check_of_constant_hazards_fires_on_transplant_data():
    with pytest.warns(equirisk.AssumptionWarning, match="hazards are not constant"):
        result = equirisk.analyze(
            PUBLIC_DATA / "bmt.sav",
            time="time",
            event="cause",
            group="platelet",
            tau=24,
            margins=0.2,
        )
    assert result.fit_check.p_value < 1e-10
