"""What `--check-level` simulates from, for the tests that read patients."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import equirisk
from equirisk.core._data import Rows
from equirisk.core._options import Options
from equirisk.core._outcome import Settings
from equirisk.core._simulation import run_replicates
from equirisk.core.boundary._tilted_curves import TiltedCurves
from equirisk.core.truth._censoring import Censoring
from equirisk.core.truth._design import Design
from equirisk.core.truth._scenario import Hazards

import oracles
from support import MONTE_CARLO_Z, assert_same_rate, keys, simulated_patients

pytestmark = pytest.mark.filterwarnings("ignore::equirisk.AssumptionWarning")
COLUMNS = {"time": "time", "event": "event", "group": "group"}


def patients(censoring, rates=((0.006, 0.003), (0.005, 0.003))):
    design = Design(Hazards(rates), (150, 250), Censoring.parse(censoring), True)
    return run_replicates(design, (), Settings(90, 1, 0.05), 1, range(1), keep_rows=True)[0].rows


@pytest.mark.parametrize(
    ("question", "margin"),
    [({}, 0.2), ({"distance": "mean", "cause": 2}, 0.1), ({"one_sided": True}, (0.2, 0.15))],
    ids=str,
)
def test_drawn_patients_have_curves_on_the_margin_and_the_datas_censoring(question, margin):
    groups = patients("exp(0.004)+adm(100)+entry(-40,30)")
    law = TiltedCurves(groups, 2, Options.parse(**question).estimand(90), margin)
    truth = np.cumsum(law.masses, axis=-1)
    excess = (truth[1] - truth[0])[np.ravel(question.get("cause", [1, 2])) - 1]
    if question.get("distance") == "mean":
        excess = excess @ np.diff(law.times, append=90)[:, None] / 90
    gaps = (excess if question.get("one_sided") else np.abs(excess)).max(axis=1)
    assert (gaps / margin).max() == pytest.approx(1)
    assert law.on_boundary

    for group, data in enumerate(groups):
        drawn = law.draw(group, keys(100))
        time, cause, entry = (np.ravel(a) for a in (drawn.exit, drawn.to, drawn.entry))
        assert (time > entry).all()
        estimate = oracles.aalen_johansen(time, cause, 2, 90, entry)
        assert_same_rate(estimate, len(time) / 2, truth[group, :, -1])
        rates = [
            ((rows.to == 0) & (rows.exit < 90)).sum() / (rows.exit.clip(max=90) - rows.entry).sum()
            for rows in (drawn, data)
        ]
        assert rates[0] == pytest.approx(rates[1], rel=0.1)


def test_a_cause_without_events_can_be_put_on_the_margin():
    groups = patients("adm(90)", ((0.006, 0), (0.006, 0)))
    law = TiltedCurves(groups, 2, Options(cause=(2,), one_sided=True).estimand(90), 0.05)
    assert np.diff(law.masses[:, 1].sum(axis=1)).item() == pytest.approx(0.05)


def test_an_estimate_in_the_null_hypothesis_is_not_moved():
    groups = patients("adm(90)")
    law = TiltedCurves(groups, 2, Options().estimand(90), 0.01)
    assert not law.on_boundary
    np.testing.assert_allclose(
        law.masses[0].sum(axis=1), [(groups[0].to == j).mean() for j in (1, 2)]
    )


def test_a_level_that_cannot_be_checked_costs_no_result():
    data = pd.DataFrame({"group": np.repeat([1, 2], 50), "event": ([1] * 5 + [0] * 45) * 2})
    data["time"] = np.where(data.event, 85, 90)
    question = {"tau": 90, "check_level": True, **COLUMNS}
    ours = equirisk.analyze(data, **question, distance="mean", margins=0.3)
    assert (ours.verdict.finding, ours.level_checks) == ("shown", ())
    assert "not checked at margin 0.3" in ours.notes[-1]
    data.loc[:40, ["time", "event"]] = 10, 1
    better = equirisk.analyze(data, **question, distance="end", one_sided=True)
    assert (better.smallest_margin, better.level_checks) == (0, ())
    assert "Give a --margin" in better.notes[-1]


def test_without_censoring_the_level_is_that_of_the_binomial_score_test():
    data = pd.DataFrame({"group": np.repeat([1, 2], 40), "event": ([1] * 12 + [0] * 28) * 2})
    data["time"] = np.where(data.event, 30, 90)
    question = {"distance": "end", "one_sided": True}
    (check,) = equirisk.analyze(
        data, **COLUMNS, tau=90, margins=0.2, check_level=True, rng=1, **question
    ).level_checks
    rows = Rows(data.time.to_numpy(float)[None, :40], data.event.to_numpy()[None, :40])
    risks = TiltedCurves((rows, rows), 1, Options.parse(**question).estimand(90), 0.2).masses.sum(
        (1, 2)
    )
    assert risks == pytest.approx([0.21, 0.41], abs=0.01)
    chances = np.outer(*(stats.binom.pmf(range(41), 40, risk) for risk in risks))
    rejects = [
        [oracles.score_statistic(second, 40, first, 40, 0.2) < -1.6449 for second in range(41)]
        for first in range(41)
    ]
    assert_same_rate(check.level, check.replicates, chances[np.array(rejects)].sum())


@pytest.mark.parametrize("method", ["probability", "calibrated"])
def test_a_models_level_against_that_of_constant_hazards(method):
    data = simulated_patients(n=100, ends=(100, 100))
    question = {"one_sided": True, "cause": 1, "landmark": 10, "margins": 0.15, "bootstrap": 40}
    checks = [
        equirisk.analyze(
            data, **COLUMNS, tau=90, method=method, check_level=True, rng=1, **question, **model
        ).level_checks[0]
        for model in ({}, {"model": "piecewise", "breaks": []})
    ]
    assert_same_rate(checks[0].level, 10_000, checks[1].level, 1000)
    assert abs(checks[0].level - 2 / 41) < MONTE_CARLO_Z * np.sqrt(0.05 * 0.95 / 10_000) + 0.005


def test_data_that_give_no_answer_have_no_level():
    data = simulated_patients(n=100, ends=(90, 90)).assign(entry=lambda d: d.time / 2)
    ours = equirisk.analyze(data, **COLUMNS, entry="entry", tau=90, margins=0.1, check_level=True)
    assert (ours.level_checks, ours.verdict.finding) == ((), "not shown")
    assert "at risk" in ours.warnings[0]
