import numpy as np
import pandas as pd
import pytest

from equirisk import InputError


@pytest.fixture
def split(frame):
    """The patients of `frame`, with follow-up cut in two at time 1.5, in no order."""
    whole = frame.assign(patient=[f"p{i}" for i in range(7)], von=0.0)
    long = whole.time > 1.5
    parts = [whole[~long], whole[long].assign(time=1.5, event=0), whole[long].assign(von=1.5)]
    return pd.concat(parts).sort_values(["patient", "time"], ascending=[True, False])


def test_intervals_are_noticed_under_any_name_and_joined(split, check, read):
    with pytest.raises(InputError, match="--id patient --entry von"):
        read(split)
    assert check(split, id="patient", entry="von").groups[0].rows.entry is None
    assert sum(len(group.time) for group in read(split, id="none").groups) == 12


def test_intervals_between_dates(split, check, read):
    day = pd.Timestamp("2024-01-01") + pd.to_timedelta(split.patient.str[1].astype(int), "D")
    dated = split.assign(
        a=day + pd.to_timedelta(split.von, "D"), b=day + pd.to_timedelta(split.time, "D")
    )
    with pytest.raises(InputError, match="--id patient"):
        read(dated, time=("a", "b"))
    check(dated, time=None, start="a", end="b", id="patient")


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [("von", 1, "overlap"), ("von", 1.75, "gap"), ("group", "a", "more than one group")],
)
def test_intervals_that_do_not_fit_name_the_patient(split, read, column, value, message):
    split.loc[(split.patient == "p4") & (split.von > 0), column] = value
    with pytest.raises(InputError, match=f"Patient p4 .*{message}"):
        read(split, id="patient", entry="von")


def test_the_first_event_counts_and_an_incomplete_patient_goes_whole(split, read):
    split.loc[(split.patient == "p0") & (split.von == 0), "event"] = 3
    split.loc[(split.patient == "p4") & (split.von > 0), "time"] = np.nan
    patients = read(split, id="patient", entry="von", drop_incomplete=True)
    assert (patients.groups[1].time.tolist(), patients.groups[1].event.tolist()) == (
        [1.5, 1, 3],
        [2, 1, 0],
    )
    assert patients.dropped_rows == 2
    assert "1 rows after a patient's first event" in patients.notes[-1]


def test_numbers_that_restart_in_each_centre(frame, check):
    centres = frame.assign(centre=[1, 1, 1, 1, 2, 2, 2], PatID=[1, 2, 3, 4, 1, 2, 3])
    assert "--id PatID" in check(centres).doubts[0]
    assert not check(centres, id=["centre", "PatID"]).doubts
    assert not check(centres, id="none").doubts


def test_body_weight_is_no_count(frame, check):
    assert not check(frame.assign(weight=[70, 81, 64, 70, 90, 55, 77])).doubts
    assert "--count n" in check(frame.assign(n=[3, 1, 4, 1, 5, 9, 2])).doubts[0]


def test_a_time_for_each_cause(read):
    table = pd.DataFrame(
        {
            "relapse": ["yes", "yes", "no", "no", "no"],
            "t_relapse": [2, 5, None, 4, 6],
            "death": [True, True, True, False, False],
            "t_death": [9, 5, 3, 4, 8],
            "group": [1, 1, 1, 2, 2],
        }
    )
    patients = read(table, time=["t_relapse", "t_death"], event=["relapse", "death"])
    assert patients.causes == ("relapse", "death")
    assert [(g.time.tolist(), g.event.tolist()) for g in patients.groups] == [
        ([2, 5, 3], [1, 1, 2]),
        ([4, 6], [0, 0]),
    ]
    swapped = read(table, time=["t_death", "t_relapse"], event=["death", "relapse"])
    assert swapped.groups[0].event.tolist() == [2, 1, 1]
    with pytest.raises(InputError, match="indicator, but 'death' holds"):
        read(table.assign(death=[0, 1, 2, 0, 0]), time="t_death", event=["relapse", "death"])


def test_every_positive_cnsr_is_censored(frame, read):
    adtte = frame.assign(
        CNSR=[0, 0, 0, 1, 2, 0, 1], EVNTDESC=["a", "a", "b", None, "lost", "a", "end"]
    )
    assert read(adtte, event="EVNTDESC").causes == ("a", "b")
    with pytest.raises(InputError, match="--censored 2"):
        read(adtte, event="CNSR", censored=1)
    assert "'lost'" in read(adtte, event="EVNTDESC", censored=["end", ""]).doubts[0]


@pytest.mark.parametrize(
    "mark", [".z", "._", "NA(b)", "#NAME?", "'--", "[Unknown]", "Blank(s)", 999, -9]
)
def test_placeholders_never_become_a_cause(frame, check, read, mark):
    more = pd.concat([frame, pd.DataFrame({"time": [1], "event": [mark], "group": "a"})])
    assert check(more, drop_incomplete=True).dropped_rows == 1
    assert str(mark) in read(more, keep_labels=[str(mark)]).causes


def test_placeholders_never_become_a_time(frame, read):
    many = pd.concat([frame, frame, frame.head(1).assign(time=9999)])
    with pytest.raises(InputError, match=r"9999 .* --keep-label 9999"):
        read(many)
    assert read(many, keep_labels="9999").groups[1].time.max() == 9999
    starts = ["2020-01-01", "1900-01-01", "2020-03-01"]
    with pytest.raises(InputError, match="1900-01-01"):
        read(frame.tail(3).assign(group=[1, 2, 2], a=starts, b="2021-01-01"), time=("a", "b"))


@pytest.mark.parametrize(
    ("start", "end", "days"),
    [
        ("01MAR2024:06:00:00", "01APR2024:18:00:00.000", 31.5),
        ("01mar2024 06:00:00", "01-APR-2024 18:00", 31.5),
        ("2024-03-01 12:00:00 CET", "2024-04-01 18:00:00 CEST", 31.25),
        ("2024-03-01T12:00:00+01:00", "2024-04-01T18:00:00+0200", 31.25),
        ("2024-02-29T23:00:00Z", "2024-03-31T22:00:00Z", 31),
        ("2024-03-01T12:00:00Z", "2024-03-02T12:00:00-06:00", 1.25),
    ],
)
def test_date_times_and_zones(read, start, end, days):
    table = pd.DataFrame({"a": start, "b": end, "event": [0, 1], "group": [1, 2]})
    assert read(table, time=("a", "b")).groups[0].time[0] == days


@pytest.mark.parametrize(
    "text",
    [
        "36 hours",
        "129600s (~1.5 days)",
        "1d 12H 0M 0S",
        "36:00:00",
        "1 12:00:00",
        "P1DT12H",
        "1.5 days",
    ],
)
def test_durations_as_text(read, text):
    table = pd.DataFrame({"time": text, "event": [0, 1], "group": [1, 2]})
    assert read(table).groups[0].time[0] == 1.5
