import numpy as np
import pandas as pd
import pytest

from equirisk import GroupSummary, InputError


@pytest.mark.parametrize("dtype", [int, float, np.float32, str, "Int64", "category", object])
def test_event_codes_of_any_type(frame, check, dtype):
    assert check(frame.astype({"event": dtype})).causes == ("1", "3")


def test_censoring_is_never_guessed_from_level_order(frame, check, read):
    names = frame.event.map({0: "event free", 1: "relapse", 3: "death"})
    frame["event"] = pd.Categorical(names, ["relapse", "unused", "event free", "death"])
    with pytest.raises(InputError, match=r"'relapse', 'event free', 'death'.*--none-censored"):
        read(frame)
    assert check(frame, censored=["event free"]).causes == ("relapse", "death")


def test_several_censoring_codes_or_none(frame, read):
    assert read(frame, censored=[0, 3.0]).causes == ("1",)
    assert read(frame, censored=[]).causes == ("0", "1", "3")
    assert read(frame.assign(event=frame.event > 0)).causes == ("True",)
    with pytest.raises(InputError, match="No row has 4"):
        read(frame, censored=[0, 4])


def test_more_than_two_groups(frame, check, read):
    third = pd.concat([frame, pd.DataFrame({"time": [-1], "event": [7], "group": ["c"]})])
    with pytest.raises(InputError, match=r"'a', 'b', 'c'.*--groups A B"):
        read(third)
    assert "Left out 1 rows" in check(third, groups=["a", "b"]).notes[0]
    assert read(third, groups=["b", "a"]).groups[0].label == "b"
    for groups in (["a", "a"], ["a", "z"], ["a"]):
        with pytest.raises(InputError, match="--groups"):
            read(third, groups=groups)


@pytest.mark.parametrize("column", ["time", "event", "group"])
def test_incomplete_rows_are_named_or_counted(frame, check, read, column):
    extra = frame.iloc[[0]].set_axis(["P-8"]).assign(**{column: None})
    both = pd.concat([frame, extra])
    with pytest.raises(InputError, match=f"'{column}' in index label 'P-8'.*--drop-incomplete"):
        read(both)
    assert check(both, drop_incomplete=True).dropped_rows == 1


def test_the_text_na_in_a_dataframe_is_a_label(frame, check):
    assert check(frame.replace({"a": "NA", "b": "None"})).groups[1].label == "None"


def test_labels_that_differ_in_case_are_pointed_out(frame, read):
    frame["event"] = ["Censored", "censored", "x", "x", "x", "x", "x"]
    assert "look alike" in read(frame, censored=["censored"]).doubts[0]


@pytest.mark.parametrize(
    ("rows", "codes", "message"),
    [(20, 20, "like an id"), (900, 300, "like an id"), (900, 60, "limit is 50")],
)
def test_too_many_codes(read, rows, codes, message):
    number = np.arange(rows)
    with pytest.raises(InputError, match=message):
        read(pd.DataFrame({"time": 1, "event": number % codes, "group": number % 2}))


def test_durations_and_typed_dates(frame, check, read):
    lapse, start = pd.to_timedelta(frame.time, "D"), pd.Timestamp("2024-03-29", tz="UTC")
    dated = frame.assign(time=lapse, start=start, end=start + lapse)
    assert check(dated).notes == check(dated, time=("start", "end")).notes == ("Time is in days.",)
    with pytest.raises(InputError, match="--start and --end"):
        read(dated, time="end")
    with pytest.raises(InputError, match="'start' lies before 'end'"):
        read(dated, time=("end", "start"))


def test_days_between_local_dates_are_whole_across_a_clock_change(read):
    start, end = (pd.Timestamp(day, tz="Europe/Berlin") for day in ("2024-03-30", "2024-04-01"))
    frame = pd.DataFrame({"a": start, "b": end, "event": [0, 1], "group": [1, 2]})
    assert read(frame, time=("a", "b")).groups[0].time[0] == 2


@pytest.mark.parametrize(
    ("start", "end", "order", "expected"),
    [
        ("2024-01-02", "2024-03-04", None, 62),
        ("20240102", "20240304", None, 62),
        ("02JAN2024", "04MAR2024", None, 62),
        ("Jan 2, 2024", "4 March 2024", None, 62),
        ("02.01.2024", "14.03.2024", None, 72),
        ("1/2/2024", "3/14/2024 12:00", None, 72.5),
        ("02/01/2024", "04/03/2024", "dmy", 62),
        ("01/02/2024", "03/02/2024", "mdy", 60),
        ("01/02/24", "03/02/24", "dmy", 2),
        ("01/02/2024", "03/02/2024", None, "day first or month first.*--date-order"),
        ("01/02/24", "13/02/24", None, "two-digit years need --date-order"),
        ("13/01/2024", "02/13/2024", None, "not a date"),
        ("2024-01-02", "2024-02-30", None, "not a date"),
        ("1999", "2004", None, "numbers go with --time and --entry"),
    ],
)
def test_dates_as_text(read, start, end, order, expected):
    frame = pd.DataFrame({"a": start, "b": end, "event": [0, 1], "group": [1, 2]})
    if isinstance(expected, str):
        with pytest.raises(InputError, match=expected):
            read(frame, time=("a", "b"), date_order=order)
    else:
        assert read(frame, time=("a", "b"), date_order=order).groups[0].time[0] == expected


@pytest.mark.parametrize(
    "changes",
    [
        {"n": 0},
        {"n": 2},
        {"n": 9.5},
        {"events": [-1]},
        {"events": []},
        {"events": [0.5]},
        {"events": "3"},
        {"exposure": 0},
        {"exposure": np.nan},
        {"dropouts": 8},
    ],
    ids=str,
)
def test_impossible_summaries(changes):
    with pytest.raises(InputError, match=next(iter(changes))):
        GroupSummary(**{"n": 10, "events": [2, 1], "exposure": 50, **changes})
