import pytest

from equirisk.cli import _progress


@pytest.mark.parametrize("first_report", [1, 5])
def test_the_start_of_workers_does_not_count_in_the_time_left(monkeypatch, first_report):
    """One test is done at once, workers take six seconds to start, and then do ten a second."""
    pace, lines = _progress._Pace(), {}
    for second, done in [(0, 0), (first_report, 1), (7, 1), (8, 11), (14, 71)]:
        monkeypatch.setattr(_progress.time, "monotonic", lambda second=second: second)
        lines[second] = pace.line(done, 201)
        monkeypatch.undo()
    assert lines[first_report] == lines[7] == "1 of 201 tests (0%)"
    assert lines[8] == "11 of 201 tests (5%), about 19 s left"
    assert lines[14] == "71 of 201 tests (35%), about 13 s left"
