"""Tables of Polars and Arrow, and R's data frames as reticulate hands them over."""

import subprocess
import sys
from datetime import date, datetime, timedelta
from decimal import Decimal
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from equirisk import InputError, analyze
from equirisk.custom._frames import as_columns

pytestmark = pytest.mark.filterwarnings("ignore::equirisk.AssumptionWarning")
N = 240
KEYS = {"event": "status", "group": "arm", "tau": 60, "margin": 0.2, "method": "nonparametric"}
LIBRARIES = pytest.mark.parametrize("table", [pl.DataFrame, pl.LazyFrame, pa.table])


@pytest.fixture
def columns():
    rng = np.random.default_rng(5)
    return {
        "days": rng.integers(1, 120, N).tolist(),
        "status": rng.integers(0, 3, N).tolist(),
        "arm": ["old", "new"] * (N // 2),
        "age": rng.normal(60, 8, N).tolist(),
        "site": rng.choice(["x", "y", "z"], N).tolist(),
        "nested": [[1, 2]] * N,
    }


def numbers(data, **keys):
    analysis = analyze(data, **KEYS | keys)
    return analysis.risks.to_dict(), analysis.upper_bound, analysis.dropped_rows


@LIBRARIES
@pytest.mark.parametrize("missing", [None, "days", "status", "arm", "age", "site"])
def test_the_same_answer_as_from_pandas(columns, table, missing):
    if missing:
        columns[missing][3] = None
    keys = {"time": "days", "covariate": ["log(age)", "site"], "drop_incomplete": True}
    assert numbers(table(columns), **keys) == numbers(pd.DataFrame(columns), **keys)
    assert numbers(table(columns), **keys)[2] == bool(missing)


@LIBRARIES
def test_dates_and_durations_count_in_days(columns, table):
    expected = numbers(pd.DataFrame(columns), time="days")
    spans = [timedelta(days) for days in columns["days"]]
    assert numbers(table(columns | {"span": spans}), time="span") == expected
    for start in (date(2024, 3, 1), datetime(2024, 3, 1, 0, 30, tzinfo=ZoneInfo("Europe/Berlin"))):
        dates = {"start": [start] * N, "end": [start + span for span in spans]}
        assert numbers(table(columns | dates), start="start", end="end") == expected


def test_categories_keep_their_order_where_they_have_one(columns):
    def first_group(data):
        return analyze(data, time="days", **KEYS).groups[0].label

    assert first_group(pl.DataFrame(columns).cast({"arm": pl.Enum(["old", "new"])})) == "old"
    assert first_group(pl.DataFrame(columns).cast({"arm": pl.Categorical})) == "new"
    assert (
        first_group(pa.table(columns | {"arm": pa.array(columns["arm"]).dictionary_encode()}))
        == "old"
    )


@LIBRARIES
def test_long_identifiers_stay_apart_beside_a_missing_one(columns, table):
    columns["id"] = [None, *range(2**60, 2**60 + N - 1)]
    analysis = analyze(table(columns), time="days", id="id", drop_incomplete=True, **KEYS)
    assert sum(group.n for group in analysis.groups) == N - 1


@LIBRARIES
def test_errors_name_columns_and_rows(columns, table):
    with pytest.raises(InputError, match="Did you mean 'days'"):
        analyze(table(columns), time="day", **KEYS)
    columns["days"][3] = None
    with pytest.raises(InputError, match="'days' in position 3"):
        analyze(table(columns), time="days", **KEYS)


def test_polars_needs_no_pyarrow(columns):
    code = (
        "import sys; sys.modules['pyarrow'] = None; import equirisk, polars;"
        f"print(equirisk.analyze(polars.DataFrame({columns}), time='days', **{KEYS}).upper_bound)"
    )
    printed = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert float(printed) == numbers(pd.DataFrame(columns), time="days")[1]


@pytest.mark.parametrize("data", [[1, 2], {"days": [1]}, np.ones((3, 3)), pl.Series([1])])
def test_what_is_no_table(data):
    with pytest.raises(InputError, match="must be a table of pandas, Polars or Arrow, or a path"):
        analyze(data, time="days", **KEYS)


@LIBRARIES
def test_a_generator_may_return_such_a_table(columns, table):
    del columns["nested"]
    assert {name: own.tolist() for name, own in as_columns(table(columns)).items()} == columns


@pytest.mark.parametrize("column", ["days", "status", "code", "count"])
def test_a_missing_integer_of_r_is_missing(columns, column):
    frame = pd.DataFrame(columns).assign(code=[1, 2] * (N // 2), count=np.arange(N) % 7)
    from_r = frame.astype({column: np.int32})
    from_r.loc[3, column] = -(2**31)
    keys = {"time": "days", "group": "code", "covariate": "count", "drop_incomplete": True}
    assert numbers(from_r, **keys) == (*numbers(frame.drop(3), **keys)[:2], 1)
    assert from_r.loc[3, column] == -(2**31)


def test_a_logical_column_from_r_gets_a_note(columns, monkeypatch):
    frame = pd.DataFrame(columns).assign(status=lambda own: own.status > 0)
    assert "reticulate" not in str(analyze(frame, time="days", **KEYS))
    monkeypatch.setitem(sys.modules, "rpytools", sys)
    assert "any NA in 'status' into FALSE" in str(analyze(frame, time="days", **KEYS))
    assert "reticulate" not in str(analyze(frame.convert_dtypes(), time="days", **KEYS))


def test_a_lazy_table_whose_rows_have_no_order_is_computed_once(columns):
    """Only a second look at the table finds the column in which each row begins."""
    del columns["nested"]
    whole = pl.DataFrame(columns).with_columns(id=pl.int_range(N), begin=0.0)
    first = whole.with_columns(days=pl.col("days") / 2, status=0 * pl.col("status"))
    second = whole.with_columns(begin=pl.col("days") / 2, days=1.0 * pl.col("days"))
    rows = pl.concat([first, second]).lazy().select(pl.all().shuffle(seed=1)).unique()
    with pytest.raises(InputError, match="--id id --entry begin"):
        analyze(rows, time="days", **KEYS)


def test_unusual_types_and_names(columns):
    expected = numbers(pd.DataFrame(columns), time="days")
    table = pl.DataFrame(columns | {"dose": [0.5] * N})
    table = table.cast({"days": pl.Int128, "dose": pl.Decimal(4, 2)}).rename({"days": "^d$"})
    assert numbers(table, time="^d$", where={"dose": 0.5}) == expected
    with pytest.raises(InputError, match="columns have one name"):
        analyze(pa.table([[1], [2]], names=["x", "x"]), time="days", **KEYS)


def test_arrows_decimals_keep_their_value(columns):
    doses = pa.array([Decimal("0.35")] * N, pa.decimal128(10, 2))
    found = numbers(pa.table(columns | {"dose": doses}), time="days", where="dose<=0.35")
    assert found == numbers(pd.DataFrame(columns), time="days")


@pytest.mark.parametrize(
    ("code", "finding"), [(0, "doubtful"), ("censored", "doubtful"), (3, "shown")]
)
def test_none_for_censored_means_nobody_but_may_be_a_slip(columns, code, finding):
    frame = pd.DataFrame(columns | {"status": [own or code for own in columns["status"]]})
    keys = KEYS | {"time": "days", "margin": 0.4}
    slip, meant = (analyze(frame, **keys, censored=value) for value in (None, []))
    assert slip.risks.equals(meant.risks)
    assert (slip.verdict.finding, meant.verdict.finding) == (finding, "shown")


def test_an_outcome_that_is_the_word_na_gets_a_caveat(columns):
    """That is what becomes of NA as a level of R's factor."""
    frame = pd.DataFrame(columns).astype({"status": str})
    frame.loc[3, "status"] = "NA"
    assert "may stand for a missing value" in analyze(frame, time="days", **KEYS).warnings[0]
    assert not analyze(frame, time="days", keep_labels="NA", **KEYS).warnings
