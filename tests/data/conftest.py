import pandas as pd
import pytest

from equirisk.data._patients import read_patients
from equirisk.data._reading import Reading


@pytest.fixture
def frame():
    """Unsorted, with a tie, an event at time 0, a gap in the codes, and a one-sided cause."""
    return pd.DataFrame(
        {
            "time": [4.5, 0, 2, 2, 7.25, 1, 3],
            "event": [1, 1, 3, 0, 0, 1, 0],
            "group": ["b", "a", "a", "a", "b", "b", "b"],
        }
    )


@pytest.fixture
def read():
    def patients(source, time="time", event="event", group="group", **how):
        return read_patients(source, Reading.of(time=time, event=event, group=group, **how))

    return patients


@pytest.fixture
def check(read):
    """Assert that a source holds the patients of `frame`."""

    def same(source, **how):
        patients = read(source, **how)
        found = [(g.time.tolist(), g.event.tolist()) for g in patients.groups]
        assert found == [([0, 2, 2], [1, 2, 0]), ([4.5, 7.25, 1, 3], [1, 0, 1, 0])]
        return patients

    return same
