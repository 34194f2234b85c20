import numpy as np
import pytest

from equirisk.core._data import Rows
from equirisk.core._streams import positions, uniforms
from equirisk.core.curves._censoring_times import CensoringTimes

from support import keys

TIME, EVENT = np.array([0, 1, 1, 2, 2, 3, 4, 5, 5.0]), np.array([0, 0, 1, 0, 0, 2, 0, 0, 1])
AT = positions(keys(400)[:, None], np.arange(9))


@pytest.mark.parametrize(
    ("entry", "factors"),
    [
        (None, [8 / 9, 6 / 7, 4 / 6, 2 / 3]),
        (np.array([0, 0, 0, 0, 0.5, 1, 0, 2, 3]), [4 / 5, 3 / 4, 2 / 4, 2 / 3]),
    ],
)
def test_draws_invert_the_reverse_kaplan_meier_estimate_by_hand(entry, factors):
    times, uncensored = np.array([0, 1, 2, 4, 5]), np.cumprod(factors)
    drawn = CensoringTimes(Rows(TIME, EVENT, entry)).draw(AT)
    for patient, levels in enumerate(uniforms(AT, "censoring").T):
        if entry is not None and entry[patient] > 0:
            levels = levels * uncensored[times[:-1] <= entry[patient]][-1]
        assert (
            drawn[:, patient].tolist() == times[(levels[:, None] < uncensored).sum(axis=1)].tolist()
        )


def test_without_dropouts_all_are_followed_to_the_last_time():
    assert CensoringTimes(Rows(TIME, np.where(TIME < 5, 1, EVENT))).draw(AT).tolist() == [5]


def test_a_patient_who_enters_after_all_others_were_censored_is_censored_later():
    rows = Rows(np.array([1.0, 3, 4]), np.array([0, 0, 1]), np.array([0, 2.0, 2]))
    drawn = CensoringTimes(rows).draw(AT[:, :3])
    assert (set(drawn[:, 0]), set(drawn[:, 1])) == ({1}, {3, 4})
