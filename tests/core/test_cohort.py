import numpy as np
import pytest

from equirisk import InputError
from equirisk.core._cohort import Cohort
from equirisk.core._generated import cohorts_of
from equirisk.core._options import Options

# patient, entry, time, event, weight, age
ROWS = np.array(
    [
        [7, 0, 2, 0, 1, 50],
        [7, 2, 3, 1, 1, 51],
        [7, 3, 5, 1, 1, 52],
        [7, 5, 6, 0, 1, 53],
        [7, 6, 8, 2, 2, 54],
        [9, 1, 4, 0, 3, 60],
        [9, 4, 7, 0, 3, 61],
        [12, 6, 9, 2, 3, 70],
    ]
)


def cohort(**changes):
    patient, entry, time, event, weight, age = ROWS.T
    given = {"entry": entry, "patient": patient, "weight": weight, "covariates": {"age": age}}
    return Cohort.of("a", time.astype(float), event, **given | changes)


def stays(cohort):
    names = ("patient", "entry", "time", "state", "event", "weight")
    return np.column_stack([getattr(cohort, name) for name in names]).tolist()


def test_rows_are_joined_unless_the_state_or_the_weight_changes():
    ours = cohort()
    assert stays(ours) == [
        [0, 0, 3, 0, 1, 1],
        [0, 3, 6, 1, 0, 1],
        [0, 6, 8, 1, 2, 2],
        [1, 1, 7, 0, 0, 3],
        [2, 6, 9, 0, 2, 3],
    ]
    assert ours.covariates["age"].tolist() == [50, 60, 70]
    assert (ours.label, ours.n_patients, ours.exposure) == ("a", 3, 17)
    assert (ours.enters_after(5), ours.enters_after(6)) == (True, False)


def test_entering_the_state_that_one_is_in_is_no_event():
    assert stays(cohort().starting_in(1))[:2] == [[0, 0, 6, 1, 0, 1], [0, 6, 8, 1, 2, 2]]
    assert stays(cohort(state=np.full(8, 2)).until_first_event()) == [
        [0, 0, 3, 0, 1, 1],
        [1, 1, 7, 0, 0, 1],
        [2, 6, 9, 0, 0, 1],
    ]


def test_follow_up_is_cut():
    cut = cohort().censored_at(6)
    assert stays(cut) == [[0, 0, 3, 0, 1, 1], [0, 3, 6, 1, 0, 1], [1, 1, 6, 0, 0, 3]]
    assert cut.covariates["age"].tolist() == [50, 60]
    assert stays(cohort().censored_at(3))[0] == [0, 0, 3, 0, 1, 1]
    assert stays(cohort().censored_at(2.5))[0] == [0, 0, 2.5, 0, 0, 1]
    assert cohort().take(np.zeros(5, bool)).n_patients == 0
    assert cohort().take(np.arange(5) > 2).covariates["age"].tolist() == [60, 70]


def test_numbers_at_risk_count_patients():
    times = np.array([0, 1, 1.5, 6, 7, 8, 9, 10])
    assert cohort().n_at_risk(times, 0).tolist() == [1, 1, 2, 2, 3, 2, 1, 0]
    assert cohort().n_at_risk(times[1:3], 1).tolist() == [2, 2]


def test_what_is_plain():
    time, event = np.array([1.0, 2, 3]), np.array([1, 0, 2])
    assert Cohort.of("", time, event).is_plain
    assert Cohort.of("", time, event).rows.entry is None
    assert Cohort.of("", time, event, weight=np.full(3, 7.0), entry=time / 2).is_plain
    assert not Cohort.of("", time, event, weight=np.array([1, 2, 1])).is_plain
    assert not Cohort.of("", time, event, state=np.array([0, 1, 0])).is_plain
    assert not Cohort.of("", time, event, patient=np.zeros(3, int)).is_plain


GENERATED = {
    "id": np.array([5, 3, 5, 5, 4]),
    "group": np.array([1, 1, 1, 2, 2]),
    "entry": np.array([2.0, 1, 0, 0, 3]),
    "time": np.array([6.0, 4, 2, 9, 7]),
    "event": np.array([3, 0, 2, 0, 1]),
    "from": np.array([2, 2, 1, 1, 2]),
    "w": np.array([2, 1, 3, 1, 1]),
}
STATES = Options.parse(multi_state=True, from_="from", weights="w", initial=1)


def test_a_generators_rows_in_any_order():
    first, second = cohorts_of(GENERATED, STATES)
    assert stays(first) == [[0, 1, 4, 2, 0, 1], [1, 0, 2, 1, 2, 3], [1, 2, 6, 2, 3, 2]]
    assert stays(second) == [[0, 3, 7, 2, 1, 1], [1, 0, 9, 1, 0, 1]]


@pytest.mark.parametrize(
    ("name", "row", "value", "message"),
    [
        ("time", 0, 2, "same time"),
        ("entry", 0, 3, "leave a gap"),
        ("from", 0, 1, "entered last"),
        ("from", 1, -1, "whole numbers"),
        ("from", 3, 2, "Not all patients start"),
        ("from", 3, 0, "Give that state a code"),
        ("w", 1, 0, "above 0"),
        ("entry", 1, None, "no column 'w'"),
    ],
)
def test_a_generators_faults_are_named(name, row, value, message):
    columns = {key: values.copy() for key, values in GENERATED.items()}
    if value is None:
        del columns["w"]
    else:
        columns[name][row] = value
    with pytest.raises(InputError, match=message):
        cohorts_of(columns, STATES)
