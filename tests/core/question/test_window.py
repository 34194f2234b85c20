from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import equirisk
from equirisk import InputError, Study
from equirisk.core._cohort import Cohort
from equirisk.core._data import Rows, Sample
from equirisk.core.question._ties import SINGLE_PRECISION, rounding_of, snap_rows
from equirisk.core.question._window import Window
from equirisk.core.truth._censoring import Censoring
from equirisk.custom._code import Code
from equirisk.custom._generator import OwnGenerator
from equirisk.study.job._layout import Layout

from support import PROJECT

pytestmark = pytest.mark.filterwarnings("ignore::equirisk.AssumptionWarning")
UP, DOWN = 1 + 4e-7, 1 - 4e-7


def cohort(time, event=None, **more):
    event = np.zeros(len(time), int) if event is None else np.array(event)
    return Cohort.of("", np.array(time, float), event, **{k: np.array(v) for k, v in more.items()})


def test_a_landmark_must_lie_before_tau():
    assert (Window(90, 30).length, Window(90).origin) == (60, 0)
    with pytest.raises(InputError, match="must lie before tau"):
        Window(90, 90)


def test_times_within_rounding_move_onto_the_named_times():
    window, beyond = Window(9, 3, (6,)), 9 * (1 + 6e-7)
    times = [3 * UP, 3 * DOWN, 6 * UP, 9 * UP, 9 * DOWN, beyond, 7 * UP]
    first, second = window.snap([cohort(times), cohort([8], entry=[3 * UP])], SINGLE_PRECISION)
    assert first.time.tolist() == [3, 3, 6, 9, 9, beyond, 7 * UP]
    assert second.entry.tolist() == [3]


def test_near_ties_take_the_earliest_time_across_groups():
    dense = (7 * UP ** np.arange(4)).tolist()
    groups = [
        cohort([2 * UP, 4, 9 * (1 - 2e-7), *dense]),
        cohort([2, 4 * (1 + 6e-7), 9, 2 * UP**2]),
    ]
    first, second = Window(9).merge_near_ties(
        [*groups, cohort([8], entry=[2 * UP])], SINGLE_PRECISION
    )[::2]
    assert first.time.tolist() == [2, 4, 9 * (1 - 2e-7), *dense]
    assert second.entry.tolist() == [2]
    merged = Window(9).merge_near_ties(groups, SINGLE_PRECISION)[1]
    assert merged.time.tolist() == [2, 4 * (1 + 6e-7), 9, 2]


@pytest.mark.parametrize("move", [Window.snap, Window.merge_near_ties])
@pytest.mark.parametrize("tau", [5, 9])
def test_a_stay_keeps_its_length_however_short(move, tau):
    brief = cohort([5 * (1 - 1e-7), 5 * (1 + 1e-7), 8], [1, 2, 0], patient=[0, 0, 0])
    (moved,) = move(Window(tau), [brief], SINGLE_PRECISION)
    assert (moved.entry.tolist(), moved.time.tolist()) == (
        brief.entry.tolist(),
        brief.time.tolist(),
    )


def test_rows_of_a_batch_are_snapped_but_keep_their_length():
    rows = Rows(
        np.array([[5 * UP, 8, 5 * UP]]), np.array([[1, 0, 1]]), np.array([[0, 5 * UP, 5 * DOWN]])
    )
    ours = snap_rows(rows, [5], SINGLE_PRECISION)
    assert (ours.exit.tolist(), ours.entry.tolist()) == ([[5, 8, 5 * UP]], [[0, 5, 5 * DOWN]])


def test_computed_times_are_as_precise_as_their_type():
    assert rounding_of(np.float32([0.3, 7]).astype(float)) == SINGLE_PRECISION
    assert rounding_of(np.array([0.3, 7, 1e300])) == 1e-12


def test_a_landmark_keeps_those_without_an_event_by_then():
    stays = cohort(
        [3, 3, 8, 2, 8, 3.5, 9, 7],
        [0, 1, 0, 0, 2, 1, 1, 0],
        patient=[0, 1, 1, 2, 2, 3, 4, 5],
        entry=[0, 0, 3, 0, 2, 1, 3, 5],
        weight=[1, 1, 1, 1, 2, 1, 1, 1],
    )
    window = Window(9, 3)
    kept = window.select(stays)
    assert (kept.entry.tolist(), kept.time.tolist()) == ([3, 3, 3, 5], [8, 3.5, 9, 7])
    assert kept.weight.tolist() == [2, 1, 1, 1]
    restarted = window.restart(kept)
    assert (restarted.entry.tolist(), restarted.time.tolist()) == ([0, 0, 0, 2], [5, 0.5, 6, 4])
    assert Window(9).select(stays) is stays


def batch():
    """Two data sets. In the second, group 2 has nobody left after time 3."""
    first = Rows(
        np.array([[3, 4, 6, 9.0]] * 2), np.array([[1, 2, 0, 0]] * 2), np.array([[0, 1, 5, 3.0]] * 2)
    )
    second = Rows(np.array([[2, 8, 7.0], [1, 2, 3]]), np.array([[0, 0, 1], [1, 1, 0]]))
    return Sample.of_rows((first, second), 2, end=(9, 8), has_dropouts=True)


def test_a_batch_of_summaries_restarts_at_the_landmark():
    ((replicates, ours),) = Window(9, 3).restart_summaries(batch())
    assert (replicates.tolist(), ours.end, ours.sizes) == ([0], (6, 5), (4, 3))
    assert ours.sizes_at_landmark[:, 0].tolist() == [3, 2]
    assert ours.events[..., 0].tolist() == [[0, 1], [1, 0]]
    assert (ours.exposure[:, 0].tolist(), ours.dropouts[:, 0].tolist()) == ([8, 9], [1, 0])
    ((_, endless),) = Window(9, 3).restart_summaries(replace(batch(), end=None, dropouts=None))
    assert (endless.end, endless.dropouts) == (None, None)
    assert Window(9, 8.5).restart_summaries(batch()) == []


def test_a_batch_of_patients_restarts_at_the_landmark():
    ((replicates, ours),) = Window(9, 3).restart_patients(batch())
    assert replicates.tolist() == [0]
    assert {name: values.tolist() for name, values in ours.table(0).items()} == {
        "time": [1, 3, 6, 5, 4],
        "event": [2, 0, 0, 0, 1],
        "group": [1, 1, 1, 2, 2],
        "entry": [0, 2, 0, 0, 0],
    }
    assert (ours.rows[0].entry.tolist(), ours.rows[1].entry) == ([[0, 2, 0]], None)
    assert (ours.causes, ours.rows[1].exit.tolist()) == (2, [[5, 4]])


def test_a_generators_own_columns_are_snapped_and_restarted_by_patient():
    columns = {
        "id": np.array([0, 0, 1, 1, 0, 1]),
        "group": np.array([1, 1, 1, 1, 2, 2]),
        "entry": np.array([0, 3 * UP, 0, 2, 0, 3 * UP]),
        "time": np.array([3 * UP, 8, 2, 9 * UP, 5, 6]),
        "event": np.array([1, 0, 0, 1, 0, 1]),
    }
    own = [columns["group"] == group for group in (1, 2)]
    rows = [Rows(*(columns[name][None, g] for name in ("time", "event", "entry"))) for g in own]
    sample = replace(Sample.of_rows(tuple(rows), 1), tables=[columns], rounding=SINGLE_PRECISION)
    window = Window(9, 3)
    ((_, ours),) = window.restart_patients(window.snap_batch(sample))
    table = ours.table(0)
    assert [table[name].tolist() for name in ("id", "time", "entry")] == [
        [1, 0, 1],
        [6, 2, 3],
        [0] * 3,
    ]
    assert window.snap_batch(replace(sample, rounding=0.0)).table(0) is columns
    only_entry = Window(20, 3 * UP**2).snap_batch(replace(sample, rows=(rows[1], rows[1])))
    assert only_entry.table(0)["entry"][-1] == 3 * UP**2


@pytest.mark.parametrize("method", ["nonparametric", "probability"])
@pytest.mark.parametrize("more", [{}, {"follow_up": 0.3}], ids=str)
def test_events_at_tau_in_a_file_of_single_precision(method, more):
    file = PROJECT / "tests/data/layouts/single_precision_times.dta"
    ours = equirisk.analyze(
        file, time="t", event="e", group="g", tau=0.3, margins=0.15, method=method, rng=1, **more
    )
    assert ours.aalen_johansen.gap == pytest.approx(0.2)
    assert ours.verdict.finding != "shown"


def in_tenths(n1, n2, *, rng, kind):
    time = rng.integers(1, 5, n1 + n2)
    time = {"exact": time / 10, "single": np.float32(time / 10), "summed": time * 0.1}[kind]
    if kind == "summed":
        time[::2] = time[::2].round(1)
    event = rng.integers(0, 3, n1 + n2)
    return pd.DataFrame(
        {"time": time, "event": event, "group": np.repeat([1, 2], [n1, n2]), "w": 1 + event}
    )


def last_time(patients, *, margin, tau, alpha, rng):
    return {"p_value": 1, "statistic": (patients.time[patients.event > 0] <= tau).sum()}


@pytest.mark.parametrize("censoring", ["none", "adm(0.3)"])
def test_a_generators_rounding_changes_no_method(censoring):
    methods = {
        "nonparametric": {},
        "weighted": {"test": "nonparametric", "weights": "w", "landmark": 0.1},
        "probability": {"landmark": 0.1},
        "calibrated": {"model": "piecewise", "breaks": [0.1, 0.2]},
        "own": {"test": last_time},
        "own later": {"test": last_time, "landmark": 0.1},
    }
    study = Study(
        tau=0.3,
        bootstrap=20,
        sample_sizes=[80],
        censoring=censoring,
        scenarios={"s": {"generator": in_tenths, "options": {"kind": "exact"}}},
        methods={name: {"margin": 0.3, **keys} for name, keys in methods.items()},
    )
    layout, statistics = Layout(study), []
    design, procedures = layout.cells[0].design, tuple(layout.procedures.values())
    for kind in ("exact", "single", "summed"):
        generator = replace(design.scenario, keywords={"kind": kind})
        batches = generator.generate(design.sizes, design.censoring, np.uint64([5])).batches
        outcomes = [
            p.method.test(batches[0][1], 0.3, layout.settings, np.uint64([1])) for p in procedures
        ]
        statistics.append([outcome.statistic.item() for outcome in outcomes])
    np.testing.assert_allclose(statistics[1:], [statistics[0]] * 2, rtol=1e-5)


def test_a_scenario_rounded_to_months_keeps_its_events_at_tau():
    scenario = {"group1": [0.3], "group2": [0.9], "round": 1 / 12}
    study = Study(
        tau=2 / 3,
        replicates=1,
        sample_sizes=[40_000],
        censoring=[f"adm({2 / 3})", "adm(1)"],
        scenarios={"months": scenario},
        methods={"nonparametric": {"margin": 0.3, "distance": "end"}},
    )
    result = equirisk.build_graph(study).compute(scheduler="synchronous")
    truth = np.exp(-0.2) - np.exp(-0.6)
    assert result.true_distance.item() == pytest.approx(truth)
    assert (abs(result.statistic - truth) < 4.5 * np.sqrt(0.4 / 40_000)).all()


def test_merging_a_generators_near_ties_leaves_the_time_at_risk_as_it_was():
    time = np.float32([1, 1 + 2e-7, 2, 3]).astype(float)
    columns = {"time": time, "event": np.array([0, 1, 1, 1]), "group": np.array([1, 1, 2, 2])}
    generator = OwnGenerator(Code.of(lambda n1, n2, rng: columns))
    ((_, sample),) = generator.generate((2, 2), Censoring(), np.uint64([1])).batches
    assert sample.exposure[0, 0] == time[0] + time[1] > 2
    assert sample.rows[0].exit.tolist() == [sample.table(0)["time"][:2].tolist()] == [[1, 1]]


def test_each_run_of_near_ties_is_judged_by_its_own_width():
    dense = (2 * UP ** np.arange(4)).tolist()
    (ours,) = Window(9).merge_near_ties(
        [cohort([1, UP, *dense, 3, 3 * UP, 4, 5])], SINGLE_PRECISION
    )
    assert ours.time.tolist() == [1, 1, *dense, 3, 3, 4, 5]


def test_a_row_that_had_no_length_does_not_hold_others_back():
    (ours,) = Window(5).snap([cohort([5 * UP, 5], entry=[0, 5])], SINGLE_PRECISION)
    assert ours.time.tolist() == [5, 5]
