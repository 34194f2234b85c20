"""Sequential decisions."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import equirisk
from equirisk import InputError
from equirisk.core import _hits
from equirisk.core._outcome import Settings
from equirisk.core._registry import Procedure
from equirisk.core._simulation import run_replicates
from equirisk.core._stopping import looks
from equirisk.core.truth._censoring import Censoring

from support import ALT3, design_of, small_study

DESIGN = design_of(tuple(map(tuple, ALT3.values())), (250, 250), Censoring.parse("adm(90)"))
SETTINGS = Settings(90, 400, 0.05, early_stopping=True, decision_risk=0.01)


@pytest.mark.parametrize(
    ("draws", "limit", "risk"), [(1000, 50, 0.001), (399, 19, 0.02), (100, 1, 0.001)]
)
def test_the_looks_against_the_beta_binomial(draws, limit, risk):
    plan = looks(draws, limit, risk)
    assert plan.draws.tolist() == list(range(16, draws, 16))
    for n, few, many in zip(plan.draws, plan.few, plan.many, strict=True):
        hits = np.arange(min(limit, n + 1))
        fails = stats.betabinom.sf(limit - hits - 1, draws - n, hits + 1, n - hits + 1)
        np.testing.assert_array_equal(hits <= few, fails < risk)
        np.testing.assert_array_equal(hits >= many, 1 - fails < risk)


@pytest.mark.parametrize("block", [100, 65_536])
def test_stopping_against_a_walk_through_all_draws(block, monkeypatch):
    monkeypatch.setattr(_hits, "_BLOCK", block)
    procedures, plan = (Procedure("probability", 0.11),), looks(400, 20, 0.01)
    _, (ours,) = run_replicates(DESIGN, procedures, SETTINGS, 1, range(300))
    _, (whole,) = run_replicates(
        DESIGN, procedures, replace(SETTINGS, keep_draws=True), 1, range(300)
    )
    limits = {n: (few, many) for n, few, many in zip(plan.draws, plan.few, plan.many, strict=True)}
    for row, hits in enumerate(
        (whole.bootstrap_statistics <= whole.statistic[:, None]).cumsum(axis=1)
    ):
        for n, count in enumerate(hits, 1):
            few, many = limits.get(n, (19 if n == 400 else -1, 20))
            if count <= few or count >= min(many, 20):
                break
        assert (ours.draws[row], ours.p_value[row], ours.rejected[row]) == (
            n,
            count / n,
            count <= few,
        )
    assert ours.draws.mean() < 200
    assert (ours.rejected != whole.rejected).mean() < 0.02


def test_results_record_the_risk_and_decide_one_alpha(client, result):
    tests = {"calibrated": 0.11, "per_cause": 0.0015, "tost": 0.11}
    study = small_study(
        methods={test: {"margin": margin} for test, margin in tests.items()}, bootstrap=400
    )
    exact, ours = (
        equirisk.run_study(s, client=client) for s in (study, study.replace(decision_risk=0.001))
    )
    assert json.loads(ours.attrs["job"])["decision_risk"] == 0.001
    assert (ours.fingerprint == exact.fingerprint).all(
        ["scenario", "sample_size", "censoring"]
    ).values.tolist() == [False, False, True]
    assert (
        ours.bootstrap_draws.sum(axis=(0, 1, 2, 4))
        < 0.8 * exact.bootstrap_draws.sum(axis=(0, 1, 2, 4))
    )[:2].all()
    np.testing.assert_array_equal(
        equirisk.rejection_rates(ours, alpha=0.05).rate, ours.rejection_rate
    )
    with pytest.raises(InputError, match="only"):
        equirisk.rejection_rates(ours, alpha=0.01)
    assert equirisk.rejection_rates(ours.sel(method="tost"), alpha=0.01).alpha == 0.01
    with pytest.raises(InputError, match="early_stopping"):
        small_study(decision_risk=0.001, early_stopping=False)
